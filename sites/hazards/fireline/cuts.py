"""Lines that might contain a fire or shield what it threatens, as minimum cuts.

Crews must finish each cell of a line before fire comes to it. With a price on their hours, which
is higher the sooner they are needed, that limit becomes a cost:

    minimise  Σ value of the cells left to the fire  +  Σ price(arrival) × crew-hours of the line

This is a minimum cut between the fire and the ground that is saved. Rivers and roads cost nothing,
so lines tie into them. Each price gives another line, from a tight ring to a shield for one town.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from coordinator.arrays import Bools, Floats, Ints
from sites.hazards.fireline.model import BURNING, Land
from sites.hazards.fireline.rays import NEIGHBOURS
from sites.hazards.fireline.rollouts import Rollouts

_FIRE, _SAVED, _FREE = range(3)  # the first two are also the cut's source and sink
_RINGS = 0.68 ** np.arange(9)  # their times, as shares of the forecast's length
_SHIELDS = 3.0 ** np.arange(-1, 4)  # prices, as multiples of that at which a large ring would pay
_BAND = 3.0  # a ring for the time t lies where fire comes between t over this and t times this
_MOST_NODES = 1_000  # beyond which blocks of cells are cut first
_UNBUILDABLE = 1e3  # times the slowest fuel's crew-hours
_WHOLE = 1e9  # the solver takes 32-bit integers


class Cut(NamedTuple):
    cells: Ints  # of the line
    due: Floats  # the hours from now at which fire may come to each
    loss: float  # if the line holds


@dataclass(frozen=True)
class Threat:
    """The cells that a fire may reach, as a graph. Its last node is all that burns now."""

    cells: Ints  # (nodes,), sorted
    due: Floats  # (nodes + 1,), hours from now in the quickest future
    value: Floats  # (nodes + 1,), the expected loss of leaving each to the fire
    tails: Ints  # (edges,), the ways in which fire can go from one node to the next
    heads: Ints
    work: Floats  # (edges,), the crew-hours that close each
    is_side: Bools  # (edges,), as against a diagonal
    width: int

    def cuts(self) -> Iterator[Cut]:
        """Rings that close at several times, and then shields at rising prices."""
        longest = self.due.max()
        for hours in longest * _RINGS:
            sides = np.digitize(self.due, (hours / _BAND, hours * _BAND), right=True)
            fixed = np.array([_FIRE, _FREE, _SAVED])[sides]
            if (price := self._fair_price(hours)) and (fixed == _FREE).any():
                urgency = (hours / self.due[self.heads]) ** 3
                yield self._cut(fixed, price * urgency)  # close to the head
                yield self._cut(fixed, 2 * price * (1 + urgency))  # short
        fixed = np.append(np.full(len(self.cells), _FREE), _FIRE)
        for price in _SHIELDS * self._fair_price(longest / 2):
            if not price:
                return
            cut = self._cut(fixed, price * longest / self.due[self.heads] / 4)
            if not len(cut.cells):  # then no line pays at a higher price either
                return
            yield cut

    def _fair_price(self, hours: float) -> float:
        """The value that has burnt by then, for each crew-hour of a line round it."""
        burnt = self.due <= hours
        work = self.work[burnt[self.tails] & ~burnt[self.heads]].sum()
        value = max(self.value[burnt].sum(), 1e-3 * self.value.mean() * burnt.sum())
        return float(value / work) if work else 0.0

    def _cut(self, fixed: Ints, prices: Floats) -> Cut:
        """With many free cells, blocks of them are cut, and then the cells near that cut."""
        costs, free = prices * self.work, fixed == _FREE
        side = math.ceil(math.sqrt(free.sum() / _MOST_NODES))
        if side > 1:
            blocks = self._blocks(free, side)
            burns = self._burns(np.where(free, _FREE + blocks, fixed), costs)
            parted = burns[self.tails] & ~burns[self.heads]
            near = np.isin(blocks, blocks[np.append(self.tails[parted], self.heads[parted])])
            fixed, free = np.where(burns, _FIRE, _SAVED), free & near
        burns = self._burns(np.where(free, _FREE + np.arange(len(free)), fixed), costs)
        line = np.unique(self.heads[burns[self.tails] & ~burns[self.heads] & self.is_side])
        return Cut(self.cells[line], self.due[line], float(self.value[burns].sum()))

    def _blocks(self, free: Bools, side: int) -> Ints:
        """A number for each connected part of each square, so that a thin river still parts it."""
        rows, columns = np.divmod(np.append(self.cells, 0), self.width)
        square = np.where(free, rows // side * self.width + columns // side, -1)
        joined = (square[self.tails] == square[self.heads]) & self.is_side & free[self.heads]
        ends = self.tails[joined], self.heads[joined]
        graph = coo_array((np.ones(joined.sum(), bool), ends), (len(free), len(free)))
        return np.asarray(connected_components(graph, directed=False)[1])

    def _burns(self, groups: Ints, costs: Floats) -> Bools:
        """The fire's side of the least cut, where nodes of one group stay together."""
        used = np.bincount(groups, minlength=_FREE + 1) > 0
        used[:_FREE] = True
        groups, size = (used.cumsum() - 1)[groups], int(used.sum())
        tails, heads = groups[self.tails], groups[self.heads]
        kept, free = (tails != heads) & (tails != _SAVED) & (heads != _FIRE), groups >= _FREE
        tails = np.append(tails[kept], groups[free])
        heads = np.append(heads[kept], np.full(free.sum(), _SAVED))
        costs = np.append(costs[kept], self.value[free])
        if not (dearest := costs[heads == _SAVED].sum()):  # the cut that lets every free node burn
            return np.asarray(groups != _SAVED)
        graph = csr_array((costs * (_WHOLE / dearest), (tails, heads)), (size, size))
        graph.data = np.ceil(np.minimum(graph.data, _WHOLE)).astype(np.int32)
        spare = graph - maximum_flow(graph, _FIRE, _SAVED).flow
        spare.eliminate_zeros()
        burns = np.zeros(size, bool)
        burns[breadth_first_order(spare, _FIRE, return_predecessors=False)] = True
        return np.asarray(burns[groups])


def threat_of(rollouts: Rollouts, futures: list[tuple[Ints, Floats]]) -> Threat:
    """From the cells that each future burns with no crews, and the hours until it does."""
    land, start = rollouts.land, rollouts.start
    reached, hours = map(np.concatenate, zip(*futures, strict=True))
    cells, nodes, counts = np.unique(reached, return_inverse=True, return_counts=True)
    due = np.full(len(cells), math.inf)
    np.minimum.at(due, nodes, np.maximum(hours, 1e-6))
    burning = start.changed[start.status == BURNING]
    closed = start.changed[start.status != BURNING]
    value = (land.ground["value"][cells] + _homes_beside(land, cells, closed)) * counts
    pace = np.minimum(land.pace, _UNBUILDABLE * land.pace[land.pace < math.inf].max(initial=1e-9))

    def is_barrier(these: Ints) -> Bools:
        return np.asarray((land.ground["fuel"][these] < 0) | np.isin(these, closed))

    edges = []
    for number, ray in enumerate(land.rays.table[:NEIGHBOURS]):
        sources = cells - ray["offset"]
        tails = np.searchsorted(cells, sources).clip(max=len(cells) - 1)
        tails[cells[tails] != sources] = len(cells)
        can_pass = (tails < len(cells)) | np.isin(sources, burning)
        can_pass &= ~(is_barrier(sources + ray["left"]) & is_barrier(sources + ray["right"]))
        heads = np.flatnonzero(can_pass)
        # With these weights a cut costs its true length in any direction (Cauchy and Crofton).
        metres = math.pi / 8 * land.side**2 / math.hypot(ray["east"], ray["north"])
        work = metres * pace[land.ground["fuel"][cells[heads]]]
        edges.append((tails[heads], heads, work, np.full(len(heads), number < 4)))
    tails, heads, work, is_side = map(np.concatenate, zip(*edges, strict=True))
    due, value = np.append(due, 0), np.append(value / len(futures), 0)
    return Threat(cells, due, value, tails, heads, work, is_side, land.width)


def _homes_beside(land: Land, cells: Ints, lost: Ints) -> Floats:
    """The value of the homes that would be lost with each cell."""
    beside = cells[:, None] + land.rays.table["offset"][:4]
    is_home = (land.ground["fuel"][beside] < 0) & ~np.isin(beside, lost)
    return np.asarray((land.ground["value"][beside] * is_home).sum(axis=1))
