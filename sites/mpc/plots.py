"""Pictures of a process and its plans, on a map or on a graph."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.mpc.plan import Plan
from sites.mpc.process.dynamics import Process
from sites.mpc.process.places import Cells

WATER = "#b9d7ea"
MAX_GRAPH = 2_000  # nodes that can be laid out in a few seconds, and told apart


def plot_landscape(process: Process, outbreak: Any = None) -> Figure:
    """The ground, the cost of each place, and the outbreak if one is given.

    Args:
        process: A process on a map or on a graph.
        outbreak: A probability for each node, or a list of the places that are alight.

    Returns:
        A figure with a panel for each.

    Raises:
        InputError: If the process is a graph of over 2,000 nodes.
    """
    places = process.places
    if isinstance(places, Cells):
        panels = [("Vegetation factor", places.ground.factor.ravel(), "YlGn")]
    else:
        panels = [("Rate of incoming edges", process.inflow, "YlGn")]
    panels.append(("Cost", process.cost, "Purples"))
    if outbreak is not None:
        panels.append(("Outbreak probability", process.outbreak(outbreak), "OrRd"))
    figure, grid = _panels(process, len(panels), columns=len(panels))
    points = _points(process)
    for axes, (title, values, colours) in zip(grid, panels, strict=True):
        drawn = _draw(axes, process, points, values, colours, Normalize(0, values.max() or 1))
        figure.colorbar(drawn, ax=axes, shrink=0.8)
        axes.set_title(title)
    return figure


def plot_priority(plan: Plan) -> Figure:
    """The priority vector p⁰: the most that an outbreak at each place costs under the plan.

    Args:
        plan: The plan whose first stage is drawn.

    Returns:
        A figure with a logarithmic scale of colours.

    Raises:
        InputError: If the process is a graph of over 2,000 nodes.
    """
    figure, (axes,) = _panels(plan.process, 1, columns=1)
    priority = plan.priority[0]
    top = priority.max() or 1.0
    low = min(max(priority.min(), top * 1e-6), top / 2)
    values, points = np.maximum(priority, low), _points(plan.process)
    drawn = _draw(axes, plan.process, points, values, "magma_r", LogNorm(low, top))
    figure.colorbar(drawn, ax=axes, shrink=0.8)
    axes.set_title("Priority")
    return figure


def plot_effort(plan: Plan) -> Figure:
    """A panel for each stage: its own effort in red over the cost, and earlier effort in grey.

    Args:
        plan: The plan to draw.

    Returns:
        A figure in which more effort is a wider line or a larger dot.

    Raises:
        InputError: If the process is a graph of over 2,000 nodes.
    """
    process, stages = plan.process, len(plan.spent)
    figure, grid = _panels(process, stages, columns=2 if stages == 4 else min(stages, 4))
    points = _points(process)
    # Each edge is drawn from its middle to its target, to tell the two directions apart.
    ends = points[process.targets]
    lines = np.stack([(points[process.sources] + ends) / 2, ends], axis=1)
    most = max(plan.edge_effort.sum(axis=0).max(initial=0), plan.node_effort.sum(axis=0).max()) or 1
    on_map = isinstance(process.places, Cells)
    area, width = (50, 4) if on_map else (900, 6)
    pale = Normalize(0, 2 * process.cost.max() or 1)
    for stage, axes in enumerate(grid):
        _draw(axes, process, points, process.cost, "Purples", pale)
        # All effort so far is drawn in red, and then that of the earlier stages in grey over it.
        for upto, colour in ((stage + 1, "crimson"), (stage, "dimgrey")):
            edges = plan.edge_effort[:upto].sum(axis=0) / most
            shown = plan.edge_effort[stage] > 0 if upto > stage else edges > 0
            widths = width * np.sqrt(edges[shown])
            strokes = LineCollection(list(lines[shown]), linewidths=widths, colors=colour, zorder=3)
            axes.add_collection(strokes)
            nodes = plan.node_effort[:upto].sum(axis=0) / most
            x, y = points[nodes > 0].T
            axes.scatter(x, y, s=area * nodes[nodes > 0], c=colour, linewidths=0, zorder=3)
        axes.set_title(f"Stage {stage + 1}: effort {plan.spent[stage]:.3g}")
    return figure


def _panels(process: Process, count: int, columns: int) -> tuple[Figure, list[Axes]]:
    shape, rows = process.places.shape, -(-count // columns)
    aspect = float(np.clip(shape[0] / shape[1], 0.3, 2)) if len(shape) == 2 else 0.8
    figure = Figure(figsize=(5 * columns, (4.4 * aspect + 0.5) * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, panel + 1) for panel in range(count)]


def _points(process: Process) -> Floats:
    """(nodes, 2): where each node is drawn."""
    nodes = np.arange(process.nodes)
    if isinstance(process.places, Cells):
        return np.column_stack(np.divmod(nodes, process.places.shape[1])[::-1]).astype(float)
    if process.nodes > MAX_GRAPH:
        raise InputError(
            f"a graph of over {MAX_GRAPH:,} nodes cannot be drawn. Use `plan.actions`."
        )
    graph = nx.empty_graph(process.nodes)
    graph.add_edges_from(zip(process.sources.tolist(), process.targets.tolist(), strict=True))
    return np.array(list(nx.spring_layout(graph, seed=0).values()), dtype=float)


def _draw(
    axes: Axes, process: Process, points: Floats, values: Floats, colours: str, norm: Normalize
) -> Any:
    places = process.places
    if isinstance(places, Cells):
        axes.set_facecolor(WATER)
        grid = np.where(places.ground.factor > 0, values.reshape(places.shape), np.nan)
        return axes.imshow(grid, cmap=colours, norm=norm, interpolation="nearest")
    axes.set_axis_off()
    axes.margins(0.12)
    lines = np.stack([points[process.sources], points[process.targets]], axis=1)
    axes.add_collection(LineCollection(list(lines), colors="lightgrey", zorder=1))
    few = process.nodes <= 40
    for name, point in zip(places.names, points, strict=True) if few else ():
        axes.annotate(str(name), point, xytext=(16, 10), textcoords="offset points", zorder=4)
    (x, y), size = points.T, 1000 if few else 30
    return axes.scatter(
        x, y, s=size, c=values, cmap=colours, norm=norm, edgecolors="grey", zorder=2
    )
