"""What every vector format is read into."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coordinator.arrays import Array, Bools, Ints

FARTHEST = 1e12  # no coordinate on the earth comes near it, in any unit


@dataclass(frozen=True)
class Features:
    """Shapes in two dimensions, each with its attributes."""

    name: str
    shapes: Array  # of shapely's geometries; None for a feature that has none
    fields: dict[str, list[Any]]  # a value for each shape
    numbers: Ints  # each one's place in the file, from 1
    crs: str | None = None  # as WKT, if the file states one
    is_degrees_by_default: bool = False  # as GeoJSON is

    @classmethod
    def of(cls, name: str, shapes: list[Any], records: list[dict[str, Any]]) -> "Features":
        """From each shape's own attributes, which others may lack."""
        keys = dict.fromkeys(key for record in records for key in record)
        fields = {key: [record.get(key) for record in records] for key in keys}
        return cls(name, np.array(shapes, dtype=object), fields, np.arange(len(shapes)) + 1)

    def __len__(self) -> int:
        return len(self.shapes)

    def only(self, kept: Bools) -> "Features":
        rows = np.flatnonzero(kept).tolist()
        fields = {key: [values[row] for row in rows] for key, values in self.fields.items()}
        return replace(self, shapes=self.shapes[kept], fields=fields, numbers=self.numbers[kept])
