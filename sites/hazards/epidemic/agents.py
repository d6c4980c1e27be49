"""The epidemic as a Mesa model: the readable twin of the kernels in `model`.

Given the same keys, the two take the same course.
"""

from collections.abc import Iterable
from math import expm1

import mesa
import numpy as np

from sites.adapters.mesa_memory import release
from sites.hazards.epidemic.model import DEAD, INFECTED, RECOVERED, SUSCEPTIBLE, VACCINATED
from sites.hazards.epidemic.town import Town
from sites.keys import uniform
from sites.simulation import State


class Person(mesa.Agent):  # type: ignore[misc]
    """Someone with contacts, a chance of death for each step of illness, and a status."""

    def __init__(self, model: "Community", number: int, death: float, status: int, days: int):
        super().__init__(model)
        self.number, self.death, self.status, self.days = number, death, status, days
        self.contacts: dict[Person, float] = {}  # the hazard of each
        self.caught_it = False

    def meet_contacts(self, key: int) -> None:
        hazard = sum(h for other, h in self.contacts.items() if other.status == INFECTED)
        self.caught_it = uniform(key, self.number) < -expm1(-hazard)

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
        self.recovery = town.recovery.tolist()
        traits = town.death[town.group].tolist(), state["status"].tolist(), state["days"].tolist()
        self.people = [Person(self, n, *own) for n, own in enumerate(zip(*traits, strict=True))]
        for person, first, last in zip(self.people, town.starts, town.starts[1:], strict=False):
            others = (self.people[number] for number in town.neighbour[first:last])
            person.contacts = dict(zip(others, town.hazard[first:last].tolist(), strict=True))
        release(self)

    def step(self, vaccinated: Iterable[int], key: int) -> None:
        """Doses take effect; the ill infect others, then die, recover or stay ill."""
        for number in vaccinated:
            self.people[number].status = VACCINATED
        susceptible, ill = self.having(SUSCEPTIBLE), self.having(INFECTED)
        susceptible.do("meet_contacts", key)
        ill.do("suffer", key)
        susceptible.do("fall_ill")

    def having(self, status: int) -> mesa.agent.AgentSet:
        return self.agents.select(lambda person: person.status == status)

    def state(self) -> State:
        return {
            "status": np.array([person.status for person in self.people], np.int8),
            "days": np.array([person.days for person in self.people], np.int32),
        }
