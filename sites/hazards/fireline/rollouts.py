"""Steps of the fire and its crews, from one state as often as is wanted."""

import math

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import in_place_kernel, inner_kernel
from sites.hazards.fireline.crews import fight
from sites.hazards.fireline.edge import open_edge
from sites.hazards.fireline.model import (
    APPROACHED,
    BURNING,
    UNBURNT,
    Fire,
    Land,
    Start,
    Tactics,
    is_unburnt,
    make_fire,
    mark,
)
from sites.hazards.fireline.spread import begin_spell, end_spell

_INSTANT = 1e-9  # hours


class Rollouts:
    """Plays futures of one state. After each call, `fire` is where the last of them ended."""

    def __init__(self, land: Land, start: Start) -> None:
        self.land, self.start, self.fire = land, start, make_fire(land)
        _load(land, self.fire, start)
        now = self.fire.now[0]
        self.front, self._box = self.fire.front[: now["front"]].copy(), now["box"].copy()

    def play(
        self, tactics: Tactics, crews: Ints, errors: Floats, most: float = math.inf
    ) -> tuple[Floats, Floats]:
        """The loss and the crews at work in each step of each future. Shapes (futures, steps).

        Args:
            tactics: What the crews are to do.
            crews: How many can work in each step.
            errors: The factors on the rate of spread and on the wind's speed, and the degrees by
                which the wind is turned. Shape (futures, steps, 3).
            most: The `effort` after which a future is given up. Its further losses are NaN.
        """
        losses, worked = np.zeros((2, *errors.shape[:2]))
        fixed = self.land, self.fire, self.start, self.front, self._box, float(most)
        _roll_out(*fixed, tactics, np.array(crews, np.int64), errors.copy(), losses, worked)
        return losses, worked

    @property
    def effort(self) -> int:
        """How often a cell sent out rays in the last future, which is what takes the time."""
        return int(self.fire.now["effort"][0])

    def open_edge(self) -> tuple[float, int]:
        """The metres of edge that are not contained, and the cell sides that fire can cross."""
        return open_edge(self.land, self.fire)

    def changes(self) -> tuple[Ints, Array, Floats]:
        """The cells that have burnt or become line since the start, their status and hours."""
        cells = self.fire.changed[len(self.start.changed) : self.fire.now["changed"][0]]
        records = self.fire.cells[cells]
        return cells.astype(np.int64), records["status"].copy(), records["hours"].copy()

    def end(self, tactics: Tactics, steps: int) -> tuple[Start, Tactics]:
        """The state after a future of so many steps, and what is left of its tactics."""
        fire, start, now = self.fire, self.start, self.fire.now[0]
        cells, status, hours = self.changes()
        queue = fire.queue[: now["queue"]]
        after = Start(
            step=start.step + steps,
            changed=np.append(start.changed, cells),
            status=np.append(start.status, status),
            hours=np.append(start.hours, hours),
            approached=queue["cell"].copy(),
            rays=fire.cells[queue["cell"]]["ray"].astype(np.int64),
            left=queue["hours"].copy(),
            metres=float(now["metres"]),
        )
        plan = tactics.cells[now["planned"] :], tactics.metres[now["planned"] :]
        teams = fire.teams["tip"].copy(), fire.teams["work"].copy()
        return after, Tactics(*plan, *teams, tactics.anchor)


@in_place_kernel
def _load(land: Land, fire: Fire, start: Start) -> None:
    now = fire.now[0]
    now.box[0], now.box[2] = len(land.ground), land.width
    for index, cell in enumerate(start.changed):
        mark(land, fire, cell, start.status[index], start.hours[index])
    for cell in start.changed:
        if fire.cells[cell].status == BURNING:
            for number in range(4):
                if is_unburnt(land, fire, cell + land.rays.table[number].offset):
                    fire.front[now.front] = cell
                    now.front += 1
                    break
    now.search = now.enclosed = 1


@in_place_kernel
def _roll_out(
    land: Land,
    fire: Fire,
    start: Start,
    front: Array,
    box: Ints,
    most: float,
    tactics: Tactics,
    crews: Ints,
    errors: Floats,
    losses: Floats,
    worked: Floats,
) -> None:
    now = fire.now[0]
    for future in range(len(errors)):
        _rewind(fire, start, front, box)
        now.planned = now.effort = 0
        for flank, team in enumerate(fire.teams):
            team.tip, team.work = tactics.tips[flank], tactics.work[flank]
        for t in range(len(crews)):
            if not (now.front or now.queue):
                break
            if now.effort > most:
                losses[future, t] = math.nan
                continue
            now.loss, now.worked = 0.0, False
            _step(land, fire, tactics, start.step + t, crews[t], errors[future, t])
            losses[future, t], worked[future, t] = now.loss, crews[t] * now.worked


@inner_kernel
def _rewind(fire: Fire, start: Start, front: Array, box: Ints) -> None:
    """Undo the last rollout, at a cost that goes with the fire's size and not the map's."""
    now = fire.now[0]
    for cell in fire.changed[len(start.changed) : now.changed]:
        fire.cells[cell].status = UNBURNT
    for place in range(now.queue):
        fire.cells[fire.queue[place].cell].status = UNBURNT
    for place, cell in enumerate(start.approached):
        fire.cells[cell].status, fire.cells[cell].ray = APPROACHED, start.rays[place]
        fire.queue[place].cell, fire.queue[place].hours = cell, start.left[place]
    for index, cell in enumerate(front):
        fire.front[index] = cell
    for index in range(4):
        now.box[index] = box[index]
    now.changed, now.queue, now.front = len(start.changed), len(start.approached), len(front)
    now.metres = start.metres
    now.search += 1
    now.enclosed = now.search


@inner_kernel
def _step(land: Land, fire: Fire, tactics: Tactics, step: int, crews: int, errors: Floats) -> None:
    """A spell for each row of weather within the step. Nothing happens beyond the last row."""
    now, weather, hours = fire.now[0], land.conditions, step * land.step_hours
    end, row = min((step + 1) * land.step_hours, weather.hours[-1]), 0
    while hours < end - _INSTANT:
        while weather.hours[row + 1] <= hours + _INSTANT:
            row += 1
        until = end if weather.hours[row + 1] > end - _INSTANT else weather.hours[row + 1]
        bearing = math.radians(weather.wind_from[row] + land.north + errors[2])
        now.dryness, now.rate_factor = weather.dryness[row], errors[0] * land.rate_factor
        now.wind_speed = errors[1] * weather.wind_speed[row]
        now.wind_east, now.wind_north = -math.sin(bearing), -math.cos(bearing)
        begin_spell(land, fire, hours)
        fight(land, fire, tactics, crews, hours, until)
        end_spell(fire, until)
        hours = until
