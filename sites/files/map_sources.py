"""How settings name a map or hold it inline. Nothing here opens a file."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from coordinator.arrays import Floats
from sites.limits import MAX_CELLS
from sites.settings import Count, DataFile, NonNegative, Positive, Settings


def sidecars(path: Path) -> list[Path]:
    """The existing files beside a map that can change how it is read: its .prj, in either case."""
    return [file for file in map(path.with_suffix, (".prj", ".PRJ")) if file.is_file()][:1]


def _grid(rows: Any) -> list[list[float | None]]:
    """Rows of equal length, with None for no data so that they can be saved as JSON."""
    shape = "a grid is a file name, or a list of equally long rows of numbers"
    try:
        if len(rows) * len(rows[0]) > MAX_CELLS:
            raise ValueError(f"a map may have at most {MAX_CELLS:,} cells. Crop or coarsen it")
    except (TypeError, LookupError):
        raise ValueError(shape) from None
    try:
        values: Floats = np.ma.filled(np.ma.asarray(rows, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(shape) from None
    if values.ndim != 2 or not values.size:
        raise ValueError(shape)
    return [[None if value != value else value for value in row] for row in values.tolist()]


def _form(value: Any) -> str:
    return "file" if isinstance(value, str | Path) else "inline"


Grid = Annotated[tuple[tuple[float | None, ...], ...], BeforeValidator(_grid)]

Layer = Annotated[
    Annotated[DataFile, Tag("file")] | Annotated[Grid, Tag("inline")], Discriminator(_form)
]
"""A map: a raster file, or its rows from north to south as nested lists or a NumPy array."""

Cell = tuple[Count, Count]
"""[row, column] from zero. Row 0 is north and column 0 is west."""

Fuels = Annotated[
    Annotated[DataFile, Tag("file")] | Annotated[dict[int, NonNegative], Tag("inline")],
    Discriminator(_form),
]
"""The spread factor of each vegetation code, or a lookup table of them."""


class Terrain(Settings):
    """The keys of a model that runs on a map."""

    vegetation: Layer | None = None
    elevation: Layer | None = None  # metres
    fuels: Fuels | None = None
    cell_size: Positive | None = None  # metres
    wind_speed: NonNegative = 0.0  # m/s
    wind_from: Annotated[float, Field(strict=True, ge=0, le=360)] = 0.0  # compass degrees
