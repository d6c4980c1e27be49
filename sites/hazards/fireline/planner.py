"""The `simulate` solver: it chooses where to build by playing a few tactics through."""

import hashlib
import math
import pickle
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.hazards.fireline.chains import order_of_work
from sites.hazards.fireline.coarse import TwoGrids, coarsening_for
from sites.hazards.fireline.crews import AT_HEAD, AT_HEEL, BY_RULE
from sites.hazards.fireline.cuts import threat_of
from sites.hazards.fireline.incident import DIRECT_ATTACK, Incident
from sites.hazards.fireline.landscape import Landscape
from sites.hazards.fireline.model import BURNING, Tactics
from sites.hazards.fireline.rollouts import Rollouts

# A line is tried if it is the best that the crews could finish with this margin. Below 1 they build
# only its most urgent part, which may hold the head while they go on along the flanks.
_MARGINS = (1.6, 1.25, 1.0, 0.8, 0.6, 0.45, 0.3, 0.15)
_SHORTEST = 3  # cells of such a part
_WHOLE_LINE = 0.8  # the least margin at which all of a line is tried too
_FINALISTS = 4  # tactics that are played in every case, and not only in the forecast
_TIE = 1e-9  # the share of the loss for which less work is preferred


class Candidate(NamedTuple):
    """A line, with its cells in the order of work."""

    cells: Ints
    metres: Floats
    work: Floats  # the crew-hours until each cell is finished
    due: Floats  # the hours until fire may come to it


class Planner:
    """What has been worked out for one state and horizon. A market asks about it many times.

    Args:
        cases: The futures to plan for, as `Rollouts.play` takes them. The first is the forecast.
        coarsen: Whether large futures may be played on a coarser grid.
    """

    def __init__(self, incident: Incident, cases: Floats, coarsen: bool) -> None:
        self.coarsening = coarsening_for(incident, cases[:1]) if coarsen else None
        self._present, self._cases = incident.tactics, cases
        self._lines: list[Candidate] | None = None
        self._chosen: dict[bytes, Tactics] = {}  # by schedule

    def tactics(self, grids: TwoGrids, crews: Ints) -> Tactics:
        """For so many crews in each step."""
        if crews.any() and crews.tobytes() not in self._chosen:
            if self._lines is None:
                self._lines = _candidate_lines(grids.fine, self._present, self._cases)
            best = _best_tactics(grids, self._present, self._lines, crews, self._cases)
            self._chosen[crews.tobytes()] = best
        return self._chosen.get(crews.tobytes(), self._present)


_latest: WeakKeyDictionary[Landscape, tuple[bytes, Planner]] = WeakKeyDictionary()


def planner_for(incident: Incident, cases: Floats, coarsen: bool) -> Planner:
    """The site's last one, if that was for the same state and futures."""
    facts = incident.start, incident.tactics, incident.forecast, cases
    name, landscape = hashlib.blake2b(pickle.dumps(facts)).digest(), incident.landscape
    if landscape not in _latest or _latest[landscape][0] != name:
        _latest[landscape] = name, Planner(incident, cases, coarsen)
    return _latest[landscape][1]


def _candidate_lines(rollouts: Rollouts, tactics: Tactics, cases: Floats) -> list[Candidate]:
    """Lines round the fire as it would run in these futures, with the least loss first."""
    land, futures, idle = rollouts.land, [], np.zeros(cases.shape[1], np.int64)
    for case in cases:
        rollouts.play(tactics, idle, case[None])
        cells, status, hours = rollouts.changes()
        ahead = hours - rollouts.start.step * land.step_hours
        futures.append((cells[status == BURNING], ahead[status == BURNING]))
    if not any(len(cells) for cells, _ in futures):
        return []
    cuts = {cut.cells.tobytes(): cut for cut in threat_of(rollouts, futures).cuts()}
    found = []
    for cut in sorted(cuts.values(), key=lambda cut: cut.loss):
        order, metres = order_of_work(land, cut.cells, cut.due)
        pace = land.pace[land.ground["fuel"][cut.cells[order]]]
        work = np.cumsum(np.where(np.isfinite(pace), metres * pace, 0))
        if work.any():
            found.append(Candidate(cut.cells[order], metres, work, cut.due[order]))
    return found


def _best_tactics(
    grids: TwoGrids, present: Tactics, lines: list[Candidate], crews: Ints, cases: Floats
) -> Tactics:
    """Going on as now, a new direct attack at either end, or one of the lines.

    All are played in the first of `cases`, and the best few in the others too.
    """
    options = [present, *(DIRECT_ATTACK._replace(anchor=end) for end in (AT_HEEL, AT_HEAD))]
    begun = np.array([present.work.sum(), 0.0])
    for cells, metres in _within_reach(lines, crews, grids.fine.land.step_hours):
        options.append(Tactics(cells, metres, _ends(cells, grids.fine.land.width), begun, BY_RULE))

    def cost(tactics: Tactics, case: Floats) -> float:
        losses, worked = grids.play(tactics, crews, case[None])
        return float(losses.sum() * (1 + _TIE * worked.sum()) + _TIE * worked.sum())

    best, least = present, math.inf
    costs = np.array([cost(tactics, cases[0]) for tactics in options])
    for number in np.unique(costs, return_index=True)[1][:_FINALISTS]:  # equal ones act alike
        total = costs[number]
        for case in cases[1:]:
            total += cost(options[number], case) if total < least else 0
        if total < least:
            best, least = options[number], total
    return best


def _within_reach(
    lines: list[Candidate], crews: Ints, step_hours: float
) -> Iterator[tuple[Ints, Floats]]:
    """The cells and metres of the lines, and of their first parts, that are worth trying.

    A cell's margin is the crew-hours to be had before fire comes to it, over those that it needs.
    """
    hours = step_hours * np.arange(len(crews) + 1)
    done = step_hours * np.append(0, np.cumsum(crews, dtype=float))
    margins = [np.interp(line.due, hours, done) / line.work.clip(1e-9) for line in lines]
    lowest = np.array([margin.min() for margin in margins])
    best = (number for margin in _MARGINS for number in np.flatnonzero(lowest >= margin)[:1])
    for number in dict.fromkeys(best):
        cells, metres, _, _ = lines[number]
        if lowest[number] >= _WHOLE_LINE:
            yield cells, metres
        part = np.argmax(margins[number] < 1) if lowest[number] < 1 else len(cells) // 2
        if part >= _SHORTEST:
            yield cells[:part], metres[:part]


def _ends(cells: Ints, width: int) -> Ints:
    """Where the two teams go on from once a line is built: its last cell, and the furthest one."""
    rows, columns = np.divmod(cells, width)
    return cells[[-1, np.hypot(rows - rows[-1], columns - columns[-1]).argmax()]]
