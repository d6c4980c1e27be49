"""The deterministic model, by the classical Runge-Kutta method.

Within a rollout, the susceptible of a group are counted as if nobody had been infected, and
`escaped` is the share of them who have not been. All the susceptible run the same risk, so those
who wait for protection then need no equations of their own.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import inlined, kernel
from sites.hazards.seir.doses import share_doses
from sites.hazards.seir.model import (
    CASES,
    DEAD,
    EFFICACY,
    EXPOSED,
    FATALITY,
    IMMUNE,
    INFECTED,
    PROTECTED,
    R0,
    SUSCEPTIBLE,
    VACCINATED,
    WILLING_EXPOSED,
    WILLING_IMMUNE,
    WILLING_INFECTED,
    WILLING_SUSCEPTIBLE,
    Model,
    Rollout,
    Situation,
)
from sites.hazards.seir.scheme import WEIGHTS, rows_of, weighed


class Tape(NamedTuple):
    """What the adjoint needs to know of a rollout."""

    before: Floats  # (steps, 6, groups): escaped, vaccinated, the eligible and their three parts
    doses: Floats  # (steps, groups)
    row: Ints  # (steps,), of the targets that was being filled, or 0 with no doses
    filled: Floats  # (steps,)
    stages: Floats  # (substeps, groups, 7): escaped, susceptible, willing, and the four forces
    level: Floats  # (substeps,), the factor on transmission


def blank_tape(steps: int, substeps: int, groups: int) -> Tape:
    """Room to record so many steps. `integrate` records nothing on a tape of no steps."""
    return Tape(
        np.empty((steps, 6, groups)),
        np.empty((steps, groups)),
        np.empty(steps, np.int64),
        np.empty(steps),
        np.empty((steps * substeps, groups, 7)),
        np.empty(steps * substeps),
    )


NO_TAPE = blank_tape(0, 0, 0)


@kernel
def owed_deaths(model: Model, people: Floats, factors: Floats) -> float:
    """The loss still to come among those who are exposed or infectious."""
    total = 0.0
    for a in range(people.shape[1] if model.counts_deaths else 0):
        total += model.fatality[a] * (people[EXPOSED, a] + people[INFECTED, a])
    return float(total * factors[FATALITY])


@inlined
def latest_change(changes: Ints, substep: int, change: int) -> int:
    """The entry of `Model.changes` that holds in this substep, looking from `change` on."""
    while change + 1 < len(changes) and changes[change + 1] <= substep:
        change += 1
    return change


@kernel
def integrate(
    model: Model, start: Situation, factors: Floats, targets: Floats, awards: Floats, tape: Tape
) -> Rollout:
    """Take a step for each award."""
    people, waiting = start.people.copy(), start.waiting.copy()
    groups, steps, slots = people.shape[1], len(awards), len(waiting)
    spread, per_person, outside, stages = model.spread, model.per_person, start.outside, tape.stages
    _, second, third, fourth, exposed_after, infected_after, removed = rows_of(model.scheme)
    spent, infectious, records = np.zeros(steps), np.empty((steps, groups)), len(tape.row) > 0
    escaped, eligible, doses = np.ones(groups), np.empty(groups), np.empty(groups)
    met = np.empty((groups, 4))  # the infectious share that is met at each stage
    early = np.empty((groups, 2))  # the fall of `escaped` per substep at the first two
    loss, worth, row, change = 0.0, 1.0, 1, 0
    for t in range(steps):
        for a in range(groups):
            infectious[t, a] = people[INFECTED, a] * per_person[a]
            if t < len(start.charge):
                loss += start.charge[t, a] * infectious[t, a]

        filled = 0.0
        if awards[t] > 0:
            for a in range(groups):
                open_ = people[WILLING_SUSCEPTIBLE, a] * escaped[a]
                eligible[a] = open_ + people[WILLING_EXPOSED, a] + people[WILLING_IMMUNE, a]
                if model.skips_covered and open_ == 0:
                    eligible[a] = 0.0
            award = min(awards[t], model.limit)
            spent[t], row, filled = share_doses(
                targets, people, eligible, award, model.whole, row, doses
            )
        if records:
            tape.row[t], tape.filled[t] = row if spent[t] > 0 else 0, filled
        due = (t * model.substeps + slots - 1) % slots
        for a in range(groups if spent[t] > 0 else 0):
            if records:
                tape.before[t, 0, a], tape.before[t, 1, a] = escaped[a], people[VACCINATED, a]
                tape.before[t, 2, a], tape.doses[t, a] = eligible[a], doses[a]
                tape.before[t, 3, a] = people[WILLING_SUSCEPTIBLE, a]
                tape.before[t, 4, a] = people[WILLING_EXPOSED, a]
                tape.before[t, 5, a] = people[WILLING_IMMUNE, a]
            if doses[a] > 0:
                reached = min(doses[a] / eligible[a], 1.0)
                efficacy = model.efficacy * factors[EFFICACY]
                waiting[due, a] += efficacy * reached * people[WILLING_SUSCEPTIBLE, a]
                people[WILLING_SUSCEPTIBLE, a] *= 1 - reached
                people[WILLING_EXPOSED, a] *= 1 - reached
                people[WILLING_IMMUNE, a] *= 1 - reached
                people[VACCINATED, a] += doses[a]

        elsewhere = min(t, len(outside) - 1)
        for n in range(t * model.substeps, (t + 1) * model.substeps):
            change = latest_change(model.changes, start.substep + n, change)
            level, slot = model.levels[change] * factors[R0], n % slots
            if records:
                tape.level[n] = level
            for a in range(groups):
                people[SUSCEPTIBLE, a] = max(people[SUSCEPTIBLE, a] - waiting[slot, a], 0.0)
                people[PROTECTED, a] += waiting[slot, a] * escaped[a]
                waiting[slot, a] = 0.0
                exposed, infected = people[EXPOSED, a], people[INFECTED, a]
                own, away = level * start.home * per_person[a], level * outside[elsewhere, a]
                met[a, 0] = away + own * infected
                met[a, 1] = away + own * (second[0] * exposed + second[1] * infected)

            for a in range(groups):
                force0, force1 = 0.0, 0.0
                for b in range(groups):
                    force0 += spread[a, b] * met[b, 0]
                    force1 += spread[a, b] * met[b, 1]
                k0 = force0 * escaped[a]
                k1 = force1 * (escaped[a] - k0 / 2)
                early[a, 0], early[a, 1], susceptible = k0, k1, people[SUSCEPTIBLE, a]
                exposed, infected = people[EXPOSED, a], people[INFECTED, a]
                terms = exposed, infected, susceptible * k0, susceptible * k1, 0.0, 0.0
                own, away = level * start.home * per_person[a], level * outside[elsewhere, a]
                met[a, 2] = away + own * weighed(third, terms)
                met[a, 3] = away + own * weighed(fourth, terms)
                if records:
                    stages[n, a, 3], stages[n, a, 4] = force0, force1

            for a in range(groups):
                force2, force3 = 0.0, 0.0
                for b in range(groups):
                    force2 += spread[a, b] * met[b, 2]
                    force3 += spread[a, b] * met[b, 3]
                k0, k1 = early[a, 0], early[a, 1]
                k2 = force2 * (escaped[a] - k1 / 2)
                k3 = force3 * (escaped[a] - k2)
                caught = WEIGHTS[0] * (k0 + k3) + WEIGHTS[1] * (k1 + k2)
                s, w = people[SUSCEPTIBLE, a], people[WILLING_SUSCEPTIBLE, a]
                if records:
                    stages[n, a, 0], stages[n, a, 1], stages[n, a, 2] = escaped[a], s, w
                    stages[n, a, 5], stages[n, a, 6] = force2, force3
                escaped[a] -= caught

                terms = people[EXPOSED, a], people[INFECTED, a], s * k0, s * k1, s * k2, s * k3
                fatality, out = model.fatality[a] * factors[FATALITY], weighed(removed, terms)
                people[EXPOSED, a] = weighed(exposed_after, terms)
                people[INFECTED, a] = weighed(infected_after, terms)
                people[IMMUNE, a] += (1 - fatality) * out
                people[DEAD, a] += fatality * out
                people[CASES, a] += s * caught
                loss += worth * (fatality * out if model.counts_deaths else s * caught)

                exposed, infected = people[WILLING_EXPOSED, a], people[WILLING_INFECTED, a]
                terms = exposed, infected, w * k0, w * k1, w * k2, w * k3
                people[WILLING_EXPOSED, a] = weighed(exposed_after, terms)
                people[WILLING_INFECTED, a] = weighed(infected_after, terms)
                people[WILLING_IMMUNE, a] += (1 - fatality) * weighed(removed, terms)
        worth *= start.discount

    still_waiting = np.empty(waiting.shape)
    for a in range(groups):
        people[SUSCEPTIBLE, a] *= escaped[a]
        people[WILLING_SUSCEPTIBLE, a] *= escaped[a]
        for slot in range(slots):
            due = (steps * model.substeps + slot) % slots
            still_waiting[slot, a] = waiting[due, a] * escaped[a]
    pending = worth * owed_deaths(model, people, factors) if start.counts_pending else 0.0
    return Rollout(loss, pending, people, still_waiting, spent, infectious)
