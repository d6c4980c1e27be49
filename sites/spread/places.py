"""What the user calls the nodes of a process: the cells of a map, or the names in a graph."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, cast

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.files.map_sources import Layer
from sites.files.tables import read_table
from sites.files.terrain import Ground


def numbers(given: Any, shape: tuple[int, ...], key: str, each: str) -> Floats:
    """One number or a whole array of them, as an array of this shape."""
    try:
        values: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.empty((0, 0, 0))
    if values.shape not in ((), shape):
        count = " × ".join(f"{size:,}" for size in shape)
        raise InputError(f"`{key}` must be one number, or one for each {each} ({count}).")
    return np.broadcast_to(values, shape).copy()


def dimensions(given: Any) -> int:
    """Like `np.ndim`, which refuses rows of unequal length."""
    if isinstance(given, list | tuple):
        return 1 + (dimensions(given[0]) if given else 0)
    return np.ndim(given)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a map, row by row from the north-west."""

    ground: Ground

    def __len__(self) -> int:
        return self.ground.factor.size

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ground.factor.shape

    def find(self, place: Any, key: str) -> int:
        if (
            dimensions(place) != 1
            or len(place) != 2
            or not all(isinstance(part, Integral) for part in place)
        ):
            raise InputError(f"`{key}`: a cell is [row, column], not {place!r}.")
        return int(self.ground.cells([place], key)[0])

    def describe(self, node: int, prefix: str = "") -> dict[str, Any]:
        row, column = divmod(node, self.shape[1])
        fields: dict[str, Any] = {"row": row, "column": column}
        if point := self.ground.raster.coordinates(row, column):
            fields |= {"x": point[0], "y": point[1]}
        return {prefix + name: value for name, value in fields.items()}

    def name(self, node: int) -> str:
        return f"cell {list(divmod(node, self.shape[1]))}"

    def values(self, given: Any, key: str, default: float) -> Floats:
        """A value for each cell, from a number, a layer, or a table of cells."""
        if isinstance(given, Mapping):
            return _table(self, given, key, default)
        if isinstance(given, str | Path):
            return self.ground.layer(Path(given), key).ravel()
        if dimensions(given) == 2:
            grid = numbers(given, self.shape, key, "cell")
            return self.ground.layer(cast(Layer, grid), key).ravel()
        return numbers(given, (len(self),), key, "cell")


@dataclass(frozen=True, eq=False)
class Names:
    """The nodes of a graph."""

    names: tuple[Hashable, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self),)

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {name: node for node, name in enumerate(self.names)}

    def find(self, place: Any, key: str) -> int:
        if not isinstance(place, Hashable) or place not in self._index:
            remedy = suggest(place, map(repr, self.names[:1000]))
            raise InputError(f"`{key}`: the graph has no node {place!r}. {remedy}")
        return self._index[place]

    def describe(self, node: int, prefix: str = "") -> dict[str, Any]:
        return {prefix + "node": self.names[node]}

    def name(self, node: int) -> str:
        return f"node {self.names[node]!r}"

    def values(self, given: Any, key: str, default: float) -> Floats:
        """A value for each node, from a number, an array, or a table of nodes or its file."""
        if isinstance(given, str | Path):
            given = self._read(Path(given))
        if hasattr(given, "items"):  # a pandas Series too, which must not be read by position
            return _table(self, dict(given.items()), key, default)
        return numbers(given, (len(self),), key, "node")

    def _read(self, path: Path) -> dict[Hashable, float]:
        table = read_table(path, [1, 2])
        if len(table.columns) != 2:
            raise InputError(f"{table.name} must have two columns: the node, and its value.")
        written = {str(name): name for name in self.names}
        values: dict[Hashable, float] = {}
        for row, (name, value) in enumerate(zip(table.text(1), table.numbers(2), strict=True)):
            if name not in written:
                raise table.error(row, 1, f"the graph has no such node. {suggest(name, written)}")
            if values.setdefault(written[name], value) != value:
                raise table.error(row, 1, f"node {name} has two values. Keep one.")
        return values


Places = Cells | Names


def _table(places: Places, given: Mapping[Any, Any], key: str, default: float) -> Floats:
    values = np.full(len(places), default)
    nodes = [places.find(place, key) for place in given]
    values[nodes] = numbers(list(given.values()), (len(nodes),), key, "place named")
    return values


def require(places: Places, holds: Any, values: Floats, key: str, rule: str) -> None:
    """Refuse a node's value unless `holds` is true for every node."""
    for node in np.flatnonzero(~holds)[:1].tolist():
        raise InputError(
            f"`{key}` is {values[node]:.12g} at {places.name(node)}. It must be {rule}."
        )
