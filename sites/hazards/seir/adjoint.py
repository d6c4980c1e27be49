"""The exact slopes of a rollout's loss: the operations of `integrate`, taken in reverse."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.seir.doses import room
from sites.hazards.seir.dynamics import LEADS, WE, WEIGHTS, WI, E, I, Tape, X
from sites.hazards.seir.model import EFFICACY, FATALITY, Model, Situation

# Further rows of `slope`: the susceptible, the willing susceptible and immune, and the vaccinated.
_S, _WS, _WR, _V = range(5, 9)


class Slopes(NamedTuple):
    """Of the loss with its charges and what is pending. Both are (steps, groups)."""

    harm: Floats  # in each step's `Outside.infectious`
    benefit: Floats  # what is saved by a dose for someone who is susceptible at the start


@kernel
def slopes(model: Model, start: Situation, factors: Floats, targets: Floats, tape: Tape) -> Slopes:
    """Of the rollout that `integrate` has recorded on `tape`, with the same arguments."""
    steps, groups, slots = len(tape.row), start.people.shape[1], len(start.waiting)
    spread, per_person, onset, removal = model.spread, model.per_person, model.onset, model.removal
    harm, benefit = np.zeros((steps, groups)), np.empty((steps, groups))
    slope, in_waiting = np.zeros((9, groups)), np.zeros((slots, groups))
    stage, sums, in_force = np.zeros((5, groups)), np.empty((5, groups)), np.empty(groups)
    if model.counts_deaths and start.counts_pending:
        for a in range(groups):
            owed = start.discount**steps * model.fatality[a] * factors[FATALITY]
            slope[E, a] = slope[I, a] = owed
    for t in range(steps - 1, -1, -1):
        worth = start.discount**t
        per_death, per_case = (worth, 0.0) if model.counts_deaths else (0.0, worth)
        for n in range((t + 1) * model.substeps - 1, t * model.substeps - 1, -1):
            level = tape.level[n]
            for a in range(groups):
                fatality = model.fatality[a] * factors[FATALITY]
                in_new = slope[E, a] + per_case
                in_caught = in_new * tape.susceptible[n, 0, a] - slope[X, a]
                sums[X, a] = in_caught + slope[WE, a] * tape.susceptible[n, 1, a]
                sums[E, a] = slope[I, a] - slope[E, a]
                sums[I, a] = per_death * fatality - slope[I, a]
                sums[WE, a] = slope[WI, a] - slope[WE, a]
                sums[WI, a] = (1 - fatality) * slope[_WR, a] - slope[WI, a]
                caught = 0.0
                for s in range(4):
                    caught += WEIGHTS[s] * tape.stages[n, s, 0, a] * tape.stages[n, s, 1, a]
                slope[_S, a] += in_new * caught
                slope[_WS, a] += slope[WE, a] * caught

            for s in range(3, -1, -1):
                weight, lead = WEIGHTS[s], LEADS[s]
                for a in range(groups):
                    escaped, force = tape.stages[n, s, 0, a], tape.stages[n, s, 1, a]
                    in_new, in_willing_new = lead * stage[E, a], lead * stage[WE, a]
                    in_ill, in_willing_ill = lead * stage[I, a], lead * stage[WI, a]
                    in_caught = weight * sums[X, a] - lead * stage[X, a]
                    in_caught += in_new * tape.susceptible[n, 0, a]
                    in_caught += in_willing_new * tape.susceptible[n, 1, a]
                    slope[_S, a] += in_new * escaped * force
                    slope[_WS, a] += in_willing_new * escaped * force
                    in_force[a] = in_caught * escaped * level
                    stage[X, a] = in_caught * force
                    stage[E, a] = onset * (weight * sums[E, a] + in_ill - in_new)
                    stage[I, a] = removal * (weight * sums[I, a] - in_ill)
                    stage[WE, a] = onset * (weight * sums[WE, a] + in_willing_ill - in_willing_new)
                    stage[WI, a] = removal * (weight * sums[WI, a] - in_willing_ill)
                for b in range(groups):
                    in_met = 0.0
                    for a in range(groups):
                        in_met += spread[a, b] * in_force[a]
                    harm[t, b] += in_met
                    stage[I, b] += start.home * per_person[b] * in_met
                    for variable in range(5):
                        slope[variable, b] += stage[variable, b]
            slot = n % slots
            for a in range(groups):
                in_waiting[slot, a] = -slope[_S, a]

        due = (t * model.substeps + slots - 1) % slots
        for a in range(groups):
            benefit[t, a] = -in_waiting[due, a] * model.efficacy * factors[EFFICACY]
            if t < len(start.charge):
                slope[I, a] += start.charge[t, a] * per_person[a]
        if tape.row[t]:
            _through_doses(targets, tape, t, benefit, slope, in_force)
    return Slopes(harm, benefit)


@kernel
def _through_doses(
    targets: Floats, tape: Tape, t: int, benefit: Floats, slope: Floats, in_doses: Floats
) -> None:
    """Take `slope` back to before the doses of step `t`. Infections change who is eligible."""
    before, row, filled = tape.before, tape.row[t], tape.filled[t]
    in_total, width = 0.0, 0.0
    for a in range(len(in_doses)):
        vaccinated, eligible, in_doses[a] = before[t, 1, a], before[t, 2, a], 0.0
        if eligible > 0:
            reached = min(tape.doses[t, a] / eligible, 1.0)
            in_reached = -(benefit[t, a] + slope[_WS, a]) * before[t, 3, a]
            in_reached -= slope[WE, a] * before[t, 4, a] + slope[_WR, a] * before[t, 5, a]
            slope[_WS, a] = slope[_WS, a] * (1 - reached) - benefit[t, a] * reached
            slope[WE, a] *= 1 - reached
            slope[_WR, a] *= 1 - reached
            in_doses[a] = in_reached / eligible + slope[_V, a]
            _through_eligible(before, t, a, -in_reached * reached / eligible, slope)
            low = room(targets[row - 1, a], vaccinated, eligible)
            lacking = room(targets[row, a], vaccinated, eligible) - low
            in_total += in_doses[a] * lacking
            width += lacking
    # What one group takes is taken from those in the row being filled, unless doses are left over.
    displaced = in_total / width if filled < 1 else 0.0
    for a in range(len(in_doses)):
        vaccinated, eligible = before[t, 1, a], before[t, 2, a]
        for side in range(2 if eligible > 0 else 0):
            in_room = (filled if side else 1 - filled) * (in_doses[a] - displaced)
            lacking = targets[row - 1 + side, a] - vaccinated
            if lacking >= eligible:
                _through_eligible(before, t, a, in_room, slope)
            elif lacking > 0:
                slope[_V, a] -= in_room


@kernel
def _through_eligible(before: Floats, t: int, a: int, in_eligible: float, slope: Floats) -> None:
    slope[X, a] += in_eligible * before[t, 3, a]
    slope[_WS, a] += in_eligible * before[t, 0, a]
    slope[WE, a] += in_eligible
    slope[_WR, a] += in_eligible
