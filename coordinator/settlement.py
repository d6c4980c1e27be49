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


class Settlement(NamedTuple):
    bids: Bids  # a row for each site, in the order of the offers
    gap: float


def settle(pool: Pool, whole: Bools) -> Settlement:
    exact = knapsack(pool) if len(whole) == 1 else None
    found = Settlement(exact, 0.0) if exact else _branch_and_bound(pool, whole)
    floors = np.zeros_like(found.bids.amounts)
    for row, offer in enumerate(pool.offers()):
        floors[row, offer.resources] = offer.limits.floor
    _shave(pool, found.bids.amounts, floors)
    return found


def _branch_and_bound(pool: Pool, whole: Bools) -> Settlement:
    offers = list(pool.offers())
    reach = np.zeros(len(whole))
    for offer in offers:
        np.maximum.at(reach, list(offer.resources), offer.final.amounts.max(axis=0))
    unit = np.where(whole | (reach == 0), 1, reach)
    # A thousandth, so that HiGHS's absolute tolerances still tell apart sites of very unlike size.
    scale = 1e-3 * max(float(np.ptp(offer.final.utility)) for offer in offers) or 1.0

    program = Program()
    weights: list[Ints] = []

    def add(member: Offer | Pool) -> dict[int, int]:
        """The column, for each resource, of what this member receives."""
        if isinstance(member, Offer):
            mixture, award = _add_offer(program, member, unit, scale, whole)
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
    bids = Bids(np.zeros((len(offers), len(whole))), np.zeros(len(offers)))
    for row, (offer, mixture) in enumerate(zip(offers, weights, strict=True)):
        used = list(offer.resources)
        bids.amounts[row, used], bids.utility[row] = _read(offer, solution[mixture], whole[used])
    gap = program.gap
    return Settlement(bids, gap * scale if gap > 1e-8 else 0.0)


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


def _read(offer: Offer, weights: Floats, whole: Bools) -> tuple[Floats, float]:
    """The least amounts that are worth as much as this mixture, and their utility."""
    curve, limits = offer.final, offer.limits
    weights = np.where(weights > 1e-9, weights, 0)
    mixed = (weights / weights.sum()) @ curve.amounts[np.concatenate(offer.pieces())]
    slack = 1e-6 + 1e-12 * mixed
    amounts = np.clip(np.where(whole, np.ceil(mixed - slack), mixed), limits.floor, limits.cap)
    utility = bundles.value(curve, amounts, concave=offer.samples is None) - limits.moving(amounts)

    net = curve.utility - limits.moving(curve.amounts)
    usable = (curve.amounts <= amounts) & ~(whole & (curve.amounts % 1 > 0))
    enough = np.flatnonzero(usable.all(axis=1) & limits.allow(curve.amounts) & (net >= utility))
    if enough.size:
        least = enough[np.argmin(curve.amounts[enough].sum(axis=1))]
        return curve.amounts[least], float(net[least])
    return amounts + 0.0, float(utility)  # adding zero turns −0 into 0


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
