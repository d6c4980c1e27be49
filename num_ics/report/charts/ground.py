"""A site's ground: a map of cells, or a graph of people or places."""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coordinator.arrays import Floats, Ints
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import COLOURS, FAINT, INK, MARKERS, MUTED, choose, styled
from num_ics.report.charts.fire import fire_chart
from num_ics.results.kinds import Plan, Run
from num_ics.results.pictures import prominence, thinned

if TYPE_CHECKING:  # SciPy and numba are slow to import, and `allocate` does without them
    from scipy.sparse import csr_array

    from sites.simulation import Picture

_MOST_CELLS = 300  # along a map's side
_MOST_NODES, _MOST_EDGES, _MOST_MARKS = 250, 1200, 400
_RING: dict[str, Any] = {"marker": "o", "ls": "", "ms": 10, "mfc": "none", "mec": INK, "mew": 0.7}
_FEW_MARKS = 30


@styled
def picture(result: Plan | Run, site: str | None = None) -> Figure:
    """A site's map or graph: now for a plan, and at the end for a run.

    Args:
        result: A plan or a run.
        site: The name of a site in its `pictures` or its `fires`. By default it is the first.

    Returns:
        A figure that marks where resources are at work. A `fireline` site is drawn over its
        terrain: for a plan with its chance of burning, and for a run with the fire's arrival.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    site = choose("picture of a site", site, {**result.pictures, **result.fires})
    if site in result.fires:
        return fire_chart(result.fires[site], ahead=isinstance(result, Plan))
    ground = result.pictures[site]
    rows, columns = np.atleast_2d(ground.values).shape
    aspect = rows / columns if ground.edges is None else 1
    chart = canvas.figure(0.7 + 2.4 * float(np.clip(aspect, 0.5, 1)), canvas.SMALL)
    ax = chart.add_subplot()
    colours = colours_of([ground])
    places = (_map if ground.edges is None else _graph)(ax, ground, colours)

    entries: list[tuple[str, Artist]] = []
    for code, (name, _) in enumerate(ground.legend):
        shape = "s" if ground.edges is None else MARKERS[code % len(MARKERS)]
        key = Line2D([], [], marker=shape, linestyle="", color=colours.cmap(code))
        entries.append((f"{name} {np.count_nonzero(ground.values == code):,}", key))
    if not ground.legend:
        canvas.scale(chart, colours)
    if len(places):
        look = mark_style(len(places)) if ground.edges is None else _RING
        (marks,) = ax.plot(*_some(places).T, **look)
        entries.append(("at work", marks))
    if entries:
        canvas.legend(chart, entries)
    return chart


def colours_of(pictures: Sequence["Picture"]) -> ScalarMappable:
    """One scale for all these pictures of a site."""
    ground = pictures[-1]
    if ground.legend:
        listed = [
            colour if is_color_like(colour) else COLOURS[code % len(COLOURS)]
            for code, (_, colour) in enumerate(ground.legend)
        ]
        return ScalarMappable(Normalize(-0.5, len(listed) - 0.5), ListedColormap(listed))
    known = np.concatenate([each.values[np.isfinite(each.values)] for each in pictures])
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    return ScalarMappable(Normalize(low, high if high > low else low + 1), "YlOrBr")


def places_at_work(ground: "Picture") -> Floats:
    """The x and y of a map's marks, or of an even selection of them. Shape (marks, 2)."""
    rows, columns = np.divmod(_marks(ground), np.atleast_2d(ground.values).shape[1])
    return _some(np.column_stack([columns, rows]).astype(float))


def mark_style(count: int) -> dict[str, Any]:
    """How so many marks look on a map. Many are fine dots, so that they do not hide it."""
    if count > _FEW_MARKS:
        return _RING | {"ms": 1.3, "mfc": COLOURS[0], "mew": 0}
    return _RING | {"ms": 4, "mfc": "white"}


def _some(places: Floats) -> Floats:
    return places[:: max(1, -(-len(places) // _MOST_MARKS))]


def _map(ax: Axes, ground: "Picture", colours: ScalarMappable) -> Floats:
    """Returns the x and y of the marks."""
    height, width = np.atleast_2d(ground.values).shape
    dots, side = thinned(ground, _MOST_CELLS)
    if side > 1:
        canvas.note(ax, f"a dot is {side} × {side} cells")
    rows, columns = dots.values.shape
    extent = -0.5, side * columns - 0.5, side * rows - 0.5, -0.5
    ax.imshow(colours.to_rgba(dots.values), interpolation="none", extent=extent)
    ax.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    canvas.count_cells(ax)
    return places_at_work(ground)


def _graph(ax: Axes, ground: "Picture", colours: ScalarMappable) -> Floats:
    """Returns the x and y of the marks that are in view."""
    import networkx as nx  # these are slow to import, and maps do without them
    from scipy import sparse

    count, pairs = len(ground.values), np.reshape(np.asarray(ground.edges, int), (-1, 2))
    links = sparse.csr_array((np.ones(len(pairs), bool), pairs.T), shape=(count, count))
    links = links + links.T
    nodes = np.arange(count) if count <= _MOST_NODES else _neighbourhood(ground, links)
    edges = np.column_stack(sparse.triu(links[nodes][:, nodes], 1).nonzero())
    some = edges[:: max(1, -(-len(edges) // _MOST_EDGES))]
    if len(nodes) < count:
        canvas.note(ax, f"{len(nodes):,} of {count:,} nodes")
    elif len(some) < len(edges):
        canvas.note(ax, f"{len(some):,} of {len(edges):,} links")

    graph = nx.empty_graph(len(nodes))
    graph.add_edges_from(some.tolist())
    places = _evened(np.reshape(list(nx.spring_layout(graph, seed=0).values()), (-1, 2)))
    strokes = np.concatenate([places[some], np.full((len(some), 1, 2), np.nan)], axis=1)
    ax.plot(*strokes.reshape(-1, 2).T, color=FAINT, linewidth=0.4, zorder=0)
    values, area = ground.values[nodes], float(np.clip(3000 / max(len(nodes), 1), 14, 60))
    if ground.legend:
        for code in range(len(ground.legend)):
            shape, colour = MARKERS[code % len(MARKERS)], colours.cmap(code)
            x, y = places[values == code].T
            ax.plot(x, y, shape, color=colour, markersize=area**0.5, mec="white", mew=0.4)
    else:
        x, y = places.T
        shades = colours.to_rgba(values)
        ax.scatter(x, y, area, shades, edgecolors=MUTED, linewidths=0.4)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return np.asarray(places[np.isin(nodes, _marks(ground))])


def _neighbourhood(ground: "Picture", links: "csr_array") -> Ints:
    """The nodes nearest to the most prominent ones, breadth first."""
    leading = np.argsort(-prominence(ground), kind="stable")[:_MOST_NODES].tolist()
    seeds = deque([*_marks(ground)[:10].tolist(), *leading])
    waiting, found = deque(seeds.popleft() for _ in range(10)), set[int]()
    while len(found) < _MOST_NODES:
        node = (waiting or seeds).popleft()
        if node not in found:
            found.add(node)
            waiting.extend(links.indices[links.indptr[node] : links.indptr[node + 1]].tolist())
    return np.array(sorted(found))


def _evened(places: Floats) -> Floats:
    """Spread over a disc. Springs fling unlinked nodes far out, which would crowd all the rest."""
    rank = np.argsort(np.argsort(np.hypot(*places.T), kind="stable"))
    radius, angle = np.sqrt((rank + 0.5) / max(len(rank), 1)), np.arctan2(*places.T)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _marks(ground: "Picture") -> Ints:
    return np.asarray([] if ground.marks is None else ground.marks, int)
