"""The reduced-space solver: the priorities are eliminated, and only the pulls remain."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.mpc.problem import Problem, Solution
from sites.mpc.solvers.bound import Bound
from sites.mpc.solvers.descent import FINEST, Descent

PATIENCE = 1000  # steps that the gap may take to fall by a tenth before the solver gives up
SOFTEST, HARDEST = 1.0, 0.05  # of the soft maximum; a harder one makes each round ill-conditioned
ROUND = 50  # steps, at most, between updates of its multipliers
TINY = 1e-300


def solve(problem: Problem, tolerance: float, guess: Floats | None = None) -> Solution:
    """Pulls within `tolerance` of the best, or else the last ones and their larger gap."""
    bound = Bound(problem)
    guess = np.zeros(problem.shape) if guess is None else guess
    has_largest = problem.objective == "max" and problem.outbreak.any()
    search = _least_largest if has_largest else _least_total
    descent, gap = search(bound, guess, _Progress(tolerance))
    point = descent.point
    value = problem.value(point.priority)
    pulls, priority = problem.feasible(point.pulls), point.priority
    if np.abs(pulls - point.pulls).max(initial=0) > 1e-10:  # a projection fell short of exact
        priority = priorities(problem, pulls)
    # Take back effort that changes nothing, as on edges that the outbreak cannot reach.
    useful = pulls * point.gain.any(axis=0)
    if (useful != pulls).any():
        thrifty = priorities(problem, useful)
        if problem.value(thrifty) <= value * (1 + 1e-10):
            pulls, priority = useful, thrifty
    floor, value = value * math.exp(-gap), problem.value(priority)
    gap = max(1 - floor / value, 0.0) if value else 0.0
    return Solution(pulls, priority, value, gap, descent.prices, bound.evaluations)


def priorities(problem: Problem, pulls: Floats) -> Floats:
    """p at each stage under any pulls, as exactly as rounding allows."""
    return Bound(problem).evaluate(pulls, partial(_total, problem.outbreak), FINEST).priority


@dataclass
class _Progress:
    """Keeps the best lower bound on the objective's logarithm, and says when to stop."""

    tolerance: float
    floor: float = -math.inf
    gap: float = math.inf
    _milestone: float = math.inf
    _idle: int = 0

    def done(self, value: float, floor: float) -> bool:
        self.floor = max(self.floor, floor)
        self.gap = max(value - self.floor, 0.0)
        self._idle += 1
        if self.gap < 0.9 * self._milestone:
            self._milestone, self._idle = self.gap, 0
        return self.gap <= self.tolerance or self._idle > PATIENCE


def _total(outbreak: Floats, priority: Floats) -> tuple[float, Floats]:
    risk = float((priority * outbreak).sum())
    return (math.log(risk), outbreak / risk) if risk > TINY else (0.0, np.zeros_like(outbreak))


def _least_total(bound: Bound, guess: Floats, progress: _Progress) -> tuple[Descent, float]:
    descent = Descent(bound, partial(_total, bound.problem.outbreak), guess, progress.tolerance)
    while not progress.done(descent.point.value, descent.point.value - descent.slack):
        descent.step()
    return descent, progress.gap


@dataclass(frozen=True)
class _SoftMaximum:
    """softness · log Σᵢ exp(sharesᵢ + log(pᵢxᵢ)/softness), over the nodes where x > 0."""

    nodes: Ints
    outbreak: Floats
    shares: Floats  # the logarithms of the multipliers
    softness: float

    def logs(self, priority: Floats) -> Floats:
        return np.log(np.maximum(priority[self.nodes] * self.outbreak, TINY))

    def weigh(self, logs: Floats) -> tuple[float, Floats]:
        """The soft maximum, and the logarithm of each node's weight in it."""
        powers = self.shares + logs / self.softness
        total = powers.max() + math.log(np.exp(powers - powers.max()).sum())
        return self.softness * total, powers - total

    def __call__(self, priority: Floats) -> tuple[float, Floats]:
        value, shares = self.weigh(self.logs(priority))
        slope, p = np.zeros_like(priority), priority[self.nodes]
        slope[self.nodes] = np.exp(shares) / np.where(p > TINY, p, np.inf)
        return value, slope


def _least_largest(bound: Bound, guess: Floats, progress: _Progress) -> tuple[Descent, float]:
    """The exponential method of multipliers on the largest of log(pᵢxᵢ).

    Each round minimises a soft maximum. Its weights give an average of the logarithms, which the
    Frank-Wolfe gap bounds from below, and a maximum is at least an average.
    """
    outbreak = bound.problem.outbreak
    nodes = np.flatnonzero(outbreak)
    negligible = math.log(progress.tolerance / len(nodes) / 20)  # yet able to grow back
    score = _SoftMaximum(nodes, outbreak[nodes], np.zeros(len(nodes)), SOFTEST)
    descent, steps = Descent(bound, score, guess, progress.tolerance), 0
    while True:
        descent.step()
        steps += 1
        logs = score.logs(descent.point.priority[0])
        shares = score.weigh(logs)[1]
        largest, mean = float(logs.max()), float((np.exp(shares) * logs).sum())
        if progress.done(largest, mean - descent.slack):
            return descent, progress.gap
        settled = descent.slack <= largest - mean
        if settled or steps == ROUND:
            softness = max(score.softness / 2, HARDEST) if settled else score.softness
            score = replace(score, shares=np.maximum(shares, negligible), softness=softness)
            descent.rescore(score)
            steps = 0
