"""Spectral projected gradient on a working set, in the metric of the bound's own curvature.

The bound is a sum of exponentials, so its curvature along a lever is about that lever's gain.
Scaling by the gain evens out levers and stages whose worth differs by orders of magnitude.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.mpc.solvers.bound import Bound, Point, Score
from sites.mpc.solvers.polytope import certify, project

FINEST = 1e-13  # the accuracy of an evaluation that double precision still allows


class Descent:
    """Minimises a score over a problem's affordable pulls, one `step` at a time."""

    point: Point
    slack: float  # no affordable pulls score below `point.value − slack`
    prices: Floats  # (stages, pools)

    def __init__(self, bound: Bound, score: Score, guess: Floats, tolerance: float) -> None:
        problem = bound.problem
        self._bound, self._score, self._tolerance = bound, score, tolerance
        self._weight, self._room = problem.weight, problem.room
        self._pools = [slice(*ends) for ends in pairwise(problem.pools.tolist())]
        capacity = [(self._weight[pool] * self._room[pool]).sum() for pool in self._pools]
        self._spend = np.minimum(problem.budgets.cumsum(axis=0), capacity).T.copy()
        self._budgets = np.diff(self._spend, prepend=0)  # both (pools, stages)
        self._offers = np.zeros_like(self._spend)  # the last projection's multipliers
        self._length = 1.0
        self._recent: deque[float] = deque(maxlen=10)
        self._accuracy = 1e-3
        pulls = self._top_up(problem.feasible(guess) if guess.any() else guess)
        point = bound.evaluate(pulls, score, self._accuracy)
        for offers, pool in zip(self._offers, self._pools, strict=True):
            free = np.flatnonzero((pulls[-1, pool] > 0) & (pulls[-1, pool] < self._room[pool]))
            if len(free):
                offers[:] = point.gain[:, pool][:, free].sum(1) / self._weight[pool][free].sum()
        self._accept(point)

    def rescore(self, score: Score) -> None:
        """Go on from the same pulls with another score."""
        self._score = score
        self._recent.clear()
        self._accept(self._bound.evaluate(self.point.pulls, score, self._accuracy))

    def step(self) -> None:
        here = self.point
        moving = np.concatenate(self._moving)
        pulls, gain = here.pulls[:, moving], here.gain[:, moving]
        parts = [self._propose(pool) for pool in range(len(self._pools))]
        proposal, metric = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        move = proposal - pulls
        promise, share = (gain * move).sum(), 1.0
        while True:
            trial = np.zeros_like(here.pulls)
            trial[:, moving] = proposal - (1 - share) * move
            there = self._bound.evaluate(trial, self._score, self._accuracy)
            allowed = max(self._recent) - 1e-4 * share * promise + 2 * self._accuracy
            if there.value <= allowed or share < 1e-6:
                break
            rise = there.value - here.value + share * promise
            share *= min(max(share * promise / (2 * rise), 0.1), 0.5) if rise > 0 else 0.5
        # Barzilai and Borwein's step length: the metric's curvature over the one just measured.
        bend = (move * (gain - there.gain[:, moving])).sum()
        length = share * (metric * move**2).sum() / bend if bend > 0 else 4 * self._length
        self._length = min(max(length, 1e-8), 1e3)
        self._accept(there)

    def _propose(self, pool: int) -> tuple[Floats, Floats]:
        levers, offers = self._moving[pool], self._offers[pool]
        pulls, gain = self.point.pulls.take(levers, 1), self.point.gain.take(levers, 1)
        weight = self._weight[levers]
        if not gain.any() or not self._spend[pool, -1]:
            return pulls, np.ones_like(gain)
        # The mean of the curvature here and where the gain has fallen or risen to the price.
        metric = (gain + np.outer(offers, weight)) / 2
        metric += 1e-5 * metric.sum(axis=0) + 1e-14 * gain.max()
        scaled = metric / self._length
        room, spend = self._room[levers], self._spend[pool]
        proposal, offers = project(pulls + gain / scaled, scaled, weight, room, spend, offers)
        # A stage with no budget, or with too much, leaves the multipliers free to run away.
        self._offers[pool] = np.clip(offers, 0, (gain / weight).max(axis=1))
        return proposal, metric

    def _accept(self, point: Point) -> None:
        self.point = point
        self._recent.append(point.value)
        gap, self._moving = 0.0, list[Ints]()
        self.prices = np.empty(self._spend.shape[::-1])
        for index, pool in enumerate(self._pools):
            part, self.prices[:, index], moving = certify(
                point.pulls[:, pool],
                point.gain[:, pool],
                self._weight[pool],
                self._room[pool],
                self._budgets[index],
                self._offers[index],
            )
            gap += part
            self._moving.append(moving + pool.start)
        # The value, and each of the gains over its lever's whole room, may be off by the accuracy.
        self.slack = gap + self._accuracy * (4 + self._room.max(initial=0))
        self._accuracy = max(min(self._accuracy, max(gap, self._tolerance) * 1e-3), FINEST)

    def _top_up(self, pulls: Floats) -> Floats:
        """Spend what a guess leaves over, by water-filling as if the levers did not interact."""
        unspent = self._spend - self._bound.problem.spending(pulls).cumsum(axis=0).T
        if (unspent <= 1e-11 * self._spend).all():
            return pulls
        gain = self._bound.evaluate(pulls, self._score, self._accuracy).gain.sum(axis=0)
        pulls = pulls.copy()
        for left, pool in zip(np.maximum(unspent, 0), self._pools, strict=True):
            if left[-1] > 0:
                weight, room = self._weight[pool].copy(), self._room[pool] - pulls[-1, pool]
                level = np.log(np.maximum(gain[pool] / weight, 1e-300))
                level -= level[room > 0].max(initial=-700)
                price = np.array([-min(left[-1] / weight.max(), 1.0) / 2])
                extra, _ = project(level[None], weight[None], weight, room, left[-1:], price)
                pulls[:, pool] += np.outer(np.maximum.accumulate(left) / left.max(), extra)
        return np.minimum(pulls, self._room)
