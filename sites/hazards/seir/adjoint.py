"""The exact slopes of a rollout's loss: the operations of `integrate`, taken in reverse.

A name that begins with `in_` is the slope of the loss in the variable of that name.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.seir.doses import room, willing
from sites.hazards.seir.dynamics import Tape
from sites.hazards.seir.model import EFFICACY, FATALITY, WILLING_SUSCEPTIBLE, Model, Situation
from sites.hazards.seir.scheme import WEIGHTS, Six, rows_of

# The rows of `slope`: `escaped`, the vaccinated, and the compartments, with W for the willing.
_X, _V, _S, _E, _I, _WS, _WE, _WI, _WR = range(9)


class Slopes(NamedTuple):
    """Of the loss with its charges and what is pending. Both are (steps, groups)."""

    harm: Floats  # in each step's `Outside.infectious`
    values: Floats  # what a further dose would save, even in a group whose doses are all planned


@kernel
def slopes(model: Model, start: Situation, factors: Floats, targets: Floats, tape: Tape) -> Slopes:
    """Of the rollout that `integrate` has recorded on `tape`, with the same arguments."""
    steps, groups, slots = len(tape.row), start.people.shape[1], len(start.waiting)
    spread, per_person, stages = model.spread, model.per_person, tape.stages
    _, second, third, fourth, exposed_after, infected_after, removed = rows_of(model.scheme)
    outcomes = exposed_after, infected_after, removed
    harm, benefit = np.zeros((steps, groups)), np.empty((steps, groups))
    slope, in_waiting = np.zeros((9, groups)), np.zeros((slots, groups))
    in_force, in_early, in_doses = np.empty((groups, 4)), np.empty((groups, 2)), np.empty(groups)
    if model.counts_deaths and start.counts_pending:
        for a in range(groups):
            owed = start.discount**steps * model.fatality[a] * factors[FATALITY]
            slope[_E, a] = slope[_I, a] = owed
    for t in range(steps - 1, -1, -1):
        worth = start.discount**t
        per_death, per_case = (worth, 0.0) if model.counts_deaths else (0.0, worth)
        for n in range((t + 1) * model.substeps - 1, t * model.substeps - 1, -1):
            level, slot = tape.level[n], n % slots
            for a in range(groups):
                escaped, s, w = stages[n, a, 0], stages[n, a, 1], stages[n, a, 2]
                force2, force3 = stages[n, a, 5], stages[n, a, 6]
                k0 = stages[n, a, 3] * escaped
                k1 = stages[n, a, 4] * (escaped - k0 / 2)
                k2 = force2 * (escaped - k1 / 2)
                k3 = force3 * (escaped - k2)
                fatality = model.fatality[a] * factors[FATALITY]
                in_all = _in_terms(outcomes, slope[_E, a], slope[_I, a], per_death * fatality)
                in_out = (1 - fatality) * slope[_WR, a]
                in_willing = _in_terms(outcomes, slope[_WE, a], slope[_WI, a], in_out)
                slope[_E, a], slope[_I, a] = in_all[0], in_all[1]
                slope[_WE, a], slope[_WI, a] = in_willing[0], in_willing[1]
                caught = WEIGHTS[0] * (k0 + k3) + WEIGHTS[1] * (k1 + k2)
                slope[_S, a] += in_all[2] * k0 + in_all[3] * k1 + in_all[4] * k2 + in_all[5] * k3
                slope[_S, a] += per_case * caught
                slope[_WS, a] += in_willing[2] * k0 + in_willing[3] * k1
                slope[_WS, a] += in_willing[4] * k2 + in_willing[5] * k3

                in_caught = per_case * s - slope[_X, a]
                in_k3 = s * in_all[5] + w * in_willing[5] + WEIGHTS[3] * in_caught
                in_k2 = s * in_all[4] + w * in_willing[4] + WEIGHTS[2] * in_caught - in_k3 * force3
                in_k1 = s * in_all[3] + w * in_willing[3] + WEIGHTS[1] * in_caught
                in_early[a, 0] = s * in_all[2] + w * in_willing[2] + WEIGHTS[0] * in_caught
                in_early[a, 1] = in_k1 - in_k2 * force2 / 2
                in_force[a, 2], in_force[a, 3] = in_k2 * (escaped - k1 / 2), in_k3 * (escaped - k2)
                slope[_X, a] += in_k2 * force2 + in_k3 * force3

            for a in range(groups):
                in_met2, in_met3 = 0.0, 0.0
                for b in range(groups):
                    in_met2 += spread[b, a] * in_force[b, 2]
                    in_met3 += spread[b, a] * in_force[b, 3]
                harm[t, a] += level * (in_met2 + in_met3)
                own = level * start.home * per_person[a]
                in_all = _in_terms((third, fourth, fourth), own * in_met2, own * in_met3, 0.0)
                escaped, s = stages[n, a, 0], stages[n, a, 1]
                force0, force1 = stages[n, a, 3], stages[n, a, 4]
                k0 = force0 * escaped
                slope[_E, a] += in_all[0]
                slope[_I, a] += in_all[1]
                slope[_S, a] += in_all[2] * k0 + in_all[3] * force1 * (escaped - k0 / 2)
                in_k1 = in_early[a, 1] + s * in_all[3]
                in_k0 = in_early[a, 0] + s * in_all[2] - in_k1 * force1 / 2
                in_force[a, 0], in_force[a, 1] = in_k0 * escaped, in_k1 * (escaped - k0 / 2)
                slope[_X, a] += in_k0 * force0 + in_k1 * force1

            for a in range(groups):
                in_met0, in_met1 = 0.0, 0.0
                for b in range(groups):
                    in_met0 += spread[b, a] * in_force[b, 0]
                    in_met1 += spread[b, a] * in_force[b, 1]
                harm[t, a] += level * (in_met0 + in_met1)
                own = level * start.home * per_person[a]
                slope[_E, a] += own * in_met1 * second[0]
                slope[_I, a] += own * (in_met0 + in_met1 * second[1])
                in_waiting[slot, a] = -slope[_S, a]

        due = (t * model.substeps + slots - 1) % slots
        for a in range(groups):
            benefit[t, a] = -in_waiting[due, a] * model.efficacy * factors[EFFICACY]
            if t < len(start.charge):
                slope[_I, a] += start.charge[t, a] * per_person[a]
        if tape.row[t]:
            _through_doses(targets, tape, t, benefit, slope, in_doses)
    # `benefit` is that of a dose for someone who is susceptible at the start, as not all are.
    pool = willing(start.people)
    for a in range(groups):
        for t in range(steps):
            benefit[t, a] *= start.people[WILLING_SUSCEPTIBLE, a] / pool[a] if pool[a] else 0.0
    return Slopes(harm, benefit)


@kernel
def _in_terms(rows: tuple[Six, Six, Six], first: float, second: float, third: float) -> Six:
    """The slopes in the six terms of a substep, from those in three weighted sums of them."""
    p, q, r = rows
    return (
        first * p[0] + second * q[0] + third * r[0],
        first * p[1] + second * q[1] + third * r[1],
        first * p[2] + second * q[2] + third * r[2],
        first * p[3] + second * q[3] + third * r[3],
        first * p[4] + second * q[4] + third * r[4],
        first * p[5] + second * q[5] + third * r[5],
    )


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
            in_reached -= slope[_WE, a] * before[t, 4, a] + slope[_WR, a] * before[t, 5, a]
            slope[_WS, a] = slope[_WS, a] * (1 - reached) - benefit[t, a] * reached
            slope[_WE, a] *= 1 - reached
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
    slope[_X, a] += in_eligible * before[t, 3, a]
    slope[_WS, a] += in_eligible * before[t, 0, a]
    slope[_WE, a] += in_eligible
    slope[_WR, a] += in_eligible
