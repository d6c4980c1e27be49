"""The solvers: whom to vaccinate with this step's doses."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import kernel
from sites.hazards.epidemic.exposure import Exposure, survey
from sites.hazards.epidemic.model import SUSCEPTIBLE, Outbreak, vaccinate
from sites.hazards.epidemic.network import Network, describe, score
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.town import Town
from sites.keys import fold
from sites.learning.weights import Weights

RULES = ("risk", "oldest-first", "random", "none")
UNRANKED, BY_RISK, BY_NETWORK = range(3)


class Policy(NamedTuple):
    """Doses go to the exposed, best first. What is left goes by lot, to one tier after another."""

    ranking: int
    network: Network
    tier: Ints  # (groups,)
    queue: Ints  # people, by tier
    starts: Ints  # (tiers + 1,) in `queue`


def make_policy(kind: str, town: Town, roster: Roster, weights: Weights | None) -> Policy:
    """The solver of this kind. Where groups are not ages, the frailest count as the oldest."""
    if kind in ("random", "none"):
        urgency = np.zeros(len(roster.groups))
    elif kind == "oldest-first" and roster.ages:
        urgency = np.array(roster.ages, float)
    else:
        urgency = town.death
    levels, tier = np.unique(-urgency, return_inverse=True)
    queue = np.argsort(tier[town.group], kind="stable")
    tiers = 0 if kind == "none" else len(levels)
    starts = np.searchsorted(tier[town.group[queue]], np.arange(tiers + 1))
    ranking = {"risk": BY_RISK, "ppo": BY_NETWORK}.get(kind, UNRANKED)
    return Policy(ranking, Network.of(weights), tier, queue, starts)


@kernel
def give_doses(
    town: Town, outbreak: Outbreak, policy: Policy, exposure: Exposure, doses: int, key: int
) -> None:
    """Vaccinate up to `doses` people. They join `outbreak.changed` in order of priority."""
    if doses > 0 and policy.ranking != UNRANKED:
        count = survey(town, outbreak, exposure)
        if policy.ranking == BY_RISK:
            scores = _risks(town, exposure, count)
        else:
            scores = score(policy.network, describe(town, outbreak, exposure, count, doses, doses))
        doses -= _give_to_best(town, outbreak, exposure.people, scores, doses)

    for tier in range(len(policy.starts) - 1):
        waiting = 0
        for group in range(len(policy.tier)):
            waiting += outbreak.susceptible[group] * (policy.tier[group] == tier)
        first, size = policy.starts[tier], policy.starts[tier + 1] - policy.starts[tier]
        # Lots are drawn among the whole tier, so that every amount meets the same names in turn.
        lots, draw, enough = fold(key, tier), 0, doses >= waiting
        while doses > 0 and waiting > 0:
            person = policy.queue[first + (draw if enough else fold(lots, draw) % size)]
            draw += 1
            if outbreak.status[person] == SUSCEPTIBLE:
                vaccinate(town, outbreak, person)
                doses, waiting = doses - 1, waiting - 1


@kernel
def _risks(town: Town, exposure: Exposure, count: int) -> Floats:
    """The chance of being reached times the deaths at stake.

    What lies a contact further off counts half, because a later dose may still prevent it.
    """
    risks = np.empty(count)
    for k in range(count):
        own = town.fatality[town.group[exposure.people[k]], 0]
        risks[k] = (exposure.direct[k] + exposure.reach[k]) * (own + exposure.stake[k]) / 4
    return risks


@kernel
def _give_to_best(town: Town, outbreak: Outbreak, people: Array, scores: Floats, doses: int) -> int:
    """Vaccinate the highest scorers, by a heap sort that stops early. Returns how many."""
    count = len(scores)
    for root in range(count // 2 - 1, -1, -1):
        _sink(people, scores, root, count)
    given = min(doses, count)
    for last in range(count - 1, count - 1 - given, -1):
        vaccinate(town, outbreak, people[0])
        people[0], scores[0] = people[last], scores[last]
        _sink(people, scores, 0, last)
    return given


@kernel
def _sink(people: Array, scores: Floats, at: int, size: int) -> None:
    """Restore the heap below `at`. Equal scores go by number, so the order of rows is no matter."""
    person, score = people[at], scores[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += (scores[child + 1], people[child + 1]) > (scores[child], people[child])
        if (score, person) > (scores[child], people[child]):
            break
        people[at], scores[at] = people[child], scores[child]
        at = child
    people[at], scores[at] = person, score
