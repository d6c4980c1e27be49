"""What floating point cannot tell apart."""

import numpy as np

from coordinator.arrays import Floats

AMOUNT = 1e-13  # relative: a tenth of a unit of the largest supply that is accepted
UTILITY = 1e-13  # relative to the sum of the utilities' sizes


def gap_to(bound: float, utility: Floats, floors: Floats) -> float:
    """How far the sites' total `utility` is below `bound`, or zero if only by rounding.

    `floors` are their utilities with the least award, from which the others were reckoned.
    """
    gap = float(bound - utility.sum())
    return gap if gap > UTILITY * (np.abs(utility).sum() + np.abs(floors).sum()) else 0.0


def whole_below(amounts: Floats) -> Floats:
    """Rounded down, unless only rounding keeps an amount short of the next whole number."""
    return np.asarray(np.floor(amounts + 1e-9 + AMOUNT * amounts))


def whole_above(amounts: Floats) -> Floats:
    """Rounded up, unless only rounding takes an amount past a whole number."""
    return np.asarray(np.ceil(amounts - 1e-9 - AMOUNT * amounts) + 0.0)  # 0, not −0
