"""The model with whole people, whose every change of state is a binomial draw."""

import math

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.seir.doses import share_doses
from sites.hazards.seir.draws import binomial, hypergeometric
from sites.hazards.seir.dynamics import latest_change, owed_deaths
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
from sites.keys import fold, uniform

PARAMETERS, DOSES, SPREAD = range(3)  # the purposes of a step's draws
_PARTS = 4  # of a substep, in each of which a person changes state at most once


@kernel
def simulate(
    model: Model, start: Situation, factors: Floats, targets: Floats, awards: Floats, keys: Ints
) -> Rollout:
    """Take a step for each award, under the key of that step."""
    people, waiting = start.people.copy(), start.waiting.copy()
    groups, steps, slots = people.shape[1], len(awards), len(waiting)
    spent, infectious, met = np.zeros(steps), np.empty((steps, groups)), np.empty(groups)
    loss, worth, change = 0.0, 1.0, 0
    for t in range(steps):
        for a in range(groups):
            infectious[t, a] = people[INFECTED, a] * model.per_person[a]
            if t < len(start.charge):
                loss += start.charge[t, a] * infectious[t, a]
        if awards[t] > 0:
            due = waiting[(t * model.substeps + slots - 1) % slots]
            key = fold(keys[t], DOSES)
            spent[t] = _vaccinate(model, factors, targets, awards[t], key, people, due)
        elsewhere, key = min(t, len(start.outside) - 1), fold(keys[t], SPREAD)
        for substep in range(model.substeps):
            n = t * model.substeps + substep
            change = latest_change(model.changes, start.substep + n, change)
            for a in range(groups):
                people[SUSCEPTIBLE, a] -= waiting[n % slots, a]
                people[PROTECTED, a] += waiting[n % slots, a]
                waiting[n % slots, a] = 0.0
            level = model.levels[change] * factors[R0]
            for part in range(substep * _PARTS, (substep + 1) * _PARTS):
                for b in range(groups):
                    met[b] = start.home * people[INFECTED, b] * model.per_person[b]
                    met[b] = level * (met[b] + start.outside[elsewhere, b])
                lost = _spread(model, factors, met, fold(key, part), people, waiting, n)
                loss += worth * lost
        worth *= start.discount

    still_waiting = np.empty(waiting.shape)
    for slot in range(slots):
        for a in range(groups):
            still_waiting[slot, a] = waiting[(steps * model.substeps + slot) % slots, a]
    pending = worth * owed_deaths(model, people, factors) if start.counts_pending else 0.0
    return Rollout(loss, pending, people, still_waiting, spent, infectious)


@kernel
def _vaccinate(
    model: Model,
    factors: Floats,
    targets: Floats,
    award: float,
    key: int,
    people: Floats,
    due: Floats,
) -> float:
    groups = people.shape[1]
    eligible, shares = np.zeros(groups), np.zeros(groups)
    for a in range(groups):
        if people[WILLING_SUSCEPTIBLE, a] > 0 or not model.skips_covered:
            eligible[a] = people[WILLING_SUSCEPTIBLE, a] + people[WILLING_EXPOSED, a]
            eligible[a] += people[WILLING_IMMUNE, a]
    share_doses(targets, people, eligible, min(award, model.limit), model.whole, 1, shares)
    # Rounding the running total from a random start keeps the sum, and each share on average.
    owed, given = 0.001 + 0.998 * uniform(key, 3 * groups), 0.0
    for a in range(groups):
        owed += shares[a]
        doses = min(np.floor(owed) - given, eligible[a])
        given += doses
        susceptible, exposed = people[WILLING_SUSCEPTIBLE, a], people[WILLING_EXPOSED, a]
        useful = hypergeometric(uniform(key, 3 * a), doses, susceptible, eligible[a])
        others = eligible[a] - susceptible
        late = hypergeometric(uniform(key, 3 * a + 1), doses - useful, exposed, others)
        if doses > 0:
            due[a] += binomial(uniform(key, 3 * a + 2), useful, model.efficacy * factors[EFFICACY])
            people[WILLING_SUSCEPTIBLE, a] -= useful
            people[WILLING_EXPOSED, a] -= late
            people[WILLING_IMMUNE, a] -= doses - useful - late
            people[VACCINATED, a] += doses
    return given


@kernel
def _spread(
    model: Model, factors: Floats, met: Floats, key: int, people: Floats, waiting: Floats, n: int
) -> float:
    """One part of substep `n`, and its loss.

    Each change is drawn for a whole compartment, and then shared among its parts. So the draws
    that matter to the loss hardly depend on who has had a dose. Leaving a state with the chance
    rate × time keeps the mean durations, and with them r0 and the final size, exact.
    """
    loss = 0.0
    for a in range(len(met)):
        force = 0.0
        for b in range(len(met)):
            force += model.spread[a, b] * met[b]
        own, fatality = fold(key, a), model.fatality[a] * factors[FATALITY]
        susceptible, exposed = people[SUSCEPTIBLE, a], people[EXPOSED, a]
        infected = people[INFECTED, a]
        new = binomial(uniform(own, 0), susceptible, -math.expm1(-force / _PARTS))
        ill = binomial(uniform(own, 1), exposed, model.onset / _PARTS)
        out = binomial(uniform(own, 2), infected, model.removal / _PARTS)
        if new + ill + out == 0:
            continue
        died = binomial(uniform(own, 3), out, fatality)
        willing = people[WILLING_SUSCEPTIBLE, a]
        willing_new = hypergeometric(uniform(own, 4), new, willing, susceptible)
        willing_ill = hypergeometric(uniform(own, 5), ill, people[WILLING_EXPOSED, a], exposed)
        willing_out = hypergeometric(uniform(own, 6), out, people[WILLING_INFECTED, a], infected)
        willing_died = hypergeometric(uniform(own, 7), died, willing_out, out)
        left, among = new - willing_new, susceptible - willing
        for ahead in range(len(waiting) if left > 0 else 0):
            slot = (n + ahead) % len(waiting)
            if left > 0 and waiting[slot, a] > 0:
                caught = hypergeometric(uniform(own, 8 + ahead), left, waiting[slot, a], among)
                left, among = left - caught, among - waiting[slot, a]
                waiting[slot, a] -= caught
        people[SUSCEPTIBLE, a] -= new
        people[EXPOSED, a] += new - ill
        people[INFECTED, a] += ill - out
        people[IMMUNE, a] += out - died
        people[DEAD, a] += died
        people[CASES, a] += new
        people[WILLING_SUSCEPTIBLE, a] -= willing_new
        people[WILLING_EXPOSED, a] += willing_new - willing_ill
        people[WILLING_INFECTED, a] += willing_ill - willing_out
        people[WILLING_IMMUNE, a] += willing_out - willing_died
        loss += died if model.counts_deaths else new
    return loss
