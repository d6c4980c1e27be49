"""The process on any directed graph: an edge list or its file, NetworkX, or a matrix."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.graph_sources import EdgeFile
from sites.files.tables import read_table
from sites.limits import MAX_PEOPLE
from sites.spread.choices import DT, RECOVERY, SPREAD_RATE
from sites.spread.places import Names, numbers
from sites.spread.process import Process

Graph = tuple[Sequence[Hashable], Ints, Ints, Floats]
"""The names of the nodes, and each edge's source, target and rate."""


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
    """The process on a graph, given as one of these.

    - Rows of (source, target) or (source, target, rate), or the path of a table of them.
    - A NetworkX graph, whose edges may have a `rate`. An undirected one spreads both ways.
    - A square array or sparse matrix, whose entry (i, j) is β from j into i, as in the papers.

    An edge with no rate has `spread_rate`. With `directed=False`, every edge spreads both ways.
    """
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        names, sources, targets, rates = _from_matrix(graph)
    elif isinstance(graph, str | Path | EdgeFile):
        names, sources, targets, rates = _from_rows(_read(graph), spread_rate)
    elif hasattr(graph, "is_directed"):
        rows = graph.edges(data="rate", default=spread_rate)
        names, sources, targets, rates = _from_rows(rows, spread_rate, graph.nodes)
        directed = directed and graph.is_directed()
    else:
        names, sources, targets, rates = _from_rows(graph, spread_rate)
    if not 0 < len(names) <= MAX_PEOPLE:
        raise InputError(f"`graph` must have from 1 to {MAX_PEOPLE:,} nodes, not {len(names):,}.")
    if not directed:
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
        rates = np.tile(rates, 2)
    places = Names(tuple(names))
    edges = _distinct(places, sources, targets, rates)
    return Process.of(
        places, edges, cost=cost, recovery=recovery, recovery_limit=recovery_limit, dt=dt
    )


def _from_matrix(given: Any) -> Graph:
    if given.ndim != 2 or not given.shape[0] == given.shape[1] <= MAX_PEOPLE:
        raise InputError(
            f"`graph`: a matrix of rates is square with at most {MAX_PEOPLE:,} rows, not of shape "
            f"{given.shape}. Give an array of edges as `edges.tolist()`."
        )
    matrix = sparse.coo_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    sources, targets = matrix.col.astype(np.int64), matrix.row.astype(np.int64)
    return range(given.shape[0]), sources, targets, matrix.data


def _from_rows(rows: Any, spread_rate: float, nodes: Iterable[Hashable] = ()) -> Graph:
    index = {name: number for number, name in enumerate(nodes)}
    ends, rates = [], []
    try:
        for row in rows:
            source, target, rate = (*row, spread_rate) if len(row) == 2 else row
            if isinstance(row, str) or isinstance(source, float) or isinstance(target, float):
                raise TypeError
            ends.append([index.setdefault(name, len(index)) for name in (source, target)])
            rates.append(spread_rate if rate is None else rate)
    except (TypeError, ValueError):
        raise InputError(
            f"`graph`: edge {len(ends) + 1} is neither (source, target) nor (source, target, rate)."
            " Nodes are names or whole numbers, and a matrix must be an array."
        ) from None
    sources, targets = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    return list(index), sources, targets, numbers(rates, (len(rates),), "rate", "edge")


def _read(source: str | Path | EdgeFile) -> list[tuple[Any, ...]]:
    if not isinstance(source, EdgeFile):
        source = EdgeFile.model_construct(file=Path(source))
    table = read_table(source, [*(source.pair or ()), source.rate])
    named = table.find("source", "from"), table.find("target", "to")
    rate = source.rate or table.find("rate", "beta")
    if source.pair is None and None in named:
        if len(table.columns) not in (2, 3):
            raise InputError(
                f"{table.name} has {len(table.columns)} column(s). Say which hold the source and "
                "the target, by name or position beside `file`, as in `pair = [2, 3]`."
            )
        if len(table.columns) == 3 and not table.columns[2]:
            rate = rate or 3
    first, second = source.pair or (named[0] or 1, named[1] or 2)
    used = [table.column(column) for column in (first, second, rate) if column]
    if len(set(used)) < len(used):
        raise InputError(f"{table.name}: `pair` and `rate` must name different columns.")
    if rate is None and source.pair is None and len(table.columns) == 3:
        raise InputError(
            f"{table.name} has a third column. Name it as `rate` beside `file`, or leave it out "
            "by naming the other two as `pair`."
        )
    columns = [table.text(first), table.text(second), *([table.numbers(rate)] if rate else [])]
    return list(zip(*columns, strict=True))


def _distinct(
    places: Names, sources: Ints, targets: Ints, rates: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each edge once, in the order given. A row that joins a node to itself only names it."""
    _, first, edge = np.unique(
        sources * len(places) + targets, return_index=True, return_inverse=True
    )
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
