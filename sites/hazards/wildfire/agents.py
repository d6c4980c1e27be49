"""The wildfire as a Mesa model: the readable twin of the kernels in `model`.

Given the same keys and routes, the two take the same course.
"""

from collections.abc import Iterable

import mesa

from coordinator.arrays import Array
from sites.hazards.wildfire.model import (
    BURNING,
    BURNT,
    DIRECTIONS,
    DRAWS,
    EXTINGUISHED,
    HEALTHY,
    NOWHERE,
    Land,
)
from sites.keys import uniform


class Flame(mesa.Agent):  # type: ignore[misc]
    """The fire in one cell."""

    def __init__(self, model: "Forest", cell: int) -> None:
        super().__init__(model)
        self.place = cell
        model.status[cell] = BURNING
        model.flames[cell] = self

    def spread(self, key: int) -> None:
        land = self.model.land
        for direction, (south, east) in enumerate(DIRECTIONS):
            neighbour = self.place + south * land.width + east
            chance = float(land.calm[self.place, direction]) * land.wind[direction]
            draw = uniform(key, DRAWS * self.place + direction)
            if self.model.status[neighbour] == HEALTHY and draw < chance:
                Flame(self.model, neighbour)

    def dwindle(self, key: int) -> None:
        if uniform(key, DRAWS * self.place + DRAWS - 1) < self.model.land.burnout:
            self.end(BURNT)

    def end(self, status: int) -> None:
        self.model.status[self.place] = status
        del self.model.flames[self.place]
        self.remove()


class Crew(mesa.Agent):  # type: ignore[misc]
    """Firefighters, who put out each cell that they enter."""

    def __init__(self, model: "Forest", cell: int) -> None:
        super().__init__(model)
        self.place = cell

    def walk(self, route: Iterable[int]) -> None:
        for cell in route:
            self.place = cell
            if cell in self.model.flames:
                self.model.flames[cell].end(EXTINGUISHED)


class Forest(mesa.Model):  # type: ignore[misc]
    """The bordered map `status`, with an agent for each burning cell and each crew."""

    def __init__(self, land: Land, status: Array, crews: Iterable[int]) -> None:
        super().__init__(rng=0)  # unused: every draw is keyed
        self.land, self.status = land, status.flatten()
        self.flames: dict[int, Flame] = {}
        for cell in (self.status == BURNING).nonzero()[0].tolist():
            Flame(self, cell)
        self.crews = [Crew(self, cell) for cell in crews]

    def step(self, routes: list[list[int]], key: int) -> None:
        """There is a crew for each route, which walks it. Then the fire spreads and burns out."""
        while len(self.crews) > len(routes):
            self.crews.pop().remove()
        while len(self.crews) < len(routes):
            self.crews.append(Crew(self, self.arrival()))
        for crew, route in zip(self.crews, routes, strict=True):
            crew.walk(route)
        flames = self.agents.select(agent_type=Flame)  # not those that they are about to light
        flames.do("spread", key)
        flames.do("dwindle", key)

    def arrival(self) -> int:
        """The base, or else the burning cell that is furthest upwind."""
        if self.land.base != NOWHERE:
            return self.land.base
        width, (south, east) = self.land.width, self.land.upwind
        return max(sorted(self.flames), key=lambda at: at // width * south + at % width * east)
