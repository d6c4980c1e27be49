"""Look-ahead on a coarser grid, for the futures in which a fire on fine cells grows very large.

Crews may hold a fire within a few cells, so every future begins on the site's own grid. One that
gets too large there goes on in blocks of cells. What it loses from then on is scaled by how the two
grids compare when the fire burns freely in the forecast weather.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from coordinator.arrays import Array, Bools, Floats, Ints
from sites.hazards.fireline.incident import Incident
from sites.hazards.fireline.landscape import Landscape, with_border
from sites.hazards.fireline.model import BURNING, COLD, LINE, NOWHERE, Tactics
from sites.hazards.fireline.observation import with_fire
from sites.hazards.fireline.rays import REACH, make_rays

# Effort counts each cell as it burns, and each cell of the edge in each spell of weather.
_EXACT = 50_000  # a fire that needs no more than this when it burns freely keeps its own grid
_EFFORT = 8_000  # otherwise, the most for a future on that grid, and about that on the coarse one
_LONG = 3  # blocks; a thin barrier of this length is kept, though it fills none of them
_TRUSTED = 2.0  # the most by which the grids' free-burning losses may differ, as a factor

_coarse: WeakKeyDictionary[Landscape, dict[int, Landscape]] = WeakKeyDictionary()


class Coarsening(NamedTuple):
    """How the large futures of one state are played."""

    side: int  # of a block, in cells
    scale: float = 1.0  # for the losses on blocks


class TwoGrids:
    """Plays futures as `Rollouts` does, and the large ones coarsely if there is a `Coarsening`."""

    def __init__(self, incident: Incident, coarsening: Coarsening | None) -> None:
        self.fine, self._incident, self._coarsening = incident.rollouts(), incident, coarsening

    def play(self, tactics: Tactics, crews: Ints, errors: Floats) -> tuple[Floats, Floats]:
        if self._coarsening is None:
            return self.fine.play(tactics, crews, errors)
        losses, worked = np.zeros((2, *errors.shape[:2]))
        for row, future in enumerate(errors[:, None]):
            losses[row], worked[row] = self.fine.play(tactics, crews, future, _EFFORT)
            if (done := int(np.isfinite(losses[row]).sum())) < len(crews):
                start, left = self.fine.end(tactics, done)
                large = replace(self._incident, start=start, tactics=left)
                coarse = _on_blocks(large, self._coarsening.side)
                rough, busy = coarse.rollouts().play(coarse.tactics, crews[done:], future[:, done:])
                losses[row, done:], worked[row, done:] = self._coarsening.scale * rough, busy
        return losses, worked


def coarsening_for(incident: Incident, forecast: Floats) -> Coarsening | None:
    """None if the fire is small enough, or if no coarser grid burns much as its own does.

    Args:
        forecast: Its errors in each step ahead. Shape (1, steps, 3).
    """
    fine, no_crews = incident.rollouts(), np.zeros(forecast.shape[1], int)
    exact, _ = fine.play(incident.tactics, no_crews, forecast)
    side = math.ceil(math.sqrt(fine.effort / _EFFORT)) if fine.effort > _EXACT else 1
    while side > 1:
        rough, _ = TwoGrids(incident, Coarsening(side)).play(incident.tactics, no_crews, forecast)
        loss, estimate = (losses[rough != exact].sum() for losses in (exact, rough))
        if loss / _TRUSTED < estimate < loss * _TRUSTED:
            return Coarsening(side, float(loss / estimate))
        side //= 2
    return None


def _on_blocks(incident: Incident, side: int) -> Incident:
    """The incident on blocks of cells. One with an edge that can still spread is never line."""
    fine, known = incident.landscape, _coarse.setdefault(incident.landscape, {})
    if side not in known:
        known[side] = _coarse_landscape(fine, side)
    blocks_of = partial(_blocks_of, fine=fine, coarse=known[side], side=side)
    lasting = incident.cells(BURNING), incident.cells(COLD), incident.cells(LINE)
    burning, cold, line = (np.unique(blocks_of(cells)) for cells in lasting)
    line = np.setdiff1d(line, blocks_of(incident.rollouts().front))
    blank = Incident.before_fire(known[side], incident.start.step)
    coarse = with_fire(replace(blank, forecast=incident.forecast), burning, cold, line)

    tactics = incident.tactics
    planned = blocks_of(tactics.cells)
    plan, firsts, numbers = np.unique(planned, return_index=True, return_inverse=True)
    order, metres = firsts.argsort(), np.bincount(numbers, tactics.metres).astype(float)
    tips = blocks_of(tactics.tips)
    tactics = tactics._replace(cells=plan[order], metres=metres[order], tips=tips)
    return replace(coarse, tactics=tactics)


def _blocks_of(cells: Ints, fine: Landscape, coarse: Landscape, side: int) -> Ints:
    rows, columns = (np.array(np.divmod(cells, fine.land.width)) - REACH) // side + REACH
    return np.where(cells == NOWHERE, NOWHERE, rows * coarse.land.width + columns)


def _coarse_landscape(fine: Landscape, side: int) -> Landscape:
    """Each block has the fuel and slope of its middle cell, and the value of all its cells.

    Only `land` is coarse, which is all that rollouts use.
    """
    assert fine.ground.sides is not None
    # The last blocks may overhang the map. That part takes the edge's fuel, and has no value.
    overhang = [(0, -size % side) for size in fine.records.shape]
    cells = np.pad(fine.records, overhang, "edge")
    cells["value"] = np.pad(fine.records["value"], overhang)
    blocks, bare = cells[side // 2 :: side, side // 2 :: side].copy(), cells["fuel"] < 0
    blocks["fuel"][_totals(_thin_barriers(bare, side), side) > 0] = -1
    homes = np.where(bare & ndimage.binary_dilation(~bare), cells["value"], 0)
    fuel = _totals(np.where(bare, 0, cells["value"]), side)
    blocks["value"] = _totals(homes, side) + np.where(blocks["fuel"] < 0, 0, fuel)
    width, sides = blocks.shape[1] + 2 * REACH, np.multiply(fine.ground.sides, side)
    land = fine.land._replace(width=width, side=side * fine.land.side, ground=with_border(blocks))
    return replace(fine, land=land._replace(rays=make_rays(width, tuple(sides.tolist()))))


def _thin_barriers(bare: Bools, side: int) -> Bools:
    """Roads and rivers, as against lakes, rocks and the fringes of those."""
    thin = bare & ~ndimage.grey_opening(bare, side)
    numbers, _ = ndimage.label(thin, np.ones((3, 3)))
    lengths = [max(part.stop - part.start for part in box) for box in ndimage.find_objects(numbers)]
    return np.asarray((np.array([0, *lengths]) >= _LONG * side)[numbers])


def _totals(values: Array, side: int) -> Array:
    rows, columns = values.shape
    return np.asarray(values.reshape(rows // side, side, columns // side, side).sum(axis=(1, 3)))
