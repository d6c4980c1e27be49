"""The land and the fire as the kernels hold them. Cells are flat indices into a bordered map."""

from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import inlined
from sites.hazards.fireline.behaviour.build import Conditions
from sites.hazards.fireline.rays import Rays

# A cell's status. Fire can run through those up to BURNING, if they have fuel.
UNBURNT, APPROACHED, BURNING, LINE, COLD, HOME_LOST = range(6)
NOWHERE = -1

Record = Any
"""An element of a structured array, whose fields are attributes within a kernel."""

GROUND = np.dtype(
    [
        ("value", "f8"),  # what is lost when fire reaches it
        ("slope_east", "f4"),  # rise over run
        ("slope_north", "f4"),
        ("fuel", "i4"),  # -1 if it cannot burn
        ("beside_home", "?"),
    ],
    align=True,
)
_CELL = np.dtype(
    [
        ("hours", "f8"),  # when fire came or is due, or when its line was finished
        ("duration", "f8"),  # the hours that the whole of its ray takes in this weather
        ("search", "i8"),  # the last search for a way out that came by
        ("place", "i4"),  # in the queue
        ("ray", "i2"),  # along which fire approaches
        ("status", "i1"),
    ],
    align=True,
)
# Fire covers p metres along its heading and q across it in √(along·p² + across·q²) − drift·p hours.
_ELLIPSE = np.dtype(
    [
        ("east", "f8"),
        ("north", "f8"),
        ("along", "f8"),
        ("across", "f8"),
        ("drift", "f8"),
        ("head", "f4"),  # metres an hour
        ("back", "f4"),
        ("flank", "f4"),
        ("intensity", "f4"),  # at the head, kW/m
        ("rays", "i4"),  # the row of `Rays.sets`
        ("spell", "i4"),  # in which all this was worked out
    ]
)
_DUE = np.dtype([("hours", "f8"), ("cell", "i8")])
_TEAM = np.dtype([("tip", "i8"), ("work", "f8"), ("due", "f8")])  # work is in crew-hours
_NOW = np.dtype(
    [
        # A spell is a stretch of time with one weather. The counters never go back.
        ("spell", "i4"),
        ("search", "i8"),
        ("enclosed", "i8"),  # the `search` of cells that have no way out
        ("dryness", "i8"),
        ("wind_speed", "f8"),
        ("wind_east", "f8"),
        ("wind_north", "f8"),
        ("rate_factor", "f8"),
        ("changed", "i8"),  # the lengths of those lists
        ("front", "i8"),
        ("queue", "i8"),
        ("box", "i8", 4),  # the first and last row and column with fire or line
        ("metres", "f8"),  # of line
        ("loss", "f8"),  # in this step
        ("worked", "?"),
        ("effort", "i8"),  # the cells that have sent out rays in this future
        ("planned", "i8"),  # the next cell of the plan
    ],
    align=True,
)


class Land(NamedTuple):
    """What stays the same throughout a rollout."""

    width: int  # columns
    side: float  # of a cell, in metres
    ground: Array  # of `GROUND`
    rays: Rays
    conditions: Conditions
    north: float  # where true north lies, in degrees clockwise from the grid's
    step_hours: float
    rate_factor: float
    pace: Floats  # (fuels,), crew-hours for a metre of line; infinite where none can be built
    hottest: float  # the intensity beside which crews can still work, kW/m


class Fire(NamedTuple):
    """The working memory of rollouts. Only the pages near the fire are ever touched."""

    cells: Array
    ellipses: Array
    queue: Array  # a binary heap of the cells that fire approaches
    changed: Array  # the cells that have burnt or become line, in order
    front: Array  # the burning cells that may still ignite another
    stack: Array  # for searches
    teams: Array  # one for each flank
    now: Array  # a single record


class Start(NamedTuple):
    """The state from which rollouts begin."""

    step: int
    changed: Ints
    status: Array
    hours: Floats
    approached: Ints  # in the queue's order
    rays: Ints
    left: Floats  # the share of each one's ray that fire has yet to cover
    metres: float  # of line


class Tactics(NamedTuple):
    """What the crews are to do: build the planned line, and then attack what is left directly."""

    cells: Ints  # of the planned line, in the order of work
    metres: Floats  # of line in each
    tips: Ints  # (2,), where each flank's line ends, or NOWHERE
    work: Floats  # (2,), the crew-hours already spent on the next cell
    anchor: int  # where direct attack begins


def make_fire(land: Land) -> Fire:
    size = len(land.ground)
    changed, front, stack = np.empty((3, size), np.int64)
    maps = np.zeros(size, _CELL), np.zeros(size, _ELLIPSE), np.empty(size, _DUE)
    return Fire(*maps, changed, front, stack, np.zeros(2, _TEAM), np.zeros(1, _NOW))


@inlined
def is_unburnt(land: Land, fire: Fire, cell: int) -> bool:
    """Whether fire could still burn this cell."""
    return bool(fire.cells[cell].status <= APPROACHED and land.ground[cell].fuel >= 0)


@inlined
def is_barrier(land: Land, fire: Fire, cell: int) -> bool:
    return bool(fire.cells[cell].status > BURNING or land.ground[cell].fuel < 0)


@inlined
def mark(land: Land, fire: Fire, cell: int, status: int, hours: float) -> None:
    """Give a cell a status that lasts."""
    now, row, column = fire.now[0], cell // land.width, cell % land.width
    fire.cells[cell].status, fire.cells[cell].hours = status, hours
    fire.changed[now.changed] = cell
    now.changed += 1
    now.box[0], now.box[1] = min(now.box[0], row), max(now.box[1], row)
    now.box[2], now.box[3] = min(now.box[2], column), max(now.box[3], column)
