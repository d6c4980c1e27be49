"""How the epidemic moves: equations (29) and (30) of the NUM paper, with dt = 1.

In (29), each pair of neighbours meets by a draw of its own, e_pk. In (30), a dose acts first, a
susceptible person falls ill on meeting anyone infected, and an infected one may die or recover.

The code never draws e_pk. Each person has one draw a step, and falls ill if it is below the chance
that any of their contacts transmits, 1 − Π(1 − w_pk). That is the law of one draw for each contact,
but two worlds that share the draws then disagree about a person as seldom as their two chances
allow. For someone who is ill, the same draw decides among death, recovery and another step.

A dose protects fully or not at all. Which of the two is never drawn in advance, since look-ahead
would see it. The state has the chance that the dose failed, given the exposure escaped so far.

Unless infection comes from outside, a step visits only the ill and the people next to them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Array, Bools, Floats, Ints
from sites.compiled import in_place_kernel
from sites.hazards.epidemic.town import Town
from sites.keys import uniform

STATUSES = ("susceptible", "infected", "recovered", "vaccinated", "dead")
SUSCEPTIBLE, INFECTED, RECOVERED, VACCINATED, DEAD = range(5)
ILL, FRONT, CHANGED = range(3)
HOME, INFECTIOUS = range(2)


class Outbreak(NamedTuple):
    """A state with the indexes that make it quick to step. Kernels change it in place."""

    status: Array  # (people,)
    days: Array  # (people,) steps that an infected person has been ill; otherwise 0
    pressure: Floats  # (people,) the summed hazard of their contacts with the infected
    susceptible: Ints  # (groups,) how many
    ill: Array
    front: Array  # all who can be infected and are under pressure, and some who were
    changed: Array  # all whom `rewind` must restore, some of them twice
    sizes: Ints  # how much of `ill`, `front` and `changed` is filled
    in_front: Bools  # (people,)
    unprotected: Floats  # (people,) for the vaccinated, the chance that their dose failed
    first_status: Array
    first_unprotected: Floats
    mixing: Floats  # this step's share of contacts at HOME, and the INFECTIOUS share met outside


def arrange(town: Town, status: Array, days: Array, unprotected: Floats | None = None) -> Outbreak:
    """Index a copy of this state, in a town that does not mix with others."""
    people = len(status)
    unprotected = np.zeros(people) if unprotected is None else np.array(unprotected, float)
    outbreak = Outbreak(
        status=status.astype(np.int8),
        days=np.zeros(people, np.int32),
        pressure=np.zeros(people),
        susceptible=np.bincount(town.group[status == SUSCEPTIBLE], minlength=len(town.death)),
        ill=np.empty(people, np.uint32),
        front=np.empty(people + 1, np.uint32),
        changed=np.empty(2 * people + 2, np.uint32),
        sizes=np.zeros(3, np.int64),
        in_front=np.zeros(people, bool),
        unprotected=unprotected,
        first_status=status.astype(np.int8),
        first_unprotected=unprotected.copy(),
        mixing=np.array([1.0, 0.0]),
    )
    rewind(town, outbreak, cases_in(status, days))
    return outbreak


def state_of(town: Town, status: Array, days: Array, unprotected: Floats) -> dict[str, Array]:
    """A site's state. With a perfect vaccine, it has no need of `unprotected`."""
    state = {"status": status, "days": days}
    if town.efficacy < 1:
        state["unprotected"] = np.where(status == VACCINATED, unprotected, 0.0)
    return state


def cases_in(status: Array, days: Array) -> Ints:
    """A row of (person, days ill) for each infected person."""
    people = np.flatnonzero(status == INFECTED)
    return np.column_stack([people, days[people]])


@in_place_kernel
def rewind(town: Town, outbreak: Outbreak, cases: Ints) -> None:
    """Undo all that has happened since `arrange`, and start from these cases."""
    for person in outbreak.front[: outbreak.sizes[FRONT]]:
        outbreak.in_front[person] = False
    for person in outbreak.changed[: outbreak.sizes[CHANGED]]:
        first = outbreak.first_status[person]
        if first == SUSCEPTIBLE and outbreak.status[person] != SUSCEPTIBLE:
            outbreak.susceptible[town.group[person]] += 1
        outbreak.status[person] = first
        outbreak.unprotected[person] = outbreak.first_unprotected[person]
    for person in outbreak.ill[: outbreak.sizes[ILL]]:
        outbreak.days[person] = 0
        for contact in range(town.starts[person], town.starts[person + 1]):
            outbreak.pressure[town.neighbour[contact]] = 0.0
    outbreak.sizes[ILL], outbreak.sizes[FRONT], outbreak.sizes[CHANGED] = len(cases), 0, 0
    for k in range(len(cases)):
        person = cases[k, 0]
        outbreak.ill[k] = person
        outbreak.status[person] = INFECTED
        outbreak.days[person] = min(cases[k, 1], len(town.recovery) - 1)
    _expose(town, outbreak, 0)


@in_place_kernel
def vaccinate(town: Town, outbreak: Outbreak, person: int) -> None:
    """Give a susceptible person a dose, which acts at once."""
    outbreak.status[person] = VACCINATED
    outbreak.unprotected[person] = 1 - town.efficacy
    outbreak.susceptible[town.group[person]] -= 1
    outbreak.changed[outbreak.sizes[CHANGED]] = person
    outbreak.sizes[CHANGED] += 1


@in_place_kernel
def is_open(importation: float, infectious: float) -> bool:
    """Whether infection can come from outside the town in this step."""
    return importation > 0 or infectious > 0


@in_place_kernel
def advance(town: Town, outbreak: Outbreak, key: int) -> int:
    """The ill infect others, and then die, recover or stay ill. Returns the deaths."""
    caught = _transmit(town, outbreak, key)
    status, days, pressure, ill = outbreak.status, outbreak.days, outbreak.pressure, outbreak.ill
    were_ill = outbreak.sizes[ILL]
    deaths = kept = 0
    for k in range(were_ill):
        person = ill[k]
        draw, death = uniform(key, person), town.death[town.group[person]]
        if draw >= death + (1 - death) * town.recovery[days[person]] and (
            days[person] < len(town.recovery) - 1
        ):
            days[person] += 1
            ill[kept] = person
            kept += 1
            continue
        deaths += draw < death
        status[person] = DEAD if draw < death else RECOVERED
        days[person] = 0
        for contact in range(town.starts[person], town.starts[person + 1]):
            pressure[town.neighbour[contact]] -= town.hazard[contact]

    for k in range(caught):
        ill[kept + k] = ill[were_ill + k]
    outbreak.sizes[ILL] = kept
    if caught:
        fall_ill(town, outbreak, caught)
    return deaths


@in_place_kernel
def _transmit(town: Town, outbreak: Outbreak, key: int) -> int:
    """Put those who catch it in `ill`, behind the ill. Returns how many they are."""
    status, pressure, front = outbreak.status, outbreak.pressure, outbreak.front
    unprotected, sizes = outbreak.unprotected, outbreak.sizes
    home, infectious = outbreak.mixing[HOME], outbreak.mixing[INFECTIOUS]
    everyone = is_open(town.importation, infectious)
    caught = kept = 0
    for k in range(len(status) if everyone else sizes[FRONT]):
        person: Any = np.uint32(k) if everyone else front[k]
        dosed = status[person] == VACCINATED and unprotected[person] > 0
        stays = (status[person] == SUSCEPTIBLE or dosed) and (everyone or pressure[person] > 0)
        if stays:
            draw, hazard = uniform(key, person), home * pressure[person]
            if everyone:
                hazard += infectious * town.strength[person] + town.importation
            if dosed:
                failed, chance = unprotected[person], -math.expm1(-hazard)
                stays = draw >= failed * chance
                after = failed * (1 - chance) / (1 - failed * chance) if stays else failed
                unprotected[person] = min(after, failed)  # Bayes' rule; rounding must not raise it
                if after < failed == outbreak.first_unprotected[person]:
                    outbreak.changed[sizes[CHANGED]] = person
                    sizes[CHANGED] += 1
            else:
                # 1 − exp(−x) ≤ x, so the first test spares most people the exponential.
                stays = draw >= hazard or draw >= -math.expm1(-hazard)
            if not stays:
                outbreak.ill[sizes[ILL] + caught] = person
                caught += 1
        if stays and pressure[person] > 0:
            front[kept] = person
            kept += 1
        else:
            outbreak.in_front[person] = False
    sizes[FRONT] = kept
    return caught


@in_place_kernel
def fall_ill(town: Town, outbreak: Outbreak, count: int) -> None:
    """Infect the people who stand in `ill` behind the ill, so many of them."""
    sizes, first = outbreak.sizes, outbreak.sizes[ILL]
    for k in range(first, first + count):
        person = outbreak.ill[k]
        outbreak.susceptible[town.group[person]] -= outbreak.status[person] == SUSCEPTIBLE
        outbreak.status[person] = INFECTED
        outbreak.changed[sizes[CHANGED]] = person
        sizes[CHANGED] += 1
    sizes[ILL] += count
    _expose(town, outbreak, first)


@in_place_kernel
def _expose(town: Town, outbreak: Outbreak, first: int) -> None:
    """Put pressure on the contacts of `ill[first:]`."""
    size = outbreak.sizes[FRONT]
    also = VACCINATED if town.efficacy < 1 else SUSCEPTIBLE
    for k in range(first, outbreak.sizes[ILL]):
        person = outbreak.ill[k]
        for contact in range(town.starts[person], town.starts[person + 1]):
            other = town.neighbour[contact]
            outbreak.pressure[other] += town.hazard[contact]
            # Without a branch, which could not be predicted. `front` has room for one more.
            status = outbreak.status[other]
            joins = ((status == SUSCEPTIBLE) | (status == also)) & (not outbreak.in_front[other])
            outbreak.front[size] = other
            outbreak.in_front[other] |= joins
            size += joins
    outbreak.sizes[FRONT] = size


@in_place_kernel
def susceptibility(outbreak: Outbreak, person: int) -> float:
    """The chance that this person can be infected."""
    if outbreak.status[person] == VACCINATED:
        return float(outbreak.unprotected[person])
    return 1.0 if outbreak.status[person] == SUSCEPTIBLE else 0.0


@in_place_kernel
def expected_deaths(town: Town, outbreak: Outbreak) -> float:
    """How many of those who are ill now will die of it, on average."""
    total = 0.0
    for person in outbreak.ill[: outbreak.sizes[ILL]]:
        total += town.fatality[town.group[person], outbreak.days[person]]
    return total
