"""Corrects a state by what was seen on the ground."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Array, Ints
from coordinator.errors import InputError
from sites.hazards.epidemic.counts import Counts, counts_in, match_counts
from sites.hazards.epidemic.line_list import Seen, read_line_list
from sites.hazards.epidemic.model import INFECTED, STATUSES, SUSCEPTIBLE, VACCINATED, state_of
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.town import Town
from sites.limits import MAX_STEPS
from sites.simulation import State
from sites.warnings import warn


def correct(
    state: State, observed: Mapping[str, Any], town: Town, roster: Roster, first_cases: int | Ints
) -> State:
    """The state with the observed statuses.

    Whoever drops out of a status that was observed, and is in no other, becomes susceptible.
    `first_cases` is the model's `infected`: how many were drawn, or who was named.
    """
    table, counts = observed.get("table"), counts_in(observed, roster)
    seen, source = read_line_list(table) if table else (_gather(observed, counts), "`observed`")
    status, days = state["status"].copy(), state["days"].copy()
    status[np.isin(status, [STATUSES.index(name) for name in seen])] = SUSCEPTIBLE
    earlier: dict[int, str] = {}
    for name, people in seen.items():
        numbers = roster.find(people, source if table else f"`{name}`")
        status[numbers] = STATUSES.index(name)
        for number, (person, ill_for) in zip(numbers.tolist(), people.items(), strict=True):
            if earlier.setdefault(number, name) != name:
                raise InputError(
                    f'{source} has "{person}" as both {earlier[number]} and {name}. '
                    "Keep only the present status."
                )
            if ill_for is not None:
                days[number] = min(ill_for, MAX_STEPS)
    cases = _first_cases_in(state, first_cases)
    if counts:
        named = np.isin(np.arange(len(status)), list(earlier))
        drawn = len(cases) > 0 and isinstance(first_cases, int)  # so their contacts mean nothing
        match_counts(status, state, counts, named, town, roster, spreading=not drawn)
    if len(cases) and "infected" not in counts:
        if table and not seen["infected"]:
            warn(
                f"{source} has nobody who is infected. A table is complete, so the model's first "
                "cases are gone. Add the cases to it, or give lists such as `vaccinated` in its "
                "place. If there are none, set `infected = 0` in the model."
            )
        elif "infected" not in seen and isinstance(first_cases, int):
            _draw_again(status, cases)
        elif "infected" not in seen:
            for person in cases[status[cases] == VACCINATED][:1]:
                warn(
                    '"%s" is under both the model\'s `infected` and the observed `vaccinated`, and '
                    "is taken to be immune. Remove them from one of the two.",
                    roster.people[person],
                )
    days[status != INFECTED] = 0
    had_a_dose = state["status"] == VACCINATED
    unprotected = np.where(had_a_dose, state.get("unprotected", 0.0), 1 - town.efficacy)
    return state_of(town, status, days, unprotected)


def _gather(observed: Mapping[str, Any], counts: Counts) -> Seen:
    given = {name: observed[name] for name in STATUSES if name in observed.keys() - counts}
    return {
        name: dict(people) if isinstance(people, Mapping) else dict.fromkeys(people)
        for name, people in given.items()
    }


def _first_cases_in(state: State, first_cases: int | Ints) -> Ints:
    """The infected, if they are still those that the run began with; otherwise nobody."""
    cases = np.flatnonzero(state["status"] == INFECTED)
    if isinstance(first_cases, int):
        same = len(cases) == first_cases
    else:
        same = np.array_equal(cases, np.unique(first_cases))
    return cases if same and not state["days"].any() else cases[:0]


def _draw_again(status: Array, cases: Ints) -> None:
    """Move the drawn cases that were seen to be immune or dead to people who are susceptible."""
    lost, free = cases[status[cases] != INFECTED], np.flatnonzero(status == SUSCEPTIBLE)
    if len(free) < len(lost):
        left = np.count_nonzero(status == INFECTED) + len(free)
        warn(
            f"`infected` is {len(cases)}, but `observed` leaves only {left} people who could be. "
            "Lower it."
        )
    if len(lost):
        # An observation has no key, so the first draw supplies the chance. Counting on from the
        # first lost case spreads even a town's only case evenly over the runs.
        shuffled = np.random.default_rng([0, *cases[cases != lost[0]]]).permutation(free)
        rank = np.count_nonzero(status[: lost[0]] > INFECTED)
        status[np.roll(shuffled, -rank)[: len(lost)]] = INFECTED
