"""What the user calls the nodes of a process: the cells of a map, or the names in a graph."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter, ValidationError

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError, suggest
from sites.files.maps.geo_objects import is_geo
from sites.files.maps.places import places
from sites.files.maps.sources import (
    Layer,
    Location,
    MapFile,
    frame_values,
    has_options,
    is_dataframe,
    point_headings,
)
from sites.files.maps.terrain import Ground
from sites.files.tables.frames import is_frame
from sites.files.tables.reader import read_table
from sites.files.tables.sources import TableFile
from sites.mpc.process.labelled import by_label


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


@contextmanager
def about(key: str | None = None) -> Iterator[None]:
    """Word a refused argument as the user's error, under this key or else the one refused."""
    try:
        yield
    except InputError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removesuffix(".")
        raise InputError(f"`{key or first['loc'][0]}`: {cause}.") from None
    except ValueError as error:
        raise InputError(f"`{key}`: {error}.") from None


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
        try:
            location = _locations().validate_python(place)
        except ValidationError:
            raise InputError(
                f"`{key}`: a cell is [row, column], or a table of `x` and `y` or of `latitude` "
                f"and `longitude`, not {place!r}."
            ) from None
        return int(self.ground.cells([location], key)[0])

    def describe(self, nodes: Ints, prefix: str = "") -> list[dict[str, Any]]:
        found = places(self.ground.raster, nodes)
        return [{prefix + name: value for name, value in place.items()} for place in found]

    def name(self, node: int) -> str:
        return f"cell {list(divmod(node, self.shape[1]))}"

    def values(self, given: Any, key: str, default: float) -> Floats:
        """A value for each cell, from a number, a layer, or a table of cells."""
        if (layer := self._layer(given, key)) is not None:
            return self.ground.layer(layer, key).ravel()
        if isinstance(given, Mapping) or (is_frame(given) and given.index.nlevels == 2):
            return _table(self, dict(given.items()), key, default)
        return numbers(given, (len(self),), key, "cell")

    def marks(self, given: Any, key: str) -> Floats:
        """Like `values`, but a file may also be a table of points or an outline."""
        if (layer := self._layer(given, key)) is not None:
            return self.ground.marks(layer, key).ravel()
        return self.values(given, key, 0.0)

    def _layer(self, given: Any, key: str) -> Layer | None:
        """The map that this is, if it is one."""
        if isinstance(given, str | Path):
            return Path(given)
        with about(key):
            if has_options(given) or (is_dataframe(given) and point_headings(given.columns)):
                return MapFile.model_validate(given)
            if is_dataframe(given):
                given = frame_values(given)
        if isinstance(given, Mapping) or dimensions(given) != 2:
            return None
        return cast(Layer, numbers(given, self.shape, key, "cell"))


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

    def describe(self, nodes: Ints, prefix: str = "") -> list[dict[str, Any]]:
        return [{prefix + "node": self.names[node]} for node in nodes.tolist()]

    def name(self, node: int) -> str:
        return f"node {self.names[node]!r}"

    def values(self, given: Any, key: str, default: float) -> Floats:
        """A value for each node, from a number, an array, or a table of nodes or its file."""
        with about(key):
            given = by_label(given, edges=False)  # a Series must not be read by position
            if has_options(given) or is_dataframe(given):
                given = MapFile.model_validate(given)
        if isinstance(given, str | Path | TableFile):
            given = self._read(Path(given) if isinstance(given, str) else given)
        if isinstance(given, Mapping):
            return _table(self, given, key, default)
        return numbers(given, (len(self),), key, "node")

    def marks(self, given: Any, key: str) -> Floats:
        """Values that are 0 unless they are given."""
        return self.values(given, key, 0.0)

    def _read(self, source: Path | TableFile) -> dict[Hashable, float]:
        if is_geo(getattr(source, "file", None)):
            raise InputError("shapes need a map, and this is a graph. Give a table of its nodes.")
        table = read_table(source, [1, 2])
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


@cache
def _locations() -> TypeAdapter[Location]:
    return TypeAdapter(Location)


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
