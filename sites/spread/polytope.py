"""The pulls that one pool of levers can afford: 0 ≤ V⁰ ≤ V¹ ≤ … ≤ room, with w·Vˡ = Bˡ.

Bˡ is the budget of stages 0 to l together. Effort never raises the bound and is worth more the
sooner it comes, so some optimum spends each stage's budget in full.
"""

import numpy as np

from coordinator.arrays import Bools, Floats
from sites.compiled import kernel


@kernel
def project(
    target: Floats, metric: Floats, weight: Floats, room: Floats, spend: Floats, prices: Floats
) -> Floats:
    """The affordable pulls nearest to `target` in the norm Σ metric·V².

    Newton's method finds the multipliers of w·Vˡ = spend[l], starting from `prices`, in place.
    """
    stages = len(spend)
    pulls, slopes = np.empty(target.shape), np.empty((stages, stages))
    ridge = 1e-10 * (weight**2 / metric).sum(axis=1)  # for prices that move no lever
    excess = _respond(target, metric, weight, room, prices, pulls, slopes) - spend
    for _ in range(100 + 10 * stages):
        if np.abs(excess).max() <= 1e-13 * spend[-1]:
            break
        for stage in range(stages):
            slopes[stage, stage] += 1e-12 * slopes[stage, stage] or ridge[stage]
        direction = _solve_positive(slopes, excess)
        # Along the direction the dual's slope falls piecewise linearly. Find where it is small.
        first = (excess * direction).sum()
        low, high, step = 0.0, np.inf, 1.0
        for _ in range(80):
            trial = prices + step * direction
            excess = _respond(target, metric, weight, room, trial, pulls, slopes) - spend
            slope = (excess * direction).sum()
            if -1e-3 * first <= slope <= 0.9 * first or np.abs(excess).max() <= 1e-13 * spend[-1]:
                break
            low, high = (step, high) if slope > 0 else (low, step)
            bend = (slopes * np.outer(direction, direction)).sum()
            step = step + slope / bend if bend > 0 else -1.0
            if not low < step < high:
                step = 4 * low if high == np.inf else (low + high) / 2 if low else high / 16
        if (trial == prices).all():
            break
        prices[:] = trial
    return pulls


@kernel
def _respond(
    target: Floats,
    metric: Floats,
    weight: Floats,
    room: Floats,
    prices: Floats,
    pulls: Floats,
    slopes: Floats,
) -> Floats:
    """What is spent at these prices. Fills in the pulls, and how fast spending falls with price.

    Each lever's pulls are an isotonic regression, found by pooling adjacent violators.
    """
    stages, levers = target.shape
    spent = np.zeros(stages)
    mass, moment, start = np.empty(stages), np.empty(stages), np.empty(stages + 1, np.int64)
    blocks = np.zeros((stages, stages))  # by first and last stage
    for lever in range(levers):
        w, count = weight[lever], 0
        for stage in range(stages):
            m = metric[stage, lever]
            total, first = m * target[stage, lever] - prices[stage] * w, stage
            while count and moment[count - 1] * m >= total * mass[count - 1]:
                count -= 1
                m, total, first = m + mass[count], total + moment[count], start[count]
            mass[count], moment[count], start[count] = m, total, first
            count += 1
        start[count] = stages
        for block in range(count):
            level = min(max(moment[block] / mass[block], 0.0), room[lever])
            if 0 < level < room[lever]:
                blocks[start[block], start[block + 1] - 1] += w * w / mass[block]
            for stage in range(start[block], start[block + 1]):
                pulls[stage, lever] = level
                spent[stage] += w * level
    for first in range(stages):
        covering = 0.0
        for last in range(stages - 1, first - 1, -1):
            covering += blocks[first, last]
            earlier = slopes[first - 1, last] if first else 0.0
            slopes[first, last] = slopes[last, first] = covering + earlier
    return spent


@kernel
def _solve_positive(matrix: Floats, b: Floats) -> Floats:
    """Gaussian elimination. LAPACK's answer would depend on the number of threads."""
    a, x = matrix.copy(), b.copy()
    for pivot in range(len(b)):
        a[pivot, pivot] = max(a[pivot, pivot], 1e-13 * matrix[pivot, pivot])
        for row in range(len(b)):
            if row != pivot:
                factor = a[row, pivot] / a[pivot, pivot]
                x[row] -= factor * x[pivot]
                for column in range(pivot + 1, len(b)):
                    a[row, column] -= factor * a[pivot, column]
    for pivot in range(len(b)):
        x[pivot] /= a[pivot, pivot]
    return x


@kernel
def certify(
    pulls: Floats, gain: Floats, weight: Floats, room: Floats, budgets: Floats, offers: Floats
) -> tuple[float, Floats, Bools]:
    """The Frank-Wolfe gap, the worth of a unit of each stage's budget, and the levers to move.

    The gap bounds what any affordable plan gains to first order, by a feasible point of that
    linear program's dual. Levers are worth moving if they are in use, if they set a stage's
    worth, or if they gain more than the multipliers `offers` of the last projection charge.
    """
    stages, levers = pulls.shape
    yields = np.empty((stages, levers))  # of a unit of effort at each stage, as effort persists
    worth, gained = np.zeros(stages), 0.0
    full = pulls[-1] >= room * (1 - 1e-9)
    for stage in range(stages - 1, -1, -1):
        best = 0.0
        for lever in range(levers):
            gained += gain[stage, lever] * pulls[stage, lever]
            later = yields[stage + 1, lever] if stage + 1 < stages else 0.0
            yields[stage, lever] = later + gain[stage, lever] / weight[lever]
            if not full[lever]:
                best = max(best, yields[stage, lever])
        worth[stage] = best

    moving, charge = pulls[-1] > 0, 0.0
    for stage in range(stages - 1, -1, -1):
        charge += offers[stage]
        bar = max(min(charge, worth[stage]), 1e-300)
        for lever in range(levers):
            moving[lever] |= (yields[stage, lever] >= bar) & (room[lever] > 0)

    # A further unit can also take over a full lever from another stage, whose budget is then free.
    filled = np.flatnonzero(full & (room > 0))
    swaps = np.full((stages, stages), -np.inf)
    for lever in filled:
        for other in range(stages):
            if (
                pulls[other, lever] - (pulls[other - 1, lever] if other else 0.0)
                > 1e-9 * room[lever]
            ):
                for stage in range(stages):
                    change = yields[stage, lever] - yields[other, lever]
                    swaps[stage, other] = max(swaps[stage, other], change)
    for _ in range(stages - 1 if len(filled) else 0):
        for stage in range(stages):
            worth[stage] = max(worth[stage], (swaps[stage] + worth).max())

    possible = (worth * budgets).sum()
    for lever in filled:
        possible += weight[lever] * room[lever] * max((yields[:, lever] - worth).max(), 0.0)
    return max(possible - gained, 0.0), worth, moving
