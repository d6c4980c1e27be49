"""Dividing an amount so that the parts never add up to more than it."""

import math

import numpy as np

from coordinator.arrays import Floats


def round_shares(shares: Floats, total: float, turn: int = 0) -> Floats:
    """Whole shares that add up to `total`, by largest remainder.

    Equal remainders are served in order, from a start that moves on with each `turn`.
    """
    whole = np.floor(shares + 1e-9)
    waiting = np.flatnonzero(shares - whole > 1e-9)
    spare = int(total - whole.sum())
    if spare > 0 and waiting.size:
        waiting = np.roll(waiting, -turn * spare)
        order = np.argsort(-np.round((shares - whole)[waiting], 9), kind="stable")
        whole[waiting[order[:spare]]] += 1
    return whole


def shave(amounts: Floats, floors: Floats, supply: float) -> None:
    """Take rounding error off `amounts`, in place, until each usual way to add them fits."""
    for _ in range(8):
        excess = max(math.fsum(amounts), amounts.sum(), amounts.cumsum()[-1]) - supply
        if excess <= 0:
            return
        # A share that is round already, such as a curve's corner, is the last to be touched.
        room = amounts - floors
        ragged = (room > excess) & (amounts != np.round(amounts, 6))
        row = np.argmax(room * ragged if ragged.any() else room)
        amounts[row] = max(floors[row], amounts[row] - max(excess, np.spacing(amounts[row])))
