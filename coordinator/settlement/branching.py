"""Settles any market by branch and bound, with a bound that is proved at every node.

A node's linear program lets each site mix its points. That overrates a few sites, whose mixture
is not on their curve or not in whole units. The node is split so that neither part allows it.
"""

import math
from functools import cache
from itertools import count

import numpy as np

from coordinator import mixtures, rounding
from coordinator.arrays import Bools, Floats, Ints
from coordinator.bids import Bids
from coordinator.errors import SolverError
from coordinator.offers import Offer
from coordinator.settlement.relaxation import Branch, Relaxation, SiteColumns
from coordinator.settlement.tree import explore
from coordinator.shares import shave_tiers
from coordinator.tiers import Tier

MAX_NODES = 2_000
_FULLY_SEARCHED = 100  # sites of one resource. Each node of more costs more, so they get fewer.


def branch_and_bound(offers: list[Offer], top: Tier, whole: Bools) -> tuple[Floats, float]:
    """The best amounts found, of shape (sites, resources), and a bound on the utility of any."""
    search = _Search(offers, top, whole)
    share = min(1, _FULLY_SEARCHED / len(offers)) if len(whole) == 1 else 1
    bound = explore(search, Branch(), math.ceil(share * MAX_NODES))
    return search.best.amounts, bound


class _Search:
    """Implements `Search`, and keeps the `best` award."""

    def __init__(self, offers: list[Offer], top: Tier, whole: Bools) -> None:
        self._relaxation = Relaxation(offers, top, whole)
        self._sites, self._top, self._whole = self._relaxation.sites, top, whole
        self._value = cache(lambda site, y: mixtures.net_value(offers[site], np.array(y)))
        self._discrete = np.array([offer.discrete for offer in offers])

        # Every point of every site, as an award.
        self._columns = np.concatenate([own.weights for own in self._sites])
        self._owner = np.repeat(np.arange(len(offers)), [len(c.weights) for c in self._sites])
        parts = [_as_awards(own.offer, whole) for own in self._sites]
        amounts, utility, self._usable = map(np.concatenate, zip(*parts, strict=True))
        self._points = Bids(amounts, utility)

        floors = np.zeros((len(offers), len(whole)))
        for site, offer in enumerate(offers):
            floors[site, offer.resources] = offer.limits.floor
        self.best = self._floors = Bids(floors, np.array(list(map(self._worth, count(), floors))))

    def attains(self, bound: float) -> bool:
        sizes = np.abs(self.best.utility).sum() + np.abs(self._floors.utility).sum()
        return bool(bound - self.best.utility.sum() <= rounding.UTILITY / 10 * sizes)

    def expand(self, branch: Branch, above: float) -> tuple[float, list[Branch]]:
        try:
            solved = self._relaxation.solve(branch)
        except SolverError:
            if not branch:
                raise
            return above, []  # it stays in the gap
        if solved is None:
            return -np.inf, []
        x, bound = solved[0], min(solved[1], above)
        if self.attains(bound):
            return bound, []
        award, overrated = self._round(x)
        self._consider(award)
        if self.attains(bound):
            return bound, []
        parts = self._split_whole(branch, self._relaxation.counts, x, 1e-6)
        for site in overrated:
            own = self._sites[site]
            counted = own.award[self._whole[list(own.offer.resources)]]
            parts = parts or self._split_pieces(branch, own, x)
            parts = parts or self._split_whole(branch, counted, x, 0)
        return bound, parts

    def _split_whole(self, branch: Branch, columns: Ints, x: Floats, slack: float) -> list[Branch]:
        """Below and above the value of the column that is furthest from a whole number."""
        fractions = np.abs(x[columns] - np.round(x[columns]))
        if fractions.max(initial=0) <= slack:
            return []
        column = columns[[np.argmax(fractions)]]
        narrowed, below = self._relaxation.narrowed, np.floor(x[column])
        return [narrowed(branch, column, 0, below), narrowed(branch, column, below + 1, np.inf)]

    def _split_pieces(self, branch: Branch, own: SiteColumns, x: Floats) -> list[Branch]:
        """The site's lower pieces and its upper ones, if its mixture draws on both."""
        weights, amounts = x[own.weights], own.offer.final.amounts
        places = amounts if own.offer.discrete else own.piece[:, None]
        taken = places[weights > 0]
        spread = np.ptp(taken, axis=0) / np.maximum(places.max(axis=0), 1e-300)
        if not spread.any():
            return []
        axis, ends = places[:, np.argmax(spread)], taken[:, np.argmax(spread)]
        lower = (axis <= max(weights @ axis, ends.min())) & (axis < ends.max())

        def among(kept: Bools) -> Branch:
            part = self._relaxation.narrowed(branch, own.weights[~kept], 0, 0)
            return self._relaxation.narrowed(part, own.award, amounts[kept].min(axis=0), np.inf)

        return [among(lower), among(~lower)]

    def _worth(self, site: int, amounts: Floats) -> float:
        return self._value(site, tuple(amounts[list(self._sites[site].offer.resources)]))

    def _round(self, x: Floats) -> tuple[Bids, list[int]]:
        """An award within what the solution pays for, and the sites that it overrates, by most."""
        taken = np.flatnonzero(x[self._columns])
        alone = np.bincount(self._owner[taken])[self._owner[taken]] == 1
        points = taken[alone & (x[self._columns[taken]] == 1) & self._usable[taken]]
        award = Bids(self._floors.amounts.copy(), self._floors.utility.copy())
        award.amounts[self._owner[points]] = self._points.amounts[points]
        award.utility[self._owner[points]] = self._points.utility[points]

        excess = {}
        for site in np.setdiff1d(np.arange(len(self._sites)), self._owner[points]).tolist():
            offer, _, columns, charged = self._sites[site]
            used, curve, weights, paid = list(offer.resources), offer.final, x[columns], x[charged]
            chosen = mixtures.mixture(curve, paid, concave=False) if offer.discrete else weights
            amounts = chosen @ curve.amounts
            counted = np.minimum(rounding.whole_above(amounts), rounding.whole_below(paid))
            amounts = np.where(self._whole[used], counted, amounts)
            award.amounts[site, used] = amounts.clip(offer.limits.floor, offer.limits.cap)
            award.utility[site] = self._worth(site, award.amounts[site])
            mixed = weights @ (curve.utility - award.utility[site])
            excess[site] = mixed - offer.limits.moving(paid)
        return award, sorted((s for s in excess if excess[s] > 0), key=lambda s: -excess[s])

    def _consider(self, award: Bids) -> None:
        """Spend what the rounding left over, and keep the award if it is the best so far."""
        amounts, utility = award
        while True:
            room = self._top.room(amounts)[self._owner]
            fits = (self._points.amounts - amounts[self._owner] <= room).all(axis=1) & self._usable
            gains = np.where(fits, self._points.utility - utility[self._owner], 0)
            if gains[point := np.argmax(gains)] <= 0:
                break
            amounts[self._owner[point]] = self._points.amounts[point]
            utility[self._owner[point]] = self._points.utility[point]
        if (utility - self.best.utility).sum() <= 0:
            return

        # A bundle that is shaved by more than rounding is worth nothing.
        least = np.where(self._discrete[:, None], amounts * (1 - rounding.AMOUNT), 0)
        shaved = shave_tiers(self._top, amounts, np.maximum(least, self._floors.amounts))
        for site in np.flatnonzero((shaved != amounts).any(axis=1)).tolist():
            utility[site] = self._worth(site, shaved[site])
        feasible = self._top.provides(shaved) and not (shaved[:, self._whole] % 1).any()
        if feasible and (utility - self.best.utility).sum() > 0:
            self.best = Bids(shaved, utility)


def _as_awards(offer: Offer, whole: Bools) -> tuple[Floats, Floats, Bools]:
    """The offer's points in all resources, their net utility, and whether each may be awarded."""
    own = np.maximum(offer.final.amounts, offer.limits.floor)
    amounts = np.zeros((len(own), len(whole)))
    amounts[:, offer.resources] = own
    usable = offer.limits.allow(own) & ~(amounts[:, whole] % 1).any(axis=1)
    return amounts, offer.final.utility - offer.limits.moving(own), usable
