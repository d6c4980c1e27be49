"""The epidemic as a Mesa model: the readable twin of the kernels in `model`.

Given the same keys, the two take the same course.
"""

from collections.abc import Iterable
from math import expm1

import mesa
import numpy as np

from sites.adapters.mesa_memory import release
from sites.hazards.epidemic.model import (
    DEAD,
    INFECTED,
    RECOVERED,
    SUSCEPTIBLE,
    VACCINATED,
    state_of,
)
from sites.hazards.epidemic.town import Town
from sites.keys import uniform
from sites.simulation import State


class Person(mesa.Agent):  # type: ignore[misc]
    """Someone with contacts, a chance of death for each step of illness, and a status."""

    def __init__(self, model: "Community", number: int, death: float, status: int, days: int):
        super().__init__(model)
        self.number, self.death, self.status, self.days = number, death, status, days
        self.contacts: dict[Person, float] = {}  # the hazard of each
        self.unprotected = 0.0  # once vaccinated, the chance that the dose failed
        self.caught_it = False

    def take_dose(self) -> None:
        self.status, self.unprotected = VACCINATED, 1 - self.model.town.efficacy

    def meet_contacts(self, key: int, home: float, infectious: float) -> None:
        nearby = sum(h for other, h in self.contacts.items() if other.status == INFECTED)
        outside = infectious * sum(self.contacts.values()) + self.model.town.importation
        chance = -expm1(-(home * nearby + outside))
        failed = self.unprotected if self.status == VACCINATED else 1.0
        self.caught_it = uniform(key, self.number) < failed * chance
        if self.status == VACCINATED and not self.caught_it:  # Bayes' rule
            self.unprotected = min(failed * (1 - chance) / (1 - failed * chance), failed)

    def suffer(self, key: int) -> None:
        draw, recovery = uniform(key, self.number), self.model.recovery
        if draw < self.death:
            self.status, self.days = DEAD, 0
        elif self.days >= len(recovery) - 1 or (
            draw < self.death + (1 - self.death) * recovery[self.days]
        ):
            self.status, self.days = RECOVERED, 0
        else:
            self.days += 1

    def fall_ill(self) -> None:
        if self.caught_it:
            self.status = INFECTED


class Community(mesa.Model):  # type: ignore[misc]
    """A town's people in this state."""

    def __init__(self, town: Town, state: State) -> None:
        super().__init__(rng=0)  # unused: every draw is keyed
        self.town, self.recovery = town, town.recovery.tolist()
        traits = town.death[town.group].tolist(), state["status"].tolist(), state["days"].tolist()
        self.people = [Person(self, n, *own) for n, own in enumerate(zip(*traits, strict=True))]
        for person, first, last in zip(self.people, town.starts, town.starts[1:], strict=False):
            others = (self.people[number] for number in town.neighbour[first:last])
            person.contacts = dict(zip(others, town.hazard[first:last].tolist(), strict=True))
        for person, chance in zip(self.people, state.get("unprotected", ()), strict=False):
            person.unprotected = float(chance)
        release(self)

    def step(self, vaccinated: Iterable[int], key: int, home: float, infectious: float) -> None:
        """Doses take effect; the ill infect others, then die, recover or stay ill."""
        for number in vaccinated:
            self.people[number].take_dose()
        well, ill = self.having(SUSCEPTIBLE, VACCINATED), self.having(INFECTED)
        well.do("meet_contacts", key, home, infectious)
        ill.do("suffer", key)
        well.do("fall_ill")

    def having(self, *statuses: int) -> mesa.agent.AgentSet:
        return self.agents.select(lambda person: person.status in statuses)

    def state(self) -> State:
        return state_of(
            self.town,
            np.array([person.status for person in self.people], np.int8),
            np.array([person.days for person in self.people], np.int32),
            np.array([person.unprotected for person in self.people]),
        )
