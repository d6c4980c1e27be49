"""A graph as the user gave it, whatever its form, before a hazard gives its numbers a meaning."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from numbers import Real
from typing import Any, Self

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.files.graphs.identifiers import as_text
from sites.limits import MAX_PEOPLE


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, and edges that may repeat or loop."""

    nodes: tuple[Hashable, ...]  # in order of appearance
    ends: Ints  # (edges, 2) indices into `nodes`; in a matrix, the row and the column
    values: Floats | None = None  # (edges,) the weights or rates; NaN where an edge has none
    directed: bool = True
    matrix: bool = False
    multigraph: bool = False
    edge_data: Mapping[str, Floats | None] = field(default_factory=dict)  # None if not numbers
    node_data: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # "" where there is none

    @classmethod
    def of_pairs(
        cls,
        sources: Sequence[Hashable],
        targets: Sequence[Hashable],
        values: Floats | None = None,
        nodes: Iterable[Hashable] = (),
    ) -> Self:
        """The edges from `sources[k]` to `targets[k]`. `nodes` come first, and need no edge."""
        ends = list(chain.from_iterable(zip(sources, targets, strict=True)))
        index = {node: number for number, node in enumerate(dict.fromkeys(chain(nodes, ends)))}
        numbers = np.fromiter(map(index.__getitem__, ends), np.int64, len(ends))
        return cls(tuple(index), numbers.reshape(-1, 2), values)

    @classmethod
    def of_graph(cls, graph: Any) -> Self:
        """A NetworkX graph of any class, with its attributes."""
        edges = list(graph.edges(data=True))
        sources, targets, data = zip(*edges, strict=True) if edges else ((), (), ())
        on_edges = _attributes(data, graph.graph.get("edge_default"))
        on_nodes = _attributes(list(graph.nodes.values()), graph.graph.get("node_default"))
        network = replace(
            cls.of_pairs(sources, targets, nodes=graph.nodes),
            directed=graph.is_directed(),
            multigraph=graph.is_multigraph(),
            edge_data={key: _numbers(column) for key, column in on_edges.items()},
            node_data={
                key: tuple(map(as_text, column))
                for key, column in on_nodes.items()
                if all(value is None or isinstance(value, str | Real) for value in column)
            },
        )
        # pandas makes a node of each empty cell.
        return network.without({node for node in network.nodes if node != node})

    @classmethod
    def of_matrix(cls, given: Any, labels: Sequence[Hashable] | None = None) -> Self:
        """A square array or sparse matrix. Its nodes are numbered from 0 unless labelled."""
        from scipy.sparse import coo_array  # slow to import

        if given.ndim != 2 or not given.shape[0] == given.shape[1] <= MAX_PEOPLE:
            raise InputError(
                f"a matrix is square with at most {MAX_PEOPLE:,} rows, not of shape {given.shape}. "
                "Give an array of edges as `edges.tolist()`."
            )
        entries = coo_array(given, dtype=float, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        ends = np.column_stack([entries.row, entries.col]).astype(np.int64)
        return cls(tuple(labels or range(given.shape[0])), ends, entries.data, matrix=True)

    @property
    def names(self) -> list[str]:
        return [str(node) for node in self.nodes]

    @property
    def symmetric(self) -> bool:
        """Whether each edge is matched by one in the other direction with the same value."""
        values = np.ones(len(self.ends)) if self.values is None else self.values
        there, back = (np.column_stack([ends, values]) for ends in (self.ends, self.ends[:, ::-1]))
        return np.array_equal(there[np.lexsort(there.T)], back[np.lexsort(back.T)])

    def without(self, nodes: Collection[Hashable]) -> Self:
        """These nodes and their edges are left out. The nodes at the other ends stay."""
        stays = np.array([node not in nodes for node in self.nodes], bool)
        if stays.all():
            return self
        kept = stays[self.ends].all(axis=1)
        return replace(
            self,
            nodes=tuple(compress(self.nodes, stays)),
            ends=(np.cumsum(stays) - 1)[self.ends[kept]],
            values=None if self.values is None else self.values[kept],
            edge_data={k: v if v is None else v[kept] for k, v in self.edge_data.items()},
            node_data={key: tuple(compress(data, stays)) for key, data in self.node_data.items()},
        )

    def renamed(self, names: Sequence[Hashable]) -> Self:
        """With a new name for each node. Nodes that get the same name become one."""
        index = {name: number for number, name in enumerate(dict.fromkeys(names))}
        if len(index) == len(names):
            return replace(self, nodes=tuple(names))
        merged = {}
        for key, column in self.node_data.items():
            stated = {name: value for name, value in zip(names, column, strict=True) if value}
            merged[key] = tuple(stated.get(name, "") for name in index)
        ends = np.array([index[name] for name in names])[self.ends]
        return replace(self, nodes=tuple(index), ends=ends, node_data=merged)

    def in_text(self) -> Self:
        """With the names that a scenario uses, which are text."""
        return self.renamed([as_text(node) for node in self.nodes])


def is_network(value: Any) -> bool:
    """Whether `network_of` is needed for this object, which is no plain list of edges."""
    if isinstance(value, Network) or hasattr(type(value), "is_directed"):
        return True
    if hasattr(type(value), "tocoo") or (_is_view(value) and isinstance(value, Mapping)):
        return True
    is_table = isinstance(value, np.ndarray) and value.ndim == 2
    if not (is_table or isinstance(value, list | tuple) or _is_view(value)):
        return False
    rows = list(islice(value, 1))
    if not rows or not isinstance(rows[0], list | tuple | np.ndarray) or not len(rows[0]):
        return False
    if isinstance(rows[0][-1], Mapping):
        return True
    if not all(isinstance(row, Sized) and len(row) == len(value) > 2 for row in value):
        return False
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        numeric = value.dtype.kind in "biuf"
    else:
        numeric = all(isinstance(cell, Real) for row in value for cell in row)
    return numeric and (len(value) > 3 or looks_like_matrix(np.array(list(value), float)))


def network_of(value: Any) -> Network:
    """A NetworkX graph, a view or a list of its edges with their attributes, or a matrix."""
    if isinstance(value, Network):
        return value
    if hasattr(value, "is_directed"):
        return Network.of_graph(value)
    if hasattr(value, "tocoo") or isinstance(value, np.ndarray):
        return Network.of_matrix(value)
    if not isinstance(value, Mapping) and not isinstance(next(iter(value))[-1], Mapping):
        return Network.of_matrix(np.array(list(value), float))
    import networkx as nx  # slow to import

    directed = not _is_view(value) or type(value).__name__.startswith(("In", "Out"))
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    try:
        for source, target, *_, data in value.data() if hasattr(value, "data") else value:
            graph.add_edges_from([(source, target, dict(data))])
    except (TypeError, ValueError):
        raise InputError(
            "only some edges have a table of attributes. Give each as (source, target, {…})."
        ) from None
    return Network.of_graph(graph)


def _is_view(value: Any) -> bool:
    kind = type(value)
    return kind.__module__.startswith("networkx.") and "Edge" in kind.__name__


def looks_like_matrix(cells: Array) -> bool:
    """Whether these numbers, which have no labels, are a matrix and not rows of edges."""
    if cells.ndim != 2 or not 2 <= len(cells) == cells.shape[1]:
        return False
    hollow, symmetric = not cells.diagonal().any(), np.array_equal(cells, cells.T)
    fractions = bool((cells[:, :2] % 1).any())  # where a list would have its identifiers
    if len(cells) == 2:
        return hollow and fractions
    signs = hollow, symmetric or not np.tril(cells, -1).any(), np.isin(cells, (0, 1)).all()
    # Three rows of three could well be weighted edges, so they need more evidence.
    return fractions or sum(map(bool, signs)) >= (2 if len(cells) == 3 else 1)


def _attributes(
    items: Sequence[Mapping[Any, Any]], defaults: Mapping[str, Any] | None
) -> dict[str, list[Any]]:
    """Each attribute's value for every item. GraphML and GEXF keep their defaults apart."""
    defaults = defaults or {}
    keys = dict.fromkeys(chain(defaults, chain.from_iterable(items)))
    return {str(key): [item.get(key, defaults.get(key)) for item in items] for key in keys}


def _numbers(column: Sequence[Any]) -> Floats | None:
    try:
        return np.array([np.nan if value in (None, "") else float(value) for value in column])
    except (TypeError, ValueError, OverflowError):
        return None
