"""Pictures of the ground: thinned to a size that can be drawn, and stored in a result folder."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from coordinator.arrays import Floats
from num_ics.results.folder import CHECKPOINT, PARTS, PICTURES, Folder

if TYPE_CHECKING:
    from sites.simulation import Picture

Moments = dict[int, dict[str, "Picture"]]  # by step, and then by site


def prominence(picture: "Picture") -> Floats:
    """What thinning keeps: the rarest codes, such as a small fire, or the highest values."""
    values, known = picture.values, np.isfinite(picture.values)
    if not picture.legend:
        return np.where(known, values, -np.inf)
    rank = np.full(values.shape, -np.inf)
    for code in range(len(picture.legend)):
        here = values == code
        rank[here] = -np.count_nonzero(here)
    return rank


def thinned(picture: "Picture", most: int) -> tuple["Picture", int]:
    """A map with at most so many cells along a side, and how many of the original's each spans."""
    values = np.atleast_2d(picture.values).astype(float)
    width, side = values.shape[1], -(-max(values.shape) // most)
    if side <= 1:
        return replace(picture, values=values), 1
    ranks = _blocks(np.atleast_2d(prominence(picture)), side, -np.inf)
    kept = ranks.argmax(axis=2, keepdims=True)
    values = np.take_along_axis(_blocks(values, side, np.nan), kept, axis=2)[..., 0]
    marks = picture.marks
    if marks is not None:
        rows, columns = np.divmod(np.asarray(marks, int), width)
        marks = np.unique(rows // side * values.shape[1] + columns // side)
    return replace(picture, values=values, marks=marks), side


def write_pictures(folder: Folder, pictures: Mapping[str, "Picture"], name: str = PICTURES) -> None:
    captions = [(site, picture.title, picture.legend) for site, picture in pictures.items()]
    arrays = {"captions": np.array(json.dumps(captions))}
    for number, picture in enumerate(pictures.values()):
        for part in ("values", "edges", "marks"):
            if (array := getattr(picture, part)) is not None:
                arrays[f"{number}/{part}"] = array
    folder.write_arrays(name, arrays)


def read_pictures(folder: Folder, name: str = PICTURES) -> dict[str, "Picture"]:
    from sites.simulation import Picture  # brings in numba, which `allocate` does without

    if not (folder.path / name).exists():
        return {}
    arrays = folder.read_arrays(name)
    return {
        site: Picture(
            title,
            arrays[f"{number}/values"],
            tuple(map(tuple, legend)),
            arrays.get(f"{number}/edges"),
            arrays.get(f"{number}/marks"),
        )
        for number, (site, title, legend) in enumerate(json.loads(str(arrays["captions"])))
    }


def write_moment(folder: Folder, step: int, pictures: Mapping[str, "Picture"]) -> None:
    write_pictures(folder, pictures, f"{PARTS}/step-{step}-{PICTURES}")


def read_moments(folder: Folder) -> Moments:
    """The maps that a run has kept, up to the end of its last finished period."""
    if not (folder.path / CHECKPOINT).exists():
        return {}
    reached = int(folder.read_arrays(CHECKPOINT)["step"])
    pattern = re.compile(rf"step-(\d+)-{re.escape(PICTURES)}")
    found = (pattern.fullmatch(path.name) for path in (folder.path / PARTS).glob("step-*"))
    names = sorted((int(match[1]), match[0]) for match in found if match)
    return {
        step: read_pictures(folder, f"{PARTS}/{name}") for step, name in names if step <= reached
    }


def by_site(moments: Moments) -> dict[str, dict[int, "Picture"]]:
    found = defaultdict[str, dict[int, "Picture"]](dict)
    for step, pictures in moments.items():
        for site, picture in pictures.items():
            found[site][step] = picture
    return dict(found)


def _blocks(grid: Floats, side: int, beyond: float) -> Floats:
    """Shape (block rows, block columns, cells of a block)."""
    padded = np.pad(grid, [(0, -length % side) for length in grid.shape], constant_values=beyond)
    rows, columns = (length // side for length in padded.shape)
    return padded.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)
