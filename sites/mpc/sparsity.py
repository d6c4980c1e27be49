"""Reweighted ℓ1, for plans that treat few places.

With weights 1/(V + ε) from the last plan's pulls V, the weighted effort approaches the number of
places treated. The rounds only choose places: the plan on them is then solved exactly. Nothing
guarantees the best choice, so the gaps returned are against plans with no limit on places.
"""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.mpc.least import least_effort
from sites.mpc.planner import Planner
from sites.mpc.problem import Problem, Solution
from sites.mpc.solvers import reduced

ROUNDS = 8
ROUND_GAP = 1e-3  # choosing places needs no more
SMOOTHING = 0.1  # ε, as a share of the mean pull
BLENDS = (0.5, 1.0)  # the share of the count in the constraint; 1 is the paper's own


def limit_places(planner: Planner, problem: Problem, limit: int) -> Solution:
    """A low risk bound within the budgets, from at most `limit` places."""
    dense = planner.solve(problem)
    if np.count_nonzero(dense.pulls[-1]) <= limit:
        return dense
    choices = {tuple(np.sort(_ranking(problem, dense.pulls)[:limit])): None}
    effort = problem.spending(dense.pulls)
    for blend in BLENDS if limit else ():
        pulls = dense.pulls
        for _ in range(ROUNDS):
            # One constraint stands for two: a blend of the budget and of Σ V/(V + ε) ≤ limit.
            counting = _counting(pulls) * effort.sum() / limit
            weight = (1 - blend) * problem.weight + blend * counting
            surrogate = replace(problem, weight=weight, budgets=effort)
            pulls = reduced.solve(surrogate, ROUND_GAP, pulls).pulls
            choices[tuple(np.sort(_ranking(problem, pulls)[:limit]))] = None
    options = [_only(problem, np.array(choice, dtype=int)) for choice in choices]
    best = planner.solve(min(options, key=lambda option: reduced.solve(option, ROUND_GAP).value))
    return best._replace(gap=max(1 - dense.value * (1 - dense.gap) / best.value, 0.0))


def fewest_places(planner: Planner, problem: Problem, risk_bound: float) -> Solution:
    """Few places that meet the bound within the budgets, and the least effort on them."""
    dense = least_effort(problem, risk_bound, planner.tolerance, "reduced")
    if dense.value > risk_bound or not dense.pulls.any():
        return dense
    # The rounds set the stages' budgets aside. The search along each ranking brings them back.
    pulls, unlimited = dense.pulls, np.full_like(problem.budgets, np.inf)
    for _ in range(ROUNDS):
        counted = replace(problem, weight=_counting(pulls), budgets=unlimited)
        pulls = least_effort(counted, risk_bound, 10 * ROUND_GAP, "reduced").pulls
    plain, reweighted = _ranking(problem, dense.pulls), _ranking(problem, pulls)
    chosen = plain

    def suffices(levers: Ints) -> bool:
        return reduced.solve(_only(problem, levers), ROUND_GAP).value < risk_bound

    for ranking in (np.r_[reweighted, plain[~np.isin(plain, reweighted)]], plain):
        prefixes = [ranking[:count] for count in range(1, len(chosen))]
        count = bisect_left(prefixes, True, key=suffices)
        chosen = prefixes[count] if count < len(prefixes) else chosen
    if chosen is plain:
        return dense
    best = least_effort(_only(problem, chosen), risk_bound, planner.tolerance, planner.method)
    least = problem.spending(dense.pulls).sum() * (1 - dense.gap)
    return best._replace(gap=max(1 - least / problem.spending(best.pulls).sum(), 0.0))


def _counting(pulls: Floats) -> Floats:
    """Equation (30) of the multi-stage paper, with a place counted once for all stages."""
    last = pulls[-1]
    weight: Floats = 1 / (last + SMOOTHING * last[last > 0].mean())
    return weight


def _ranking(problem: Problem, pulls: Floats) -> Ints:
    """The levers in use, the most effort first."""
    effort = pulls[-1] * problem.weight
    return np.argsort(-effort, kind="stable")[: np.count_nonzero(effort)]


def _only(problem: Problem, levers: Ints) -> Problem:
    room = np.zeros_like(problem.room)
    room[levers] = problem.room[levers]
    return replace(problem, room=room)
