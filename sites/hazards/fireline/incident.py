"""One state of a fire, between the plain arrays that are stored and the kernels' form.

A stored state lists cells by their flat index on the site's map, so its size goes with the fire's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.hazards.fireline.behaviour.build import Conditions
from sites.hazards.fireline.behaviour.curves import Curves
from sites.hazards.fireline.crews import BY_RULE
from sites.hazards.fireline.landscape import Landscape
from sites.hazards.fireline.model import NOWHERE, Land, Start, Tactics
from sites.hazards.fireline.rollouts import Rollouts
from sites.simulation import State

_NO_CELLS = np.zeros(0, np.int64)
DIRECT_ATTACK = Tactics(_NO_CELLS, np.zeros(0), np.full(2, NOWHERE), np.zeros(2), BY_RULE)


@dataclass(frozen=True)
class Incident:
    """The fire, its crews' work and its weather, at the start of a step."""

    landscape: Landscape
    start: Start
    tactics: Tactics
    errors: Floats  # those of the last step, as `Errors.last`
    forecast: Conditions | None  # if one has been observed in place of the scenario's

    @classmethod
    def before_fire(cls, landscape: Landscape, step: int) -> Self:
        cells, hours = _NO_CELLS, np.zeros(0)
        start = Start(step, cells, np.zeros(0, np.int8), hours, cells, cells, hours, 0.0)
        return cls(landscape, start, DIRECT_ATTACK, np.zeros(0), None)

    @classmethod
    def of(cls, landscape: Landscape, state: State) -> Self:
        cells, approached, sources, plan, tips = (
            landscape.bordered(state[name])
            for name in ("cells", "approached", "sources", "plan", "tips")
        )
        offsets = landscape.land.rays.table["offset"]
        by_offset = offsets.argsort()
        rays = by_offset[offsets.searchsorted(approached - sources, sorter=by_offset)]
        status, hours, left, metres, work = (
            np.array(state[name]) for name in ("status", "hours", "left", "plan_metres", "work")
        )
        step, built = int(state["step"]), float(state["metres"])
        start = Start(step, cells, status, hours, approached, rays, left, built)
        tactics = Tactics(plan, metres, tips, work, int(state["anchor"]))
        return cls(landscape, start, tactics, np.array(state["errors"]), _forecast_in(state))

    @property
    def land(self) -> Land:
        land = self.landscape.land
        return land if self.forecast is None else land._replace(conditions=self.forecast)

    @property
    def hours(self) -> float:
        """From step 0 of the run."""
        return self.start.step * self.land.step_hours

    def cells(self, *statuses: int) -> Ints:
        return self.start.changed[np.isin(self.start.status, statuses)]

    def rollouts(self) -> Rollouts:
        return Rollouts(self.land, self.start)

    def after(self, rollouts: Rollouts, errors: Floats) -> Self:
        """Once `rollouts` has played a future with these errors, of shape (steps, 3)."""
        start, tactics = rollouts.end(self.tactics, len(errors))
        return replace(self, start=start, tactics=tactics, errors=errors[-1])

    def state(self, rollouts: Rollouts | None = None) -> State:
        """`rollouts`, if it has ended in this very state, saves loading the state again."""
        start, plain = self.start, self.landscape.plain
        uncontained, sides = (rollouts or self.rollouts()).open_edge()
        sources = start.approached - self.land.rays.table["offset"][start.rays]
        state = {
            "step": np.array(start.step),
            "cells": plain(start.changed),
            "status": start.status,
            "hours": start.hours,
            "approached": plain(start.approached),
            "sources": plain(sources),
            "left": start.left,
            "metres": np.array(start.metres),
            "uncontained": np.array(uncontained),
            "can_spread": np.array(sides > 0),
            **stored_tactics(self.landscape, self.tactics),
            "errors": self.errors,
        }
        if self.forecast is not None:
            fields = self.forecast._asdict()
            fields |= fields.pop("curves")._asdict()
            state |= {f"weather_{name}": np.array(values) for name, values in fields.items()}
        return state


def stored_tactics(landscape: Landscape, tactics: Tactics) -> State:
    """The part of a stored state that holds its tactics."""
    return {
        "plan": landscape.plain(tactics.cells),
        "plan_metres": tactics.metres.copy(),
        "tips": landscape.plain(tactics.tips),
        "work": tactics.work.copy(),
        "anchor": np.array(tactics.anchor),
    }


def _forecast_in(state: State) -> Conditions | None:
    if "weather_hours" not in state:
        return None
    hours, speed, bearing, dryness, wind, slope, fire, steepest = (
        np.array(state[f"weather_{name}"]) for name in (*Conditions._fields[:-1], *Curves._fields)
    )
    return Conditions(hours, speed, bearing, dryness, Curves(wind, slope, fire, float(steepest)))
