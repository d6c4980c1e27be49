"""Fires as the arrays from which a result is loaded."""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from coordinator.arrays import Array
from num_ics.results.folder import FIRES, PARTS, Folder
from sites.files.maps.grids import Footprint, Frame, Raster

if TYPE_CHECKING:
    from sites.fire_map import FireMap

_MAPS = ("elevation", "burnable", "homes", "arrival", "probability", "forecast")
_FIGURES = ("sides", "step_hours", "opened", "now", "span")


def write_fires(folder: Folder, fires: Mapping[str, "FireMap"], name: str = FIRES) -> None:
    """Fires often share their terrain, so each array is stored once, under its hash."""
    arrays: dict[str, Array] = {}

    def keep(array: Array | None) -> str | None:
        if array is None:
            return None
        digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        arrays[key := digest.hexdigest()[:24]] = array
        return key

    index = {
        site: {
            "raster": [keep(fire.raster.values), fire.raster.name],
            "grid": [fire.raster.frame, fire.raster.footprint],
            "maps": {key: keep(getattr(fire, key)) for key in _MAPS},
            "figures": {key: getattr(fire, key) for key in _FIGURES},
            "lines": [[keep(line.cells), line.status, keep(line.hours)] for line in fire.lines],
        }
        for site, fire in fires.items()
    }
    text = json.dumps(index, default=np.generic.item)
    folder.write_arrays(name, arrays | {"index": np.array(text)})


def read_fires(folder: Folder, name: str = FIRES) -> dict[str, "FireMap"]:
    if not (folder.path / name).exists():
        return {}
    arrays = folder.read_arrays(name)
    return {site: _fire(entry, arrays) for site, entry in json.loads(str(arrays["index"])).items()}


def first_forecasts(period: int) -> str:
    """The file that keeps the forecasts of the fires that opened in this period of a run."""
    return f"{PARTS}/{period}-{FIRES}"


def _fire(entry: dict[str, Any], arrays: dict[str, Array]) -> "FireMap":
    from sites.fire_map import FireMap, Line  # brings in numba, which `allocate` does without

    (values, name), (frame, footprint) = entry["raster"], entry["grid"]
    grid = frame and Frame(*frame), footprint and Footprint(*footprint)
    fields: dict[str, Any] = {key: arrays.get(kept) for key, kept in entry["maps"].items()}
    fields |= {key: tuple(v) if isinstance(v, list) else v for key, v in entry["figures"].items()}
    lines = tuple(Line(arrays[at], status, arrays[hours]) for at, status, hours in entry["lines"])
    return FireMap(Raster(arrays[values], name, *grid), lines=lines, **fields)
