"""The fire under its policy, as a site in the market."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.adapters.mesa_memory import release
from sites.compiled import kernel
from sites.files.maps.places import places
from sites.files.maps.terrain import observed_fire
from sites.files.maps.wind import WindUnit
from sites.files.maps.wind_shifts import Wind, next_wind, observed_wind, opening_wind, winds_ahead
from sites.hazards.compiled_site import CompiledSite
from sites.hazards.wildfire.landscape import Landscape, make_landscape
from sites.hazards.wildfire.model import (
    BARE,
    BORDER,
    BURNING,
    BURNT,
    CREWS,
    DIRECTIONS,
    EXTINGUISHED,
    HEALTHY,
    NOWHERE,
    Fire,
    Land,
    advance,
    make_fire,
    rewind,
    set_crews,
)
from sites.hazards.wildfire.network import FORMAT, SHIPPED, Network
from sites.hazards.wildfire.outlook import expected_loss
from sites.hazards.wildfire.policy import Policy, work
from sites.hazards.wildfire.routing import MOVES, TARGETS, TURN, Routing, make_routing
from sites.hazards.wildfire.settings import MAX_CREWS, Wildfire
from sites.keys import fold
from sites.learning.weights import Ppo
from sites.reporting import Reporting, of_fire
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Picture, State, Step, copied, whole_units

_SPREAD, _LOTS = range(2)  # the purposes of a step's draws
_LEGEND = (
    ("healthy", "#b7d3a8"),
    ("burning", "#e4572e"),
    ("burnt", "#3b3b3b"),
    ("extinguished", "#8fb8de"),
    ("cannot burn", "#d9d4c7"),
)


@dataclass(frozen=True, eq=False)
class WildfireSite(CompiledSite):
    """The state is the map `cells`, the `crews` (row, column) and the `wind` (m/s, bearing).

    If the wind is forecast to shift, it also has the `shifts` that are still to come.
    """

    landscape: Landscape
    policy: Policy
    wind: Wind  # at the start
    engine: str
    wind_unit: WindUnit | None = None  # of observed speeds
    cell_cost: float | None = None  # if it is the same for all

    whole = True

    @property
    def cell_size(self) -> float | None:
        """The side of a cell on the ground, in metres, if it is known."""
        return self.landscape.ground.cell_size

    def start(self, key: int) -> State:
        cells = np.where(self.landscape.ground.factor > 0, HEALTHY, BARE).astype(np.int8)
        cells.flat[self.landscape.outbreak] = BURNING
        return {"cells": cells, "crews": np.zeros((0, 2), np.int64), **copied(dict(self.wind))}

    def step(self, state: State, award: Floats, key: int) -> Step:
        land, fire, routes = self._route(state, award, key)
        if self.engine == "mesa":
            status, crews = self._mesa_step(state, land, routes, fold(key, _SPREAD))
        else:
            advance(land, fire, fold(key, _SPREAD))
            status, crews = fire.status, fire.crews[: len(routes)]
        cells = self.landscape.crop(status).copy()
        loss = self.landscape.cost[(state["cells"] == HEALTHY) & (cells != HEALTHY)].sum()
        after = {**state, "cells": cells, "crews": self.landscape.places(crews)} | next_wind(state)
        return Step(after, float(loss), np.array([len(crews)], float))

    def need(self, state: State) -> float:
        return float(np.count_nonzero(state["cells"] == BURNING))

    def num_ics_hectares(self) -> float | None:
        burnable = np.count_nonzero(self.landscape.ground.factor > 0)
        return None if self.cell_size is None else burnable * self.cell_size**2 / 1e4

    def num_ics_reporting(self) -> Reporting:
        unit, size = ("hectares", self.cell_size**2 / 1e4) if self.cell_size else ("cells", 1.0)
        burnt = "burning", "burnt", "extinguished"
        return of_fire(unit, size, self.cell_cost, burnt, curves=("burning",))

    def initial_loss(self, state: State) -> float:
        return float(self.landscape.cost[state["cells"] != HEALTHY].sum())

    def pending_loss(self, state: State) -> float:
        return expected_loss(*self.arrange(state, 0), self.healthy_cost(state))

    def _roll_out(
        self, state: State, amounts: Floats, keys: Ints, steps: int, discount: float, spent: Floats
    ) -> tuple[Floats, Floats]:
        crews = whole_units(amounts, MAX_CREWS)
        land, fire = self.arrange(state, crews.max(initial=0))
        losses, pending = _rollouts(
            land,
            self._shifts(state, steps),
            self.arrange(state, 0)[1],
            fire,
            make_routing(land, fire),
            *self.policy,
            self.healthy_cost(state),
            crews,
            keys,
            steps,
            discount,
            spent,
        )
        return losses, discount**steps * pending

    def counts(self, state: State) -> dict[str, float]:
        counts = np.bincount(state["cells"].ravel(), minlength=BARE)
        return {_LEGEND[status][0]: float(counts[status]) for status in range(BARE)}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        """An action for each crew's start (`move` 0) and for each cell that it enters."""
        land, _, routes = self._route(state, award, key)
        _, fire = self.arrange(state, len(routes))
        set_crews(land, fire, len(routes))
        burning, actions = set(np.flatnonzero(fire.status == BURNING).tolist()), []
        walks = [[int(fire.crews[crew]), *route] for crew, route in enumerate(routes)]
        described = iter(self._describe([cell for walk in walks for cell in walk]))
        for crew, walk in enumerate(walks):
            for move, cell in enumerate(walk):
                puts_out = move > 0 and cell in burning
                if puts_out:
                    burning.remove(cell)
                place = next(described)
                actions.append({"crew": crew + 1, "move": move, **place, "puts_out": puts_out})
        burnable = np.pad(state["cells"] != BARE, 1)
        edges = sum(np.sum(burnable & np.roll(burnable, way, (0, 1))) for way in DIRECTIONS)
        return {
            "nodes": state["cells"].size,
            "edges": int(edges),
            "actions": actions,
            "notes": _turnover(len(state["crews"]), len(routes)),
            "cautions": [],
        }

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        ground, cells, crews = self.landscape.ground, state["cells"].copy(), state["crews"]
        burning, burnt = observed_fire(ground, observed)
        if "burning" in observed:
            cells[cells == BURNING] = BURNT
        if "burnt" in observed:
            cells[(cells == BURNT) | (cells == EXTINGUISHED)] = HEALTHY
        cells.flat[burning] = BURNING
        cells.flat[burnt[cells.flat[burnt] != BARE]] = BURNT  # a scar's outline may take in a lake
        if "crews" in observed:
            stands = ground.cells(observed["crews"], "crews")
            crews = np.column_stack(divmod(stands, cells.shape[1]))
        wind = observed_wind(state, observed, self.wind_unit)
        return state | {"cells": cells, "crews": crews, "wind": wind}

    def picture(self, state: State) -> Picture:
        marks = state["crews"][:, 0] * state["cells"].shape[1] + state["crews"][:, 1]
        return Picture("Fire and crews", state["cells"].astype(float), _LEGEND, marks=marks)

    def arrange(self, state: State, room: int) -> tuple[Land, Fire]:
        """A state as the kernels take it, with room for so many crews."""
        fire = make_fire(_bordered(state), self.landscape.indices(state["crews"]), room)
        return self.landscape.land(*state["wind"].tolist()), fire

    def healthy_cost(self, state: State) -> float:
        """All that can still be lost."""
        return float(self.landscape.cost.sum(where=state["cells"] == HEALTHY))

    def _shifts(self, state: State, steps: int) -> Floats:
        """The steps until each shift, its 8 of `wind` and its 2 of `upwind`. Shape (shifts, 11)."""
        ahead = winds_ahead(state, steps)
        lands = [(at, self.landscape.land(*wind.tolist())) for at, wind in ahead]
        return np.reshape([(at, *land.wind, *land.upwind) for at, land in lands], (-1, 11))

    def _route(self, state: State, award: Floats, key: int) -> tuple[Land, Fire, list[list[int]]]:
        """The fire after the crews' work, and the cells that each crew entered."""
        crews = int(whole_units(award, MAX_CREWS)[0])
        land, fire = self.arrange(state, crews)
        routing = make_routing(land, fire)
        work(land, fire, routing, *self.policy, crews, fold(key, _LOTS))
        routes = routing.routes[: fire.sizes[CREWS]]
        return land, fire, [route[route != NOWHERE].tolist() for route in routes]

    def _mesa_step(
        self, state: State, land: Land, routes: list[list[int]], key: int
    ) -> tuple[Array, Ints]:
        from sites.hazards.wildfire.agents import Forest  # Mesa is slow to import

        forest = Forest(land, _bordered(state), self.landscape.indices(state["crews"]).tolist())
        forest.step(routes, key)
        release(forest)
        return forest.status, np.array([crew.place for crew in forest.crews], np.int64)

    def _describe(self, cells: list[int]) -> list[dict[str, float]]:
        raster = self.landscape.ground.raster
        rows, columns = self.landscape.places(np.array(cells, np.int64)).T
        return places(raster, rows * raster.values.shape[1] + columns)


def build_site(model: Wildfire, solver: SolverSettings, context: SiteContext) -> WildfireSite:
    """`Hazard.build`. A generated map comes from the key."""
    context.check_one_resource("crews")
    if isinstance(solver, Ppo):
        policy = Policy.learned(FORMAT.load(solver.weights or SHIPPED))
    else:
        policy = Policy.rule(solver.kind)
    wind = opening_wind(model, context)
    landscape = make_landscape(model, context.key)
    return WildfireSite(
        landscape,
        policy,
        wind,
        model.engine,
        model.wind_unit,
        model.cost if isinstance(model.cost, float) else None,
    )


def _bordered(state: State) -> Array:
    return np.pad(state["cells"], BORDER, constant_values=BARE)


def _turnover(before: int, after: int) -> list[str]:
    first, last = min(before, after) + 1, max(before, after)
    verb = "arrive" if after > before else "leave"
    if first == last:
        return [f"Crew {first} {verb}s."]
    return [f"Crews {first} to {last} {verb}."] if first < last else []


@kernel
def _in_wind(land: Land, shift: Floats) -> Land:
    wind = shift[1], shift[2], shift[3], shift[4], shift[5], shift[6], shift[7], shift[8]
    upwind = shift[9], shift[10]
    return Land(land.width, land.calm, wind, upwind, land.cost, land.burnout, land.speed, land.base)


@kernel
def _rollouts(
    present: Land,
    shifts: Floats,
    start: Fire,
    fire: Fire,
    routing: Routing,
    kind: int,
    network: Network | None,
    healthy_cost: float,
    crews: Ints,
    keys: Ints,
    steps: int,
    discount: float,
    spent: Floats,
) -> tuple[Floats, Floats]:
    """The loss, and the undiscounted pending loss. It works in `fire`, a copy of `start`."""
    losses, pending = np.zeros((len(crews), len(keys))), np.zeros((len(crews), len(keys)))
    last = crews.shape[1] - 1
    for row in range(len(crews)):
        for column in range(len(keys)):
            land, shifted, left, factor = present, 0, healthy_cost, 1.0
            for t in range(steps):
                key, award = fold(keys[column], t), crews[row, min(t, last)]
                work(land, fire, routing, kind, network, award, fold(key, _LOTS))
                # No crew moves if the fire could ignite nothing when the step began.
                if t < spent.shape[2] and routing.counters[TURN] + routing.counters[MOVES] > 0:
                    spent[row, column, t] = fire.sizes[CREWS]
                loss = advance(land, fire, fold(key, _SPREAD))
                losses[row, column] += factor * loss
                left -= loss
                factor *= discount
                if shifted < len(shifts) and shifts[shifted, 0] == t + 1:
                    land, shifted = _in_wind(land, shifts[shifted]), shifted + 1
                if routing.counters[TARGETS] == 0:  # what still burns can ignite nothing
                    break
            pending[row, column] = expected_loss(land, fire, left)
            rewind(fire, start)
    return losses, pending
