"""Corrects a region's state by counts from the ground."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.hazards.seir.model import (
    CASES,
    DEAD,
    EXPOSED,
    IMMUNE,
    INFECTED,
    PROTECTED,
    SUSCEPTIBLE,
    VACCINATED,
    WILLING_EXPOSED,
    WILLING_IMMUNE,
    WILLING_INFECTED,
    WILLING_SUSCEPTIBLE,
)
from sites.hazards.seir.people import counts_by_group

_EVER = {"exposed": EXPOSED, "infected": INFECTED, "immune": IMMUNE, "dead": DEAD}
_WILLING = slice(WILLING_SUSCEPTIBLE, WILLING_IMMUNE + 1)


def in_whole_people(counts: Floats) -> Floats:
    """Whole counts that add up to the rounded total. The largest remainders are rounded up."""
    whole = np.floor(counts)
    short = round(float(counts.sum() - whole.sum()))
    whole[np.argsort(whole - counts, kind="stable")[:short]] += 1
    return whole


class Correction:
    """A state's `people` and `waiting`, as observations change them.

    Args:
        people: As in `Situation`. It is copied, as is `waiting`.
        waiting: The susceptible whose dose is yet to protect them.
        groups: The groups' names.
        whole: Whether people are counted in whole numbers.
    """

    def __init__(
        self, people: Floats, waiting: Floats, groups: tuple[str, ...], whole: bool
    ) -> None:
        self.people, self.waiting, self._groups = people.copy(), waiting.copy(), groups
        self._sizes, self._whole = people[: DEAD + 1].sum(axis=0), whole
        self._down: Callable[[Floats], Floats] = np.floor if whole else np.asarray

    def see_infections(self, observed: Mapping[str, Any], *, running: bool) -> None:
        """Take the observed counts of the exposed, the infected, the immune and the dead.

        The susceptible make up the difference, which counts as new cases if the run has begun.
        """
        people = self.people
        seen = {row: self._seen(observed, key, row) for key, row in _EVER.items()}
        if observed.get("immune") is None:
            seen[IMMUNE] = (people[IMMUNE] + people[DEAD] - seen[DEAD]).clip(0)
        if observed.get("exposed") is None and running:
            scaled = people[EXPOSED] * _ratio(seen[INFECTED], people[INFECTED], 1.0)
            others = seen[INFECTED] + seen[IMMUNE] + seen[DEAD]
            seen[EXPOSED] = self._down(np.minimum(scaled, self._sizes - others).clip(0))
        ever = np.sum([*seen.values()], axis=0)
        self._check(ever, "the exposed, infected, immune and dead")

        never = (self._sizes - ever).clip(0)
        protected = np.minimum(people[PROTECTED], never)
        kept = _ratio(never - protected, people[SUSCEPTIBLE], 0.0)
        pool = people[_WILLING].sum(axis=0)
        usual = _ratio(people[WILLING_SUSCEPTIBLE], people[SUSCEPTIBLE], 0.0)
        for row, part in (EXPOSED, WILLING_EXPOSED), (INFECTED, WILLING_INFECTED):
            people[part] = self._down(seen[row] * _ratio(people[part], people[row], usual))
        people[WILLING_SUSCEPTIBLE] = self._down(people[WILLING_SUSCEPTIBLE] * kept)
        pool -= people[WILLING_SUSCEPTIBLE:WILLING_IMMUNE].sum(axis=0)
        people[WILLING_IMMUNE] = pool.clip(0, seen[IMMUNE])
        self.waiting = self._down(self.waiting * kept.clip(max=1))
        if running:
            people[CASES] = (people[CASES] + ever - people[[*seen]].sum(axis=0)).clip(0)
        people[[*seen]] = [*seen.values()]
        people[SUSCEPTIBLE], people[PROTECTED] = never - protected, protected

    def see_vaccinations(self, observed: Mapping[str, Any], efficacy: float) -> None:
        """Give doses, or take them back, until the vaccinated are as many as were observed."""
        seen = self._seen(observed, "vaccinated", VACCINATED)
        self._check(seen, "the vaccinated")
        more = seen - self.people[VACCINATED]
        self._give(more.clip(0), efficacy)
        self._take_back((-more).clip(0), efficacy)
        self.people[VACCINATED] = seen

    def _give(self, doses: Floats, efficacy: float) -> None:
        """Doses go to the willing, and any that are left to those who were thought unwilling."""
        people = self.people
        pool = people[_WILLING].sum(axis=0)
        reached = self._down(people[_WILLING] * _ratio(doses, pool, 0.0).clip(max=1))
        if self._whole:
            for a, count in enumerate(np.minimum(doses, pool)):
                reached[:, a] = in_whole_people(people[_WILLING, a] * count / max(pool[a], 1))
        # Those whose dose failed are among the other susceptible, and get no second one.
        covered = people[PROTECTED] + self.waiting.sum(axis=0)
        failed = covered * (1 / efficacy - 1) if efficacy else 0.0
        others = people[SUSCEPTIBLE] - people[WILLING_SUSCEPTIBLE] - self.waiting.sum(axis=0)
        unwilling = self._sizes - people[VACCINATED] - pool
        beyond = (others - failed).clip(0) * _ratio(doses - pool, unwilling, 0.0).clip(0, 1)
        protected = efficacy * (reached[0] + beyond)
        protected = np.round(protected) if self._whole else protected
        people[_WILLING] -= reached
        people[SUSCEPTIBLE] = (people[SUSCEPTIBLE] - protected).clip(0)
        people[PROTECTED] += protected

    def _take_back(self, doses: Floats, efficacy: float) -> None:
        people = self.people
        undone = _ratio(doses, people[VACCINATED], 0.0)
        protected, waiting = (self._down(undone * n) for n in (people[PROTECTED], self.waiting))
        people[PROTECTED] -= protected
        people[SUSCEPTIBLE] += protected
        self.waiting -= waiting
        freed = (protected + waiting.sum(axis=0)) / efficacy if efficacy else doses
        others = people[SUSCEPTIBLE] - people[WILLING_SUSCEPTIBLE] - self.waiting.sum(axis=0)
        susceptible = self._down(np.minimum(np.minimum(freed, doses), others).clip(0))
        people[WILLING_SUSCEPTIBLE] += susceptible
        immune = people[WILLING_IMMUNE] + doses - susceptible
        people[WILLING_IMMUNE] = np.minimum(immune, people[IMMUNE])

    def _seen(self, observed: Mapping[str, Any], key: str, row: int) -> Floats:
        given, now = observed.get(key), self.people[row]
        if given is None:
            return np.array(now)
        counts = counts_by_group(given, self._groups, self._sizes, key)
        if isinstance(given, int | float) and now.any():
            # What the model's own pattern has no room for goes to the other groups.
            counts = np.minimum(given * now / now.sum(), self._sizes)
            free = self._sizes - counts
            shares = free / free.sum() if free.any() else 1 / len(free)
            counts += max(given - counts.sum(), 0) * shares
        counts = np.where(np.isnan(counts), now, counts)
        return in_whole_people(counts) if self._whole else counts

    def _check(self, counts: Floats, who: str) -> None:
        for a in np.flatnonzero(counts > self._sizes * (1 + 1e-9)):
            raise InputError(
                f'{who} would come to {counts[a]:,.10g} in the group "{self._groups[a]}", '
                f"which has {self._sizes[a]:,.10g} people. Lower the counts, or give them by group."
            )


def _ratio(above: Floats, below: Floats, otherwise: Floats | float) -> Floats:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)
