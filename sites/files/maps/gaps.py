"""Gaps in a layer, closed from their edges."""

import numpy as np
from scipy import ndimage

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from sites.warnings import warn

_REACH = 3  # cells; how far from data a gap is filled


def filled_values(values: Floats, needed: Bools, name: str) -> Floats:
    """A layer whose small gaps in the `needed` cells are filled. Its other gaps become 0."""
    remedy = "give their value as `background` beside `file`, "
    closed = _closed(values, needed, name, "value", remedy)
    if closed is not values:  # the filter's rounding errors could make a cost negative
        values = np.where(needed, np.clip(closed, np.nanmin(values), np.nanmax(values)), values)
    return np.nan_to_num(values)


def filled_heights(heights: Floats, needed: Bools, name: str) -> Floats:
    """Heights whose small gaps in the `needed` cells are filled. Other gaps may stay NaN."""
    return _closed(heights, needed, name, "height", "")


def nearest_known(values: Floats) -> Floats:
    """A layer in which each gap, however wide, has the value of the nearest cell with data."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(values[*nearest])


def _closed(values: Floats, needed: Bools, name: str, noun: str, remedy: str) -> Floats:
    """Give gaps the mean of their neighbours, from the edge inwards, if any is `needed`."""
    gaps = np.argwhere(np.isnan(values) & needed)
    if not len(gaps):
        return values
    closed = values.copy()
    if 2 * len(gaps) < np.count_nonzero(needed):
        for _ in range(_REACH):
            missing = np.isnan(closed)
            total = ndimage.uniform_filter(np.nan_to_num(closed), 3, mode="constant")
            share = ndimage.uniform_filter((~missing).astype(float), 3, mode="constant")
            np.divide(total, share, out=closed, where=missing & (share > 0.05))
    if np.isnan(closed[needed]).any():
        raise InputError(
            f"{name} has no data in {len(gaps):,} cell(s) that can burn, the first being "
            f"{gaps[0].tolist()}, and that is too wide a gap to fill from its edges. Use {noun}s "
            f"that cover the map, {remedy}or mark these cells as no data in the vegetation too."
        )
    warn(
        "%s has no %s in %d cell(s) that can burn, the first being %s. They were filled from "
        "their neighbours; fill them in the file to choose the %ss yourself.",
        *(name, noun, len(gaps), gaps[0].tolist(), noun),
    )
    return closed
