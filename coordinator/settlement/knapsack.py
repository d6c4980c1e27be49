"""Settles one resource by dynamic programming, when all its amounts lie on a coarse enough grid.

Unlike branch and bound, this is not slowed by many sites that are alike. It is exact for a
divisible resource too, because between grid points every curve is straight.
"""

from collections.abc import Callable

import numpy as np

from coordinator.arrays import Floats
from coordinator.offers import Offer
from coordinator.tiers import Tier

_WORK_PER_SITE = 500_000  # additions, about a millisecond: past this, branch and bound is quicker
_MAX_CELLS = 300_000_000  # of the tables of choices

# The utility of each number of grid steps, and a way to turn such a number into the sites' amounts.
_Values = tuple[Floats, Callable[[int], list[float]]]


def knapsack(offers: list[Offer], top: Tier) -> Floats | None:
    """The best award, a row for each offer, or None if no grid is coarse enough."""
    tiers = list(top.walk())
    most = min(sum(t.supply[0] for t in tiers), sum(o.final.amounts[-1, 0] for o in offers))
    limits = [limit for tier in tiers for limit in (tier.supply, tier.cap)]
    corners = np.concatenate([*(offer.final.amounts[:, 0] for offer in offers), *limits])
    grid = common_step(corners[corners <= most])
    if grid is None:
        return None
    _, work, cells = _effort(offers, top, grid, 0)
    if work > _WORK_PER_SITE * max(len(offers), 50) or cells > _MAX_CELLS:
        return None

    amounts = np.zeros((len(offers), 1))
    amounts[top.in_order(), 0] = _values(offers, top, grid, 0)[1](0)
    return amounts


def common_step(amounts: Floats) -> float | None:
    """The greatest common divisor of amounts that have at most three decimals."""
    thousandths = np.round(1000 * amounts)
    if (thousandths / 1000 != amounts).any():
        return None
    return int(np.gcd.reduce(thousandths.astype(np.int64), initial=0)) / 1000 or None


def _steps(offers: list[Offer], tier: Tier, grid: float, above: int) -> tuple[int, int]:
    """How much of its own supply the tier's sites could use, and how much more from above."""
    wanted = sum(offers[site].final.amounts[-1, 0] for site in tier.all_sites()) / grid
    own = round(min(tier.supply[0] / grid, wanted))
    return own, max(round(min(tier.cap[0] / grid, above, wanted - own)), 0)


def _effort(offers: list[Offer], tier: Tier, grid: float, above: int) -> tuple[int, float, float]:
    """The tier's options, and the additions and the cells of tables that `_values` takes for it."""
    own, imports = _steps(offers, tier, grid, above)
    size = own + imports + 1
    parts = [(min(offers[s].final.amounts[-1, 0] / grid + 1, size), 0.0, 0.0) for s in tier.sites]
    parts += [_effort(offers, region, grid, own + imports) for region in tier.regions]
    options, work, cells = np.reshape(parts, (-1, 3)).sum(axis=0)
    return imports + 1, work + size * options, cells + size * len(parts)


def _values(offers: list[Offer], member: int | Tier, grid: float, above: int) -> _Values:
    """What a site or a tier makes of receiving from 0 to at most `above` steps of the grid."""
    if isinstance(member, int):
        curve = offers[member].final
        amounts = np.round(grid * np.arange(min(above, round(curve.amounts[-1, 0] / grid)) + 1), 3)
        utility = np.where(amounts >= curve.amounts[0, 0], curve.along(amounts), -np.inf)
        return utility, lambda steps: [amounts[steps]]

    own, imports = _steps(offers, member, grid, above)
    best, tables, choices = np.zeros(own + imports + 1), [], []
    members: list[int | Tier] = [*member.sites, *member.regions]
    for inner in members:
        utility, resolve = _values(offers, inner, grid, own + imports)
        after = np.full_like(best, -np.inf)
        choice = np.zeros(len(best), np.min_scalar_type(len(utility)))
        # An amount is worth trying only if it beats every smaller one.
        with_less = np.append(-np.inf, np.maximum.accumulate(utility)[:-1])
        for steps in np.flatnonzero(utility > with_less):
            total = best[: len(best) - steps] + utility[steps]
            np.putmask(choice[steps:], total > after[steps:], steps)
            np.maximum(after[steps:], total, out=after[steps:])
        best = after
        tables.append(resolve)
        choices.append(choice)

    def share_out(received: int) -> list[float]:
        left, shares = own + received, []
        for resolve, choice in zip(tables[::-1], choices[::-1], strict=True):
            shares.append(resolve(int(choice[left])))
            left -= int(choice[left])
        return [amount for share in shares[::-1] for amount in share]

    return best[own:], share_out
