"""Dividing an amount so that the parts never add up to more than it."""

import math

import numpy as np

from coordinator.arrays import Floats, Ints


def round_shares(shares: Floats, total: float, rank: Ints | None = None) -> Floats:
    """Whole shares that add up to `total`, by largest remainder, and then by `rank` or order."""
    whole = np.floor(shares + 1e-9)
    rank = np.arange(len(shares)) if rank is None else rank
    order = np.lexsort((rank, -np.round(shares - whole, 9)))
    waiting = order[(shares - whole)[order] > 1e-9]
    whole[waiting[: max(int(total - whole.sum()), 0)]] += 1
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
