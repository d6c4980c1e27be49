"""Who is near the infection, how likely they are to fall ill, and at what cost."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Bools, Floats
from sites.compiled import in_place_kernel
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

_FEW = 2_048  # people near the infection, whose contacts fit the processor's cache in any order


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
    caught: Floats  # (people,) `direct` by person during a survey, and otherwise zero
    listed: Bools  # (people,) who awaits their row's figures; nobody, between surveys

    @classmethod
    def blank(cls, people: int) -> "Exposure":
        listing = np.zeros(people + 1, np.uint32)  # with room to write one who is not kept
        direct, reach, onward, stake, caught = np.zeros((5, people))
        row, listed = np.zeros(people, np.uint32), np.zeros(people, bool)
        return cls(listing, row, direct, reach, onward, stake, caught, listed)


@in_place_kernel
def passing(hazard: float, steps: float) -> float:
    """Roughly, the chance that a contact transmits during an illness of this mean length."""
    return hazard * steps / (1 + hazard * steps)


@in_place_kernel
def survey(town: Town, outbreak: Outbreak, exposure: Exposure) -> int:
    """Fill `exposure` for the susceptible within two contacts. Returns how many they are.

    Where infection comes from outside, they are all the susceptible, and it is taken to keep
    coming for as long as an illness lasts.
    """
    people, row, caught = exposure.people, exposure.row, exposure.caught
    status, everyone = outbreak.status, is_open(town.importation, outbreak.mixing[INFECTIOUS])
    # Contacts are stored by person, so many people are visited far sooner in that order.
    in_order = everyone or outbreak.sizes[FRONT] > max(_FEW, len(status) // 32)
    near = 0
    for k in range(len(status) if in_order else outbreak.sizes[FRONT]):
        person = np.uint32(k) if in_order else outbreak.front[k]
        people[near], row[person] = person, near
        near += (status[person] == SUSCEPTIBLE) & (everyone | (outbreak.pressure[person] > 0))

    count = _first_contacts(town, outbreak, exposure, near)
    home, group = outbreak.mixing[HOME], town.group
    for visit in range(len(status) if in_order else count):
        person = np.uint32(visit) if in_order else people[visit]
        if not exposure.listed[person]:
            continue
        spared, cases, deaths = 1 - caught[person], 0.0, town.fatality[group[person], 0]
        steps = town.remaining[group[person], 0]
        for contact in range(np.uint64(town.starts[person]), np.uint64(town.starts[person + 1])):
            # Without a branch, which could not be predicted: the others count for exactly nothing.
            other, hazard = town.neighbour[contact], home * town.hazard[contact]
            spared *= 1 - caught[other] * passing(hazard, town.remaining[group[other], 0])
            infects = (1 - caught[other]) * passing(hazard, steps) * (status[other] == SUSCEPTIBLE)
            cases += infects
            deaths += infects * town.fatality[group[other], 0]
        k = row[person]
        exposure.direct[k], exposure.reach[k] = caught[person], 1 - spared
        exposure.onward[k], exposure.stake[k] = cases, deaths
        exposure.listed[person] = False
    for k in range(near):
        caught[people[k]] = 0.0
    return count


@in_place_kernel
def _first_contacts(town: Town, outbreak: Outbreak, exposure: Exposure, near: int) -> int:
    """Set `caught` for the first `near` people, and list their susceptible contacts behind them."""
    people, listed, status = exposure.people, exposure.listed, outbreak.status
    home, infectious = outbreak.mixing[HOME], outbreak.mixing[INFECTIOUS]
    for k in range(near):
        listed[people[k]] = True
    count = near
    for k in range(near):
        person, total = people[k], 0.0
        for contact in range(np.uint64(town.starts[person]), np.uint64(town.starts[person + 1])):
            other = town.neighbour[contact]
            steps = town.remaining[town.group[other], np.uint32(outbreak.days[other])]
            total += town.hazard[contact] * steps * (status[other] == INFECTED)
            joins = (status[other] == SUSCEPTIBLE) & (not listed[other])
            people[count] = other
            listed[other] |= joins
            count += joins
        outside = infectious * town.strength[person] + town.importation
        exposure.caught[person] = -math.expm1(-home * total - outside * town.illness)
    for k in range(near, count):
        exposure.row[people[k]] = k
    return count
