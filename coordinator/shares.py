"""Dividing an amount so that the parts never add up to more than it."""

import math

import numpy as np

from coordinator import rounding
from coordinator.arrays import Floats, Ints
from coordinator.tiers import Tier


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
        # Touch last a share that would feel the loss, or that is round, such as a curve's corner.
        room = amounts - floors
        ragged = (rounding.AMOUNT * room > excess) & (amounts != np.round(amounts, 6))
        row = np.argmax(room * ragged if ragged.any() else room)
        amounts[row] = max(floors[row], amounts[row] - max(excess, np.spacing(amounts[row])))


def shave_tiers(top: Tier, amounts: Floats, floors: Floats) -> Floats:
    """`amounts` (sites, resources) without the rounding error that takes a tier past its limit."""
    amounts = amounts.copy()

    def own_supply_in_use(tier: Tier) -> Floats:
        own, rows = sum(map(own_supply_in_use, tier.regions), tier.supply), sorted(tier.all_sites())
        for r, limit in enumerate(own + tier.cap):
            shave(column := amounts[rows, r], floors[rows, r], limit)
            amounts[rows, r] = column
        return np.asarray(np.minimum(own, amounts[rows].sum(axis=0)))

    own_supply_in_use(top)
    return amounts
