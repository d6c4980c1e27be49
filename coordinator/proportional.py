"""Allocation without a market: in proportion to given weights, within every limit."""

import math

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.shares import round_shares, shave
from coordinator.tiers import Tier


def split(
    top: Tier, weights: Floats, floors: Floats, caps: Floats, whole: Bools, turn: int = 0
) -> Floats:
    """Raise all sites together, each at the pace of its weight, until a limit stops it.

    All arrays but `whole` are (sites, resources). Whole remainders rotate with `turn`.
    """
    columns = [
        _split(top, r, weights[:, r], floors[:, r], caps[:, r], whole[r], turn)
        for r in range(len(whole))
    ]
    return np.column_stack(columns)


def _split(
    top: Tier, r: int, weights: Floats, floors: Floats, caps: Floats, whole: bool, turn: int
) -> Floats:
    # From the bottom up: what a region's own supply gives its sites becomes their floors, and
    # what it could give them with all the imports it may have becomes their caps.
    floors, caps = floors.copy(), np.where(weights > 0, caps, floors)
    rank = _queue(top, r, caps > floors, turn)
    own: dict[str, float] = {}
    for tier in top.walk():
        rows = tier.all_sites()
        stock = tier.supply[r] + sum(own[region.name] for region in tier.regions)
        floors[rows] = _fill(stock, weights[rows], floors[rows], caps[rows], whole, rank[rows])
        most = stock + tier.cap[r]
        caps[rows] = _fill(most, weights[rows], floors[rows], caps[rows], whole, rank[rows])
        own[tier.name] = min(stock, caps[rows].sum())
    return floors


def _queue(top: Tier, r: int, waiting: Bools, turn: int) -> Ints:
    """Each site's place in line for a remainder. All tiers share it, so that each gets its turn."""
    count = max(int(waiting.sum()), 1)
    served = int(sum(tier.supply[r] for tier in top.walk())) % count
    # A site that is always behind another of its region might never be served, so all come first.
    while top.regions and math.gcd(served, count) > 1:
        served += 1
    return (np.cumsum(waiting, dtype=np.int64) - 1 - turn * served) % count


def _fill(
    total: float, weights: Floats, floors: Floats, caps: Floats, whole: bool, rank: Ints
) -> Floats:
    """clip(level · weights, floors, caps) at the level at which it adds up to `total`."""
    if total <= floors.sum():
        return floors
    if total >= caps.sum():
        return caps
    caps, moving = np.minimum(caps, total), weights > 0
    # The sum is linear in the level between those at which a site leaves a floor or meets a cap.
    levels = np.concatenate([floors[moving], caps[moving]]) / np.tile(weights[moving], 2)
    order = np.argsort(levels, kind="stable")
    pace = np.cumsum(np.concatenate([weights[moving], -weights[moving]])[order])
    sums = floors.sum() + np.concatenate([[0], np.cumsum(pace[:-1] * np.diff(levels[order]))])
    shares = np.clip(np.interp(total, sums, levels[order]) * weights, floors, caps)
    # Twelve digits, so that an even split of 20 reads 10 and 10.
    shares = np.clip([float(f"{share:.12g}") for share in shares], floors, caps)
    if whole:
        return round_shares(shares, total, rank)
    shave(shares, floors, total)
    return shares
