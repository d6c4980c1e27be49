"""From a mixture of schedules to a plan that can be carried out, by branch and bound.

All the schedules in a site's plan make the same award now. Later periods hold in expectation, so
they may stay mixed. An **indivisible** site, whose few whole units have a certain effect, gets a
single schedule, since half of one and half of another is nothing that it could do.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import SolverError
from coordinator.schedules.master import Master, Relaxed, Restricted
from coordinator.schedules.messages import Mixture
from coordinator.settlement.tree import explore

_SHORTLIST = 60  # of a site's schedules, by their surplus at the prices
_NODES = 150


class Choice(NamedTuple):
    plans: dict[int, Mixture]
    bound: float  # no plan from the schedules that were offered is worth more


def choose(
    master: Master,
    relaxed: Relaxed,
    indivisible: Container[int],
    known: Mapping[int, Mixture],
    awards: Mapping[int, Floats],
) -> Choice:
    """The best plans that are found.

    Args:
        master: The schedules.
        relaxed: Its solution.
        indivisible: The sites that must have a single schedule.
        known: Plans that fit, which are to be bettered.
        awards: For each site, promising awards (periods, resources) for the first period or more,
            which are tried first.
    """
    room = relaxed.bound - master.utility(known).sum()
    columns, left_out = [], -np.inf
    for site, gain in master.gains(relaxed).items():
        # A schedule that gives up more than there is room for cannot be in a better plan.
        order = np.argsort(-gain, kind="stable")
        order = order[gain[order] >= -room]
        promising = np.flatnonzero(master.offered[site].begin_with(awards[site]))
        promising = order[np.isin(order, promising)][: _SHORTLIST // 3]
        kept = {
            0,
            *order[:_SHORTLIST],
            *promising,
            *known[site].numbers,
            *relaxed.mixtures[site].numbers,
        }
        columns += [(site, int(number)) for number in sorted(kept)]
        left_out = max(left_out, np.delete(gain, list(kept)).max(initial=-np.inf))

    search = _Search(master, Restricted(master, columns), indivisible, dict(known))
    explore(search, search.awarding(awards), _NODES // 3)
    bound = explore(search, np.ones(len(columns), dtype=bool), _NODES)
    # Unless every site is indivisible, a plan may take a mere share of a schedule that is left out.
    left_out = left_out if left_out == -np.inf or all(s in indivisible for s in known) else 0.0
    return Choice(search.best, min(relaxed.bound, max(bound, relaxed.bound + left_out)))


class _Search:
    """Implements `Search`. A node says which of the program's columns are allowed."""

    def __init__(
        self,
        master: Master,
        program: Restricted,
        indivisible: Container[int],
        known: dict[int, Mixture],
    ) -> None:
        self._master, self._program, self.best = master, program, known
        self._value = master.utility(known).sum()
        # The awards in which a site's schedules must agree, as (schedules, entries).
        self._fixed = {
            site: offered.awards[:, : None if site in indivisible else 1].reshape(
                len(offered.awards), -1
            )
            for site, offered in master.offered.items()
        }

    def awarding(self, awards: Mapping[int, Floats]) -> Bools:
        """The node in which each site begins with these awards, if it has a schedule that does."""
        allowed = np.ones(len(self._program.sites), dtype=bool)
        for site, award in awards.items():
            own = self._program.sites == site
            same = self._master.offered[site].begin_with(award)[self._program.numbers[own]]
            allowed[own] = same | ~same.any()
        return allowed

    def attains(self, bound: float) -> bool:
        return bool(bound - self._value <= 1e-9 * abs(self._value)) and not self._master.gap(
            bound, self.best
        )

    def expand(self, allowed: Bools, above: float) -> tuple[float, list[Bools]]:
        try:
            relaxed = self._program.solve_among(allowed)
        except SolverError:
            return above, []  # it stays in the gap
        if relaxed is None:
            return -np.inf, []
        bound = min(relaxed.bound, above)
        if self.attains(bound):
            return bound, []
        splits = [
            (*self._spread(s, m), s) for s, m in relaxed.mixtures.items() if len(m.numbers) > 1
        ]
        spread, entry, site = max(splits, default=(0, 0, 0))
        if not spread:
            if (value := self._master.utility(relaxed.mixtures).sum()) > self._value:
                self.best, self._value = relaxed.mixtures, value
            return bound, []

        mixture, amounts = relaxed.mixtures[site], self._fixed[site][:, entry]
        taken = amounts[mixture.numbers]
        lower = (amounts <= max(mixture.of(amounts), taken.min())) & (amounts < taken.max())
        own, parts = self._program.sites == site, []
        for side in sorted([lower, ~lower], key=lambda side: mixture.of(side.astype(float))):
            parts.append(allowed.copy())
            parts[-1][own] &= side[self._program.numbers[own]]
        return bound, parts

    def _spread(self, site: int, mixture: Mixture) -> tuple[float, int]:
        """How far the mixture's schedules disagree, and where. Early periods count for most."""
        fixed = self._fixed[site]
        rows = fixed[mixture.numbers]
        spread = (
            mixture.weights @ np.abs(rows - mixture.weights @ rows) * (np.ptp(rows, axis=0) > 0)
        )
        spread /= np.maximum(rows.max(), 1e-300) * np.arange(1, len(spread) + 1)
        return float(spread.max()), int(spread.argmax())
