"""What a town passes to the others, and the harm that their infection does to it.

A little more infection outside in step t gives each person a small extra chance of being infected
at its end, in proportion to their contacts. So the loss's slope is the sum of those proportions,
times what one such extra case costs. A rollout is played again with one drawn case added. That has
no bias from a step size, and it holds where there are no cases yet, so that one case may start an
outbreak or die out. It leaves out that the solver would choose a little differently.
"""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.epidemic.exposure import Exposure
from sites.hazards.epidemic.model import (
    CHANGED,
    ILL,
    VACCINATED,
    Outbreak,
    advance,
    expected_deaths,
    fall_ill,
    rewind,
    susceptibility,
)
from sites.hazards.epidemic.policy import Policy, give_doses
from sites.hazards.epidemic.rollouts import LOTS, PROBE, SPREAD, Surroundings, meet
from sites.hazards.epidemic.town import Town
from sites.keys import fold, uniform

_PROBED = 12  # the most steps in which a case is added; the harm between them is interpolated

World = tuple[Town, Outbreak, Policy, Exposure, Ints, Surroundings]


def estimate(world: World, doses: Ints, keys: Ints, discount: float) -> tuple[Floats, Floats]:
    """The infectious share at the start of each step, and the harm. Each has shape (steps,)."""
    steps = len(doses)
    if steps == 0:
        return np.zeros(0), np.zeros(0)
    probed = np.linspace(0, steps - 1, min(steps, _PROBED)).round().astype(np.int64)
    ill, harm = _means(world, doses, keys, discount, probed)
    return ill / len(world[0].group), np.interp(np.arange(steps), probed, harm)


@kernel
def _means(
    world: World, doses: Ints, keys: Ints, discount: float, probed: Ints
) -> tuple[Floats, Floats]:
    town, outbreak, _, _, cases, _ = world
    steps = len(doses)
    ill, harm = np.zeros(steps), np.zeros(len(probed))
    people, exposed = np.zeros(len(probed), np.int64), np.zeros(len(probed))
    dosed, losses = np.zeros(len(probed), np.bool_), np.zeros(steps + 1)
    for column, key in enumerate(keys):
        at = 0
        for t in range(steps):
            ill[t] += outbreak.sizes[ILL]
            losses[t] = _play(world, doses, key, discount, t, t + 1)
            if t == probed[at]:
                # The keys share out the people, so that a small frail group is not missed by luck.
                place = (column + uniform(fold(key, t), PROBE)) / len(keys)
                people[at], exposed[at] = _draw_case(town, outbreak, place)
                dosed[at] = outbreak.status[people[at]] == VACCINATED
                at += 1
        losses[steps] = discount**steps * expected_deaths(town, outbreak)
        rewind(town, outbreak, cases)
        for at, t in enumerate(probed):
            if exposed[at] > 0:
                # Only someone whose dose failed is infected, so they would have stayed at risk.
                spared = losses[t + 1 :].sum()
                if dosed[at]:
                    spared = _probe(world, doses, key, discount, t, people[at], False)
                infected = _probe(world, doses, key, discount, t, people[at], True)
                harm[at] += exposed[at] * (infected - spared)
    return ill / len(keys), harm / len(keys)


@kernel
def _play(world: World, doses: Ints, key: int, discount: float, first: int, stop: int) -> float:
    """The loss of these steps. Deaths count by their chances, which is less noisy."""
    town, outbreak, policy, exposure, _, around = world
    loss = 0.0
    for t in range(first, stop):
        loss += meet(outbreak.mixing, outbreak.sizes[ILL], around, t)
        factor = discount**t
        for person in outbreak.ill[: outbreak.sizes[ILL]]:
            loss += factor * town.death[town.group[person]]
        give_doses(town, outbreak, policy, exposure, doses[t], fold(fold(key, t), LOTS))
        advance(town, outbreak, fold(fold(key, t), SPREAD))
    return loss


@kernel
def _draw_case(town: Town, outbreak: Outbreak, place: float) -> tuple[int, float]:
    """Whom infection from outside strikes, and the cases for each unit of infectious share."""
    total = 0.0
    for person in range(len(town.group)):
        total += susceptibility(outbreak, person) * town.strength[person]
    passed, struck = 0.0, 0
    for person in range(len(town.group)):
        weight = susceptibility(outbreak, person) * town.strength[person]
        if weight > 0 and passed <= place * total:
            struck = person
        passed += weight
    return struck, total


@kernel
def _probe(
    world: World, doses: Ints, key: int, discount: float, t: int, person: int, infected: bool
) -> float:
    """The loss after step t, if this person then falls ill, or else is known to be unprotected."""
    town, outbreak, _, _, cases, _ = world
    _play(world, doses, key, discount, 0, t + 1)
    if infected:
        outbreak.ill[outbreak.sizes[ILL]] = person
        fall_ill(town, outbreak, 1)
    else:
        outbreak.unprotected[person] = 1.0
        outbreak.changed[outbreak.sizes[CHANGED]] = person
        outbreak.sizes[CHANGED] += 1
    loss = _play(world, doses, key, discount, t + 1, len(doses))
    loss += discount ** len(doses) * expected_deaths(town, outbreak)
    rewind(town, outbreak, cases)
    return loss
