"""From a mixture of schedules to a plan that can be carried out, by branch and bound.

All the schedules in a site's plan make the same award now. Later periods hold in expectation, so
they may stay mixed. An **indivisible** site, whose few whole units have a certain effect, gets a
single schedule, since half of one and half of another is nothing that it could do.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import SolverError
from coordinator.schedules.master import MANY_SITES
from coordinator.schedules.pool import Pool
from coordinator.schedules.restricted import Relaxed, Restricted
from coordinator.settlement.tree import explore

_SHORTLIST = 60  # of a site's schedules, by their surplus at the prices
_NODES = 150  # of the main search


class Choice(NamedTuple):
    """A plan that can be carried out."""

    plan: Floats  # (offers,)
    bound: float  # no plan from the schedules that were offered gains more


def choose(
    pool: Pool,
    relaxed: Relaxed,
    indivisible: Container[int],
    known: Floats,
    awards: Mapping[int, Floats],
) -> Choice:
    """The best plan that is found.

    Args:
        pool: The schedules.
        relaxed: Their best mixture, which may be from before the latest offers.
        indivisible: The sites that must have a single schedule.
        known: A plan that fits, which is to be bettered.
        awards: For each site, promising awards (periods, resources) for the first period or more,
            which are tried first.
    """
    mixture, known = pool.padded(relaxed.plan), pool.padded(known)
    surplus = pool.surplus(relaxed.prices)
    best = pool.greatest(surplus)
    # Offers that came after the mixture raise its bound by what they add to their sites' surplus.
    earlier = pool.greatest(np.where(np.arange(len(surplus)) < len(relaxed.plan), surplus, -np.inf))
    ceiling = relaxed.bound + sum(best[site] - earlier[site] for site in pool.offered)
    given_up = best[pool.sites] - surplus

    is_taken, room = np.zeros(len(surplus), dtype=bool), ceiling - pool.worth(known)
    for site in _undecided(pool, mixture, given_up):
        places = pool.places[site]
        # A schedule that gives up more than there is room for cannot be in a better plan.
        order = np.argsort(given_up[places], kind="stable")
        order = order[given_up[places[order]] <= room]
        promising = np.flatnonzero(pool.offered[site].begin_with(awards[site]))
        promising = promising[np.argsort(given_up[places[promising]], kind="stable")]
        is_taken[places[[0, *order[:_SHORTLIST], *promising[: _SHORTLIST // 3]]]] = True
        is_taken[places] |= (known + mixture)[places] > 0

    search = _Search(pool, np.flatnonzero(is_taken), mixture, indivisible, known)
    explore(search, search.rounded_down(), 1)
    explore(search, search.awarding(awards), _NODES // 3)
    bound = explore(search, np.ones(is_taken.sum(), dtype=bool), _NODES)
    if not is_taken.all():
        # Unless every site is indivisible, a plan may take a mere share of what was left out.
        wholly = all(site in indivisible for site in pool.offered)
        bound = max(bound, ceiling - wholly * given_up[~is_taken].min())
    return Choice(search.best, min(ceiling, bound))


def _undecided(pool: Pool, mixture: Floats, given_up: Floats) -> list[int]:
    """All sites or, among very many, the mixed ones and those with the nearest second choice."""
    if len(pool.offered) <= MANY_SITES:
        return list(pool.offered)
    nearest = np.argsort(-pool.greatest(np.where(mixture, -np.inf, -given_up)), kind="stable")
    undecided = {*pool.mixed(mixture).tolist(), *nearest[: MANY_SITES // 2].tolist()}
    return sorted(undecided.intersection(pool.offered))


class _Search:
    """Implements `Search` among these offers. A node says which of them are allowed."""

    def __init__(
        self, pool: Pool, offers: Ints, mixture: Floats, indivisible: Container[int], known: Floats
    ) -> None:
        self._pool, self._offers, self._mixture, self.best = pool, offers, mixture, known
        self._program = Restricted(pool, offers[:, None], others=mixture)
        # Each site's places in a node, and the numbers of those schedules among its own.
        self._own: dict[int, tuple[Ints, Ints]] = {}
        # The awards in which a site's schedules must agree, as (schedules, entries).
        self._fixed: dict[int, Floats] = {}
        for site in np.unique(pool.sites[offers]).tolist():
            own, awards = np.flatnonzero(pool.sites[offers] == site), pool.offered[site].awards
            self._own[site] = own, np.searchsorted(pool.places[site], offers[own])
            agreed = awards if site in indivisible else awards[:, :1]
            self._fixed[site] = agreed.reshape(len(awards), -1)

    def rounded_down(self) -> Bools:
        """The node in which mixed sites have their floors, and the others keep their schedules."""
        allowed = self._mixture[self._offers] > 0
        for site in self._pool.mixed(self._mixture).tolist():
            own, numbers = self._own[site]
            allowed[own] = numbers == 0
        return allowed

    def awarding(self, awards: Mapping[int, Floats]) -> Bools:
        """The node in which each site begins with these awards, if it has a schedule that does."""
        allowed = np.ones(len(self._offers), dtype=bool)
        for site, (own, numbers) in self._own.items():
            same = self._pool.offered[site].begin_with(awards[site])[numbers]
            allowed[own] = same | ~same.any()
        return allowed

    def attains(self, bound: float) -> bool:
        return self._pool.gap(bound, self.best) <= self._pool.tolerance(self.best)

    def expand(self, allowed: Bools, above: float) -> tuple[float, list[Bools]]:
        try:
            relaxed = self._program.solve_among(allowed)
        except SolverError:
            return above, []  # it stays in the gap
        if relaxed is None:
            return -np.inf, []
        bound, pool = min(relaxed.bound, above), self._pool
        splits = [(*self._spread(s, relaxed.plan), s) for s in pool.mixed(relaxed.plan).tolist()]
        spread, entry, site = max(splits, default=(0, 0, 0))
        if not spread and pool.worth(relaxed.plan) > pool.worth(self.best):
            self.best = relaxed.plan
        if not spread or self.attains(bound):
            return bound, []

        mixture, amounts = pool.mixture(relaxed.plan, site), self._fixed[site][:, entry]
        taken = amounts[mixture.numbers]
        lower = (amounts <= max(mixture.of(amounts), taken.min())) & (amounts < taken.max())
        (own, numbers), parts = self._own[site], []
        for side in sorted([lower, ~lower], key=lambda side: mixture.of(side.astype(float))):
            parts.append(allowed.copy())
            parts[-1][own] &= side[numbers]
        return bound, parts

    def _spread(self, site: int, plan: Floats) -> tuple[float, int]:
        """How far the site's schedules disagree, and where. Early periods count for most."""
        numbers, weights = self._pool.mixture(plan, site)
        rows = self._fixed[site][numbers]
        spread = weights @ np.abs(rows - weights @ rows) * (np.ptp(rows, axis=0) > 0)
        spread /= np.maximum(rows.max(), 1e-300) * np.arange(1, len(spread) + 1)
        return float(spread.max()), int(spread.argmax())
