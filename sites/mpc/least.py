"""Problem 2 of the multi-stage paper: the least effort that meets a bound on the risk.

The least log-risk is a convex, falling function of the total effort, and each solve of Problem 1
gives its slope. So Newton's method finds the total, and its tangents certify the answer.
"""

import math
from dataclasses import replace

import numpy as np

from sites.mpc.choices import Method
from sites.mpc.problem import Problem, Solution, truncate
from sites.mpc.solvers import reduced


def least_effort(problem: Problem, risk_bound: float, tolerance: float, method: Method) -> Solution:
    """The cheapest pulls, with the gap of their effort. If none suffice, the closest."""
    cheapest = _search(problem, risk_bound, tolerance)
    spent = problem.spending(cheapest.pulls).sum()
    if method == "reduced" or cheapest.value > risk_bound or not spent:
        return cheapest
    from sites.mpc.solvers import conic  # CVXPY is slow to import

    # Aim a little low, since an interior point meets a constraint only up to its residuals.
    pulls, iterations = conic.least_effort(problem, risk_bound * (1 - 1e-7))
    priority = reduced.priorities(problem, pulls)
    value = problem.value(priority)
    gap = max(1 - spent * (1 - cheapest.gap) / problem.spending(pulls).sum(), 0.0)
    return Solution(pulls, priority, value, gap, cheapest.prices, iterations)


def _search(problem: Problem, risk_bound: float, tolerance: float) -> Solution:
    def within(total: float) -> Problem:
        return replace(problem, budgets=truncate(problem.budgets, total))

    latest = reduced.solve(within(0.0), 1e-9)
    if latest.value <= risk_bound:
        return latest._replace(gap=0.0)
    high = min(float(problem.budgets.sum()), float((problem.weight * problem.room).sum()))
    best = reduced.solve(within(high), tolerance)
    if best.value * (1 - best.gap) <= risk_bound < best.value:
        best = reduced.solve(within(high), 1e-9, best.pulls)
    if best.value > risk_bound:
        return best

    low = total = 0.0  # no plan meets the bound with less than `low`, and `best` does with `high`
    evaluations, ends = latest.evaluations + best.evaluations, problem.budgets[:, 0].cumsum()
    for _ in range(100):
        # The dual point behind the gap stays feasible for any total, which gives a tangent.
        excess = math.log(latest.value / risk_bound)
        proved = excess + math.log1p(-latest.gap)
        prices, stage = latest.prices[:, 0], int(np.searchsorted(ends[:-1], total))
        funded = problem.budgets[:, 0] > 0
        if proved > 0:
            slope = prices[stage:][funded[stage:]].max(initial=0)
        else:
            slope = prices[: stage + 1][funded[: stage + 1]].min(initial=np.inf)
        if 0 < slope < np.inf:
            low = min(max(low, total + proved / slope), high)
        if high - low <= tolerance * high:
            break
        # Aim just past the root, to end on the side that meets the bound.
        aim = (total + excess / slope) * (1 + tolerance / 3) if slope else math.inf
        total = aim if low < aim < high else (low + high) / 2
        needed = max(slope * total * tolerance / 4, abs(excess) ** 2 / 100)
        latest = reduced.solve(within(total), min(max(needed, 1e-10), 1e-2), latest.pulls)
        evaluations += latest.evaluations
        if latest.value <= risk_bound:
            best, high = latest, total
    return best._replace(gap=1 - low / high, evaluations=evaluations)
