"""Who is near the infection, how likely they are to fall ill, and at what cost."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats
from sites.compiled import kernel
from sites.hazards.epidemic.model import (
    FRONT,
    HOME,
    INFECTED,
    INFECTIOUS,
    SUSCEPTIBLE,
    Outbreak,
    is_open,
)
from sites.hazards.epidemic.town import Town


class Exposure(NamedTuple):
    """Working space that `survey` fills. Row k of each array is about `people[k]`.

    Every figure is summed over one person's contacts, in their fixed order, so it does not depend
    on the order of the rows.
    """

    people: Array
    row: Array  # (people,) the inverse of `people`; anything for those who are not listed
    direct: Floats  # the chance of catching it from someone who is ill now, or from outside
    reach: Floats  # the chance of that, or of catching it from someone whom they infect
    onward: Floats  # how many more people they would infect
    stake: Floats  # the deaths expected among themselves and those people

    @classmethod
    def blank(cls, people: int) -> "Exposure":
        return cls(np.zeros(people, np.uint32), np.zeros(people, np.uint32), *np.zeros((4, people)))


@kernel
def passing(hazard: float, steps: float) -> float:
    """Roughly, the chance that a contact transmits during an illness of this mean length."""
    return hazard * steps / (1 + hazard * steps)


@kernel
def survey(town: Town, outbreak: Outbreak, exposure: Exposure) -> int:
    """Fill `exposure` for the susceptible within two contacts. Returns how many they are.

    Where infection comes from outside, they are all the susceptible, and it is taken to keep
    coming for as long as an illness lasts.
    """
    people, row, direct, reach, onward, stake = exposure
    status, group = outbreak.status, town.group
    home, infectious = outbreak.mixing[HOME], outbreak.mixing[INFECTIOUS]
    everyone, near = is_open(town.importation, infectious), 0
    for k in range(len(status) if everyone else outbreak.sizes[FRONT]):
        person = np.uint32(k) if everyone else outbreak.front[k]
        if status[person] == SUSCEPTIBLE and (everyone or outbreak.pressure[person] > 0):
            people[near], row[person] = person, near
            near += 1

    count = near
    for k in range(near):
        total = 0.0
        for contact in range(town.starts[people[k]], town.starts[people[k] + 1]):
            other = town.neighbour[contact]
            if status[other] == INFECTED:
                total += town.hazard[contact] * town.remaining[group[other], outbreak.days[other]]
            elif status[other] == SUSCEPTIBLE and (
                row[other] >= count or people[row[other]] != other
            ):
                people[count], row[other], direct[count] = other, count, 0.0
                count += 1
        outside = infectious * town.strength[people[k]] + town.importation
        direct[k] = -math.expm1(-home * total - outside * town.illness)

    for k in range(count):
        person = people[k]
        spared, cases, deaths = 1 - direct[k], 0.0, town.fatality[group[person], 0]
        for contact in range(town.starts[person], town.starts[person + 1]):
            other, hazard = town.neighbour[contact], home * town.hazard[contact]
            if status[other] == SUSCEPTIBLE:
                caught = direct[row[other]] if everyone or outbreak.pressure[other] > 0 else 0.0
                spared *= 1 - caught * passing(hazard, town.remaining[group[other], 0])
                infects = (1 - caught) * passing(hazard, town.remaining[group[person], 0])
                cases += infects
                deaths += infects * town.fatality[group[other], 0]
        reach[k], onward[k], stake[k] = 1 - spared, cases, deaths
    return count
