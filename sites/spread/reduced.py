"""The reduced-space solver: the priorities are eliminated, and only the pulls remain."""

import math
from functools import partial

import numpy as np

from coordinator.arrays import Floats
from sites.spread.bound import Bound
from sites.spread.descent import Descent
from sites.spread.problem import Problem, Solution

MAX_EVALUATIONS = 20_000
TINY = 1e-300


def solve(problem: Problem, tolerance: float, guess: Floats | None = None) -> Solution:
    """Pulls within `tolerance` of the best, or else the best found and their larger gap."""
    bound = Bound(problem)
    guess = np.zeros(problem.shape) if guess is None else guess
    search = _least_total if problem.objective == "total" else _least_largest
    return search(bound, guess, tolerance)


def _total(outbreak: Floats, priority: Floats) -> tuple[float, Floats]:
    risk = max(float((priority * outbreak).sum()), TINY)
    return math.log(risk), outbreak / risk


def _least_total(bound: Bound, guess: Floats, tolerance: float) -> Solution:
    descent = Descent(bound, partial(_total, bound.problem.outbreak), guess, tolerance)
    while descent.slack > tolerance and bound.evaluations < MAX_EVALUATIONS:
        descent.step()
    return _solution(bound, descent, descent.slack)


def _least_largest(bound: Bound, guess: Floats, tolerance: float) -> Solution:
    raise NotImplementedError


def _solution(bound: Bound, descent: Descent, slack: float) -> Solution:
    problem, point = bound.problem, descent.point
    value = problem.measure(point.priority[0] * problem.outbreak)
    pulls = problem.feasible(point.pulls)
    return Solution(
        pulls, point.priority, value, -math.expm1(-slack), descent.prices, bound.evaluations
    )
