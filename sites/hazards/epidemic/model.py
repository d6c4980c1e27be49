"""How the epidemic moves. A step visits only the ill and the susceptible people next to them.

Each person has one draw a step. Someone susceptible falls ill if it is below the chance that any
of their contacts transmits. That is the law of one draw for each contact, but two worlds that share
the draws then disagree about a person as seldom as their two chances allow.
"""

import math
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Bools, Floats, Ints
from sites.compiled import kernel
from sites.hazards.epidemic.town import Town
from sites.keys import uniform

STATUSES = ("susceptible", "infected", "recovered", "vaccinated", "dead")
SUSCEPTIBLE, INFECTED, RECOVERED, VACCINATED, DEAD = range(5)
ILL, FRONT, CHANGED = range(3)


class Outbreak(NamedTuple):
    """A state with the indexes that make it quick to step. Kernels change it in place."""

    status: Array  # (people,)
    days: Array  # (people,) steps that an infected person has been ill; otherwise 0
    pressure: Floats  # (people,) the summed hazard of their contacts with the infected
    susceptible: Ints  # (groups,) how many
    ill: Array
    front: Array  # all who are susceptible and under pressure, and some who were
    changed: Array  # all who stopped being susceptible, for `rewind`
    sizes: Ints  # how much of `ill`, `front` and `changed` is filled
    in_front: Bools  # (people,)


def arrange(town: Town, status: Array, days: Array) -> Outbreak:
    """Index a copy of this state."""
    people = len(status)
    ill, front, changed = np.empty((3, people), np.uint32)
    outbreak = Outbreak(
        status=status.astype(np.int8),
        days=np.zeros(people, np.int32),
        pressure=np.zeros(people),
        susceptible=np.bincount(town.group[status == SUSCEPTIBLE], minlength=len(town.death)),
        ill=ill,
        front=front,
        changed=changed,
        sizes=np.zeros(3, np.int64),
        in_front=np.zeros(people, bool),
    )
    rewind(town, outbreak, cases_in(status, days))
    return outbreak


def cases_in(status: Array, days: Array) -> Ints:
    """A row of (person, days ill) for each infected person."""
    people = np.flatnonzero(status == INFECTED)
    return np.column_stack([people, days[people]])


@kernel
def rewind(town: Town, outbreak: Outbreak, cases: Ints) -> None:
    """Undo all that has happened since `arrange`, and start from these cases."""
    for person in outbreak.front[: outbreak.sizes[FRONT]]:
        outbreak.in_front[person] = False
    for person in outbreak.changed[: outbreak.sizes[CHANGED]]:
        outbreak.status[person] = SUSCEPTIBLE
        outbreak.susceptible[town.group[person]] += 1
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


@kernel
def vaccinate(town: Town, outbreak: Outbreak, person: int) -> None:
    """Make a susceptible person immune, at once."""
    outbreak.status[person] = VACCINATED
    outbreak.susceptible[town.group[person]] -= 1
    outbreak.changed[outbreak.sizes[CHANGED]] = person
    outbreak.sizes[CHANGED] += 1


@kernel
def advance(town: Town, outbreak: Outbreak, key: int) -> int:
    """The ill infect others, and then die, recover or stay ill. Returns the deaths."""
    status, days, pressure, susceptible, ill, front, changed, sizes, in_front = outbreak
    first_new, kept = sizes[CHANGED], 0
    for k in range(sizes[FRONT]):
        person = front[k]
        if status[person] == SUSCEPTIBLE and pressure[person] > 0:
            draw = uniform(key, person)
            # 1 − exp(−x) ≤ x, so the first test spares most people the exponential.
            if draw >= pressure[person] or draw >= -math.expm1(-pressure[person]):
                front[kept] = person
                kept += 1
                continue
            changed[sizes[CHANGED]] = person
            sizes[CHANGED] += 1
        in_front[person] = False
    sizes[FRONT] = kept

    deaths = kept = 0
    for k in range(sizes[ILL]):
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

    sizes[ILL] = kept
    for k in range(first_new, sizes[CHANGED]):
        person = changed[k]
        status[person] = INFECTED
        susceptible[town.group[person]] -= 1
        ill[sizes[ILL]] = person
        sizes[ILL] += 1
    if sizes[ILL] > kept:
        _expose(town, outbreak, kept)
    return deaths


@kernel
def _expose(town: Town, outbreak: Outbreak, first: int) -> None:
    """Put pressure on the contacts of `ill[first:]`."""
    size = outbreak.sizes[FRONT]
    for k in range(first, outbreak.sizes[ILL]):
        person = outbreak.ill[k]
        for contact in range(town.starts[person], town.starts[person + 1]):
            other = town.neighbour[contact]
            outbreak.pressure[other] += town.hazard[contact]
            # Without a branch, which could not be predicted. Someone is ill, so there is room.
            joins = (outbreak.status[other] == SUSCEPTIBLE) & (not outbreak.in_front[other])
            outbreak.front[size] = other
            outbreak.in_front[other] |= joins
            size += joins
    outbreak.sizes[FRONT] = size


@kernel
def expected_deaths(town: Town, outbreak: Outbreak) -> float:
    """How many of those who are ill now will die of it, on average."""
    total = 0.0
    for person in outbreak.ill[: outbreak.sizes[ILL]]:
        total += town.fatality[town.group[person], outbreak.days[person]]
    return total
