"""Small gaps in a layer, closed from their edges."""

import numpy as np
from scipy.ndimage import uniform_filter

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from sites.warnings import warn

_REACH = 3  # cells; how far from data a gap is filled


def filled(values: Floats, needed: Bools, name: str, what: str = "value") -> Floats:
    """Give each `needed` gap the mean of its neighbours, from the edge inwards, and others 0."""
    gaps = np.argwhere(np.isnan(values) & needed)
    if not len(gaps):
        return np.nan_to_num(values)
    closed = values.copy()
    if 2 * len(gaps) < np.count_nonzero(needed):
        for _ in range(_REACH):
            missing = np.isnan(closed)
            total = uniform_filter(np.nan_to_num(closed), 3, mode="constant")
            share = uniform_filter((~missing).astype(float), 3, mode="constant")
            np.divide(total, share, out=closed, where=missing & (share > 0.05))
    if np.isnan(closed[needed]).any():
        other = "" if what == "height" else "give their value as `background` beside `file`, "
        raise InputError(
            f"{name} has no data in {len(gaps):,} cell(s) that can burn, the first being "
            f"{gaps[0].tolist()}, and that is too wide a gap to fill from its edges. Use {what}s "
            f"that cover the map, {other}or mark these cells as no data in the vegetation too."
        )
    warn(
        "%s has no %s in %d cell(s) that can burn, the first being %s. They were filled from "
        "their neighbours; fill them in the file to choose the %ss yourself.",
        *(name, what, len(gaps), gaps[0].tolist(), what),
    )
    if what == "height":  # a slope is also taken towards ground that cannot burn
        return np.nan_to_num(closed)
    # The filter's running sums leave rounding errors, which could make a cost negative.
    closed = np.clip(closed, np.nanmin(values), np.nanmax(values))
    return np.nan_to_num(np.where(needed, closed, values))
