"""The process on any directed graph: an edge list or its file, NetworkX, or a matrix."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.graphs.edge_lists import Measure
from sites.files.graphs.identifiers import plain_numbers, warn_of_spellings
from sites.files.graphs.networks import Network
from sites.files.graphs.reader import name_of, read_graph
from sites.files.graphs.sources import EdgeFile, graph_form
from sites.files.tables.frames import is_frame
from sites.limits import MAX_PEOPLE
from sites.mpc.choices import DT, RECOVERY, SPREAD_RATE
from sites.mpc.process.dynamics import Process
from sites.mpc.process.places import Names, about, numbers
from sites.warnings import warn

_RATES = ("rate", "beta", "β", "rates", "spread rate", "transmission rate", "infection rate")


def network(
    graph: Any,
    *,
    directed: bool = True,
    spread_rate: float = SPREAD_RATE,
    cost: Any = 1.0,
    recovery: Any = RECOVERY,
    recovery_limit: Any = None,
    dt: float = DT,
) -> Process:
    """The process on a graph, which is given in one of these forms.

    - Rows of (source, target) or (source, target, rate), a DataFrame or a file of them, or a dict
      of rates by edge.
    - A NetworkX graph or its file, whose edges may have a `rate`. An undirected one spreads both
      ways.
    - A square array, DataFrame or sparse matrix, or its file. Entry (i, j) is β from j into i, as
      in the papers.
    - A dict of the [keys of a graph](graphs.md#keys), such as `{"file": graph, "rate": "weight"}`.

    Args:
        graph: The nodes and edges, with rates per unit of time.
        directed: With False, every edge spreads both ways.
        spread_rate: β on an edge that has no rate.
        cost: C, the loss in each step that a node is alight: a number, an array of shape (nodes,),
            or a dict or Series by node.
        recovery: δ per unit of time, in the same forms.
        recovery_limit: Δ̄, which effort brings δ towards. By default it is 1, or twice the largest
            δ if that is more, and at most 1/h.
        dt: h, the time in one step.

    Returns:
        A process whose nodes are in order of appearance.

    Raises:
        InputError: If the graph cannot be read, a value is out of range, or `dt` is too long.
    """
    if isinstance(graph, dict) and all(isinstance(key, tuple) for key in graph):
        graph = [(*edge, rate) if isinstance(rate, Real) else edge for edge, rate in graph.items()]
    if isinstance(graph, np.ndarray) or graph_form(graph) == "file":
        given = _read(graph, spread_rate)
    else:
        given = _from_rows(graph, spread_rate)
    if not 0 < len(given.nodes) <= MAX_PEOPLE:
        raise InputError(
            f"`graph` must have from 1 to {MAX_PEOPLE:,} nodes, not {len(given.nodes):,}."
        )
    (sources, targets), rates = given.ends.T, np.asarray(given.values, float)
    if not (directed and given.directed):
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
        rates = np.tile(rates, 2)
    places = Names(given.nodes)
    edges = _distinct(places, sources, targets, rates)
    return Process.of(
        places, edges, cost=cost, recovery=recovery, recovery_limit=recovery_limit, dt=dt
    )


def _read(graph: Any, spread_rate: float) -> Network:
    """A graph in any form but rows, with a rate on every edge, from its first end to its second."""
    source = _source(graph)
    measure = Measure("rate", source.rate, _RATES, "`spread_rate`", third=True)
    given = read_graph(source, measure, "`graph`")
    if not isinstance(source.file, Network):
        given = _spelled_once(given, name_of(source, "`graph`"))
    if isinstance(graph, EdgeFile):  # a scenario's names are text, and a script's are its own
        given = given.in_text()
    else:
        given = _own_names(given, graph["file"] if isinstance(graph, dict) else graph)
    if given.matrix:
        return _oriented(given, source)
    if given.values is None:
        return replace(given, values=np.full(len(given.ends), spread_rate))
    rates = np.where(np.isnan(given.values), spread_rate, given.values)
    if given.multigraph and (rates >= 0).all():  # parallel edges are separate routes
        _, edge = np.unique(given.ends, axis=0, return_inverse=True)
        rates = np.bincount(edge, rates)[edge]
    return replace(given, values=rates)


def _source(graph: Any) -> EdgeFile:
    if isinstance(graph, str | Path):
        return EdgeFile.model_construct(file=Path(graph))
    with about("graph"):
        return EdgeFile.model_validate(graph)


def _spelled_once(given: Network, source: str) -> Network:
    """A gap in one column makes pandas save 1.0 there, and 1 in the other."""
    names = plain_numbers(given.names)
    if len({*names}) == len(names):  # nothing to join, so the user's spelling stays
        names = given.names
    warn_of_spellings(names, source, "nodes")
    return given.renamed(names)


def _own_names(given: Network, graph: Any) -> Network:
    """A DataFrame is read as text. Its whole numbers are given back as numbers."""
    if not is_frame(graph):
        return given
    labels = (axis.get_level_values(n) for axis in graph.axes for n in range(axis.nlevels))
    texts = {cell for cell in chain(graph.to_numpy(object).flat, *labels) if isinstance(cell, str)}
    names: list[Hashable] = [
        int(name) if name not in texts and name.removeprefix("-").isdecimal() else name
        for name in given.names
    ]
    return given.renamed(names)


def _oriented(matrix: Network, source: EdgeFile) -> Network:
    if source.rows == "sources":
        return matrix
    if source.rows is None and not isinstance(source.file, Network) and not matrix.symmetric:
        warn(
            "`graph` is a matrix that is not symmetric, and is read as in the papers: each entry "
            'spreads from its column to its row. Confirm that with `rows = "targets"` beside '
            '`file`, or set `rows = "sources"` for a matrix from NetworkX or a table of flows.'
        )
    return replace(matrix, ends=matrix.ends[:, ::-1])


def _from_rows(rows: Any, spread_rate: float) -> Network:
    edges = []
    try:
        for row in rows:
            source, target, rate = (*row, None) if len(row) == 2 else row
            if isinstance(row, str) or isinstance(source, float) or isinstance(target, float):
                raise TypeError
            hash((source, target))
            edges.append((source, target, spread_rate if rate is None else rate))
    except (TypeError, ValueError):
        raise InputError(
            f"`graph`: edge {len(edges) + 1} is neither (source, target) nor (source, target, "
            "rate). Nodes are names or whole numbers, and a matrix must be an array."
        ) from None
    sources, targets, rates = ([edge[part] for edge in edges] for part in range(3))
    given = Network.of_pairs(sources, targets, numbers(rates, (len(rates),), "rate", "edge"))
    return given.without({None, ""})


def _distinct(
    places: Names, sources: Ints, targets: Ints, rates: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each edge once, in the order given. A row that joins a node to itself only names it."""
    codes = sources * len(places) + targets
    _, first, edge = np.unique(codes, return_index=True, return_inverse=True)
    loop = sources == targets
    for wrong, rule in (
        (~((rates >= 0) & (rates < np.inf)), "must have a rate of 0 or more"),
        ((rates != rates[first][edge]) & ~loop, "is given twice, with different rates. Keep one"),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            source, target = places.name(sources[row]), places.name(targets[row])
            raise InputError(f"`graph`: the edge from {source} to {target} {rule}.")
    kept = np.sort(first[~loop[first] & (rates[first] > 0)])
    return sources[kept], targets[kept], rates[kept]
