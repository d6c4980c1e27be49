"""The deterministic model, by the classical Runge-Kutta method.

Within a rollout, the susceptible of a group are counted as if nobody had been infected, and
`escaped` is the share of them who have not been. All the susceptible run the same risk, so those
who wait for protection then need no equations of their own.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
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

WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # of the four stages' slopes
LEADS = (0.5, 0.5, 1.0, 0.0)  # how far each slope leads to the next stage
X, E, I, WE, WI = range(5)  # noqa: E741  `escaped`, and the exposed and infectious: all, willing


class Tape(NamedTuple):
    """What the adjoint needs to know of a rollout."""

    before: Floats  # (steps, 6, groups): escaped, vaccinated, the eligible and their three parts
    doses: Floats  # (steps, groups)
    row: Ints  # (steps,), of the targets that was being filled, or 0 with no doses
    filled: Floats  # (steps,)
    susceptible: Floats  # (substeps, 2, groups): all, and the willing
    stages: Floats  # (substeps, 4, 2, groups): escaped, and the force of infection
    level: Floats  # (substeps,), the factor on transmission


@kernel
def blank_tape(steps: int, substeps: int, groups: int) -> Tape:
    """Room to record so many steps. `integrate` records nothing on a tape of no steps."""
    return Tape(
        np.empty((steps, 6, groups)),
        np.empty((steps, groups)),
        np.empty(steps, np.int64),
        np.empty(steps),
        np.empty((steps * substeps, 2, groups)),
        np.empty((steps * substeps, 4, 2, groups)),
        np.empty(steps * substeps),
    )


NO_TAPE: Tape = blank_tape.py_func(0, 0, 0)  # type: ignore[attr-defined]


@kernel
def owed_deaths(model: Model, people: Floats, factors: Floats) -> float:
    """The loss still to come among those who are exposed or infectious."""
    total = 0.0
    for a in range(people.shape[1] if model.counts_deaths else 0):
        total += model.fatality[a] * (people[EXPOSED, a] + people[INFECTED, a])
    return float(total * factors[FATALITY])


@kernel
def integrate(
    model: Model, start: Situation, factors: Floats, targets: Floats, awards: Floats, tape: Tape
) -> Rollout:
    """Take a step for each award."""
    people, waiting = start.people.copy(), start.waiting.copy()
    groups, steps, slots = people.shape[1], len(awards), len(waiting)
    spread, per_person, onset, removal = model.spread, model.per_person, model.onset, model.removal
    outside, records = start.outside, len(tape.row) > 0
    spent, infectious = np.zeros(steps), np.empty((steps, groups))
    escaped, eligible, doses, met = (
        np.ones(groups),
        np.empty(groups),
        np.empty(groups),
        np.empty(groups),
    )
    stage, sums = np.empty((5, groups)), np.empty((5, groups))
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
            spent[t], row, filled = share_doses(
                model, targets, people, eligible, awards[t], row, doses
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
            while (
                change + 1 < len(model.changes) and model.changes[change + 1] <= start.substep + n
            ):
                change += 1
            level, slot = model.levels[change] * factors[R0], n % slots
            for a in range(groups):
                people[SUSCEPTIBLE, a] = max(people[SUSCEPTIBLE, a] - waiting[slot, a], 0.0)
                people[PROTECTED, a] += waiting[slot, a] * escaped[a]
                waiting[slot, a] = 0.0
                stage[X, a] = escaped[a]
                stage[E, a], stage[I, a] = people[EXPOSED, a], people[INFECTED, a]
                stage[WE, a], stage[WI, a] = people[WILLING_EXPOSED, a], people[WILLING_INFECTED, a]
                sums[X, a] = sums[E, a] = sums[I, a] = sums[WE, a] = sums[WI, a] = 0.0
                if records:
                    tape.level[n] = level
                    tape.susceptible[n, 0, a] = people[SUSCEPTIBLE, a]
                    tape.susceptible[n, 1, a] = people[WILLING_SUSCEPTIBLE, a]

            # `sums` gathers the flow out of each variable, from which its change follows.
            for s in range(4):
                weight, lead = WEIGHTS[s], LEADS[s]
                for b in range(groups):
                    met[b] = start.home * stage[I, b] * per_person[b] + outside[elsewhere, b]
                for a in range(groups):
                    force = 0.0
                    for b in range(groups):
                        force += spread[a, b] * met[b]
                    force *= level
                    if records:
                        tape.stages[n, s, 0, a], tape.stages[n, s, 1, a] = stage[X, a], force
                    caught = force * stage[X, a]
                    ill, out = onset * stage[E, a], removal * stage[I, a]
                    willing_ill, willing_out = onset * stage[WE, a], removal * stage[WI, a]
                    sums[X, a] += weight * caught
                    sums[E, a] += weight * ill
                    sums[I, a] += weight * out
                    sums[WE, a] += weight * willing_ill
                    sums[WI, a] += weight * willing_out
                    new = caught * people[SUSCEPTIBLE, a]
                    willing_new = caught * people[WILLING_SUSCEPTIBLE, a]
                    stage[X, a] = escaped[a] - lead * caught
                    stage[E, a] = people[EXPOSED, a] + lead * (new - ill)
                    stage[I, a] = people[INFECTED, a] + lead * (ill - out)
                    stage[WE, a] = people[WILLING_EXPOSED, a] + lead * (willing_new - willing_ill)
                    stage[WI, a] = people[WILLING_INFECTED, a] + lead * (willing_ill - willing_out)

            for a in range(groups):
                fatality = model.fatality[a] * factors[FATALITY]
                new, died = sums[X, a] * people[SUSCEPTIBLE, a], fatality * sums[I, a]
                escaped[a] -= sums[X, a]
                people[EXPOSED, a] += new - sums[E, a]
                people[INFECTED, a] += sums[E, a] - sums[I, a]
                people[IMMUNE, a] += sums[I, a] - died
                people[DEAD, a] += died
                people[CASES, a] += new
                willing_new = sums[X, a] * people[WILLING_SUSCEPTIBLE, a]
                people[WILLING_EXPOSED, a] += willing_new - sums[WE, a]
                people[WILLING_INFECTED, a] += sums[WE, a] - sums[WI, a]
                people[WILLING_IMMUNE, a] += (1 - fatality) * sums[WI, a]
                loss += worth * (died if model.counts_deaths else new)
        worth *= start.discount

    still_waiting = np.empty(waiting.shape)
    for a in range(groups):
        people[SUSCEPTIBLE, a] *= escaped[a]
        people[WILLING_SUSCEPTIBLE, a] *= escaped[a]
        for slot in range(slots):
            still_waiting[slot, a] = (
                waiting[(steps * model.substeps + slot) % slots, a] * escaped[a]
            )
    pending = worth * owed_deaths(model, people, factors) if start.counts_pending else 0.0
    return Rollout(loss, pending, people, still_waiting, spent, infectious)
