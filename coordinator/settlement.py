"""The best award on the sites' own offers, where prices alone cannot find it.

That is so when a utility is not concave, or when bundles come in whole units. The problem is a
multiple-choice knapsack with a row for each region. Where dynamic programming does not
apply, HiGHS solves it by branch and bound, and reports a gap if it stops early.
"""

from typing import NamedTuple

import numpy as np

from coordinator import bundles
from coordinator.arrays import Bools, Floats, Ints
from coordinator.bids import Bids
from coordinator.knapsack import knapsack
from coordinator.offers import Curve, Offer, Pool
from coordinator.program import Program
from coordinator.shares import shave

_MOST_COUNTED = 1e5  # whole units that HiGHS can count; more are taken as divisible, then rounded


class Settlement(NamedTuple):
    bids: Bids  # a row for each site, in the order of the offers
    gap: float


def settle(pool: Pool, whole: Bools) -> Settlement:
    exact = knapsack(pool) if len(whole) == 1 else None
    amounts, bound = (
        (exact.amounts, exact.utility.sum()) if exact else _branch_and_bound(pool, whole)
    )
    offers, floors = list(pool.offers()), np.zeros_like(amounts)
    for row, offer in enumerate(offers):
        floors[row, offer.resources] = offer.limits.floor
    _shave(pool, amounts, floors)
    utility = np.array(
        [_net(o, row[list(o.resources)]) for o, row in zip(offers, amounts, strict=True)]
    )
    gap = float(bound - utility.sum())
    rounding = 1e-8 * _largest_gain(offers) + 1e-13 * np.abs(utility).sum()
    return Settlement(Bids(amounts, utility), gap if gap > rounding else 0.0)


def _net(offer: Offer, amounts: Floats) -> float:
    utility = bundles.value(offer.final, amounts, concave=offer.samples is None)
    return float(utility - offer.limits.moving(amounts))


def _largest_gain(offers: list[Offer]) -> float:
    return max(float(np.ptp(offer.final.utility)) for offer in offers) or 1.0


def _branch_and_bound(pool: Pool, whole: Bools) -> tuple[Floats, float]:
    """The best amounts found, and a bound on the utility of any."""
    offers = list(pool.offers())
    reach = np.zeros(len(whole))
    for offer in offers:
        np.maximum.at(reach, list(offer.resources), offer.final.amounts.max(axis=0))
    counted = whole & (reach <= _MOST_COUNTED)
    unit = np.where(counted | (reach == 0), 1, reach)
    # A thousandth, so that HiGHS's absolute tolerances still tell apart sites of very unlike size.
    scale = 1e-3 * _largest_gain(offers)

    program = Program()
    weights: list[Ints] = []

    def add(member: Offer | Pool) -> dict[int, int]:
        """The column, for each resource, of what this member receives."""
        if isinstance(member, Offer):
            mixture, award = _add_offer(program, member, unit, scale, counted)
            weights.append(mixture)
            return dict(zip(member.resources, award, strict=True))
        below = [add(inner) for inner in member.members]
        imports = program.columns(np.zeros(len(whole)), 0, member.cap / unit)
        for r, column in enumerate(imports):
            received = [columns[r] for columns in below if r in columns]
            program.row((received, 1), (column, -1), upper=member.supply[r] / unit[r])
        return dict(enumerate(imports))

    add(pool)
    solution = program.solve()
    amounts = np.zeros((len(offers), len(whole)))
    for row, (offer, mixture) in enumerate(zip(offers, weights, strict=True)):
        used = list(offer.resources)
        amounts[row, used] = _read(offer, solution[mixture], whole[used])
    return amounts, scale * program.bound + sum(offer.final.utility.max() for offer in offers)


def _add_offer(
    program: Program, offer: Offer, unit: Floats, scale: float, whole: Bools
) -> tuple[Ints, Ints]:
    used, pieces = list(offer.resources), offer.pieces()
    points = np.concatenate(pieces)
    curve = Curve(offer.final.amounts[points], offer.final.utility[points])
    weights, award = bundles.add_mixture(
        program, curve, offer.limits, unit=unit[used], scale=scale, whole=whole[used]
    )
    if len(pieces) > 1:
        chosen = program.columns(np.zeros(len(pieces)), 0, 1, integer=True)
        groups = np.split(weights, np.cumsum([len(piece) for piece in pieces])[:-1])
        for group, choice in zip(groups, chosen, strict=True):
            program.row((group, 1), (choice, -1), lower=0, upper=0)
    return weights, award


def _read(offer: Offer, weights: Floats, whole: Bools) -> Floats:
    """The least amounts that are worth as much as this mixture."""
    curve, limits = offer.final, offer.limits
    weights = np.where(weights > 1e-9, weights, 0)
    mixed = (weights / weights.sum()) @ curve.amounts[np.concatenate(offer.pieces())]
    slack = 1e-6 + 1e-12 * mixed
    amounts = np.clip(np.where(whole, np.ceil(mixed - slack), mixed), limits.floor, limits.cap)
    utility = _net(offer, amounts)

    net = curve.utility - limits.moving(curve.amounts)
    usable = (curve.amounts <= amounts) & ~(whole & (curve.amounts % 1 > 0))
    enough = np.flatnonzero(usable.all(axis=1) & limits.allow(curve.amounts) & (net >= utility))
    if enough.size:
        return np.array(curve.amounts[enough[np.argmin(curve.amounts[enough].sum(axis=1))]])
    return np.asarray(amounts + 0.0)  # adding zero turns −0 into 0


def _shave(pool: Pool, amounts: Floats, floors: Floats) -> Floats:
    """Remove the solver's rounding at every tier, and return the regional supply that is in use."""
    own, row = pool.supply.copy(), 0
    for member in pool.members:
        if isinstance(member, Pool):
            rows = slice(row, row + len(list(member.offers())))
            own += _shave(member, amounts[rows], floors[rows])
            row = rows.stop
        else:
            row += 1
    for r, limit in enumerate(own + pool.cap):
        shave(amounts[:, r], floors[:, r], limit)
    return np.asarray(np.minimum(own, amounts.sum(axis=0)))
