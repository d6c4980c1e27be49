"""The pulls that one pool of levers can afford: 0 ≤ V⁰ ≤ V¹ ≤ … ≤ room, with w·Vˡ = Bˡ.

Bˡ is the budget of stages 0 to l together. Effort never raises the bound and is worth more the
sooner it comes, so some optimum spends each stage's budget in full.
"""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel


def project(
    target: Floats, metric: Floats, weight: Floats, room: Floats, spend: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """The affordable pulls nearest to `target` in the norm Σ metric·V², and their multipliers.

    Newton's method finds the multipliers of w·Vˡ = spend[l], starting from `prices`.
    """
    pulls, slopes = np.empty(target.shape), np.empty((len(spend), len(spend)))
    ridge = 1e-10 * (weight**2 / metric).sum(axis=1)  # for prices that move no lever
    close = 1e-13 * spend[-1]
    excess = _respond(target, metric, weight, room, prices, pulls, slopes) - spend
    for _ in range(100 + 10 * len(spend)):
        if abs(excess).max() <= close:
            break
        direction = _newton(slopes, ridge, excess)
        # Along the direction the dual's slope falls piecewise linearly. Find where it is small.
        first = float((excess * direction).sum())
        low, high, step = 0.0, np.inf, 1.0
        for _ in range(80):
            trial = prices + step * direction
            excess = _respond(target, metric, weight, room, trial, pulls, slopes) - spend
            slope = float((excess * direction).sum())
            if -1e-3 * first <= slope <= 0.9 * first or abs(excess).max() <= close:
                break
            if (trial == prices).all():  # the step is lost in rounding
                return pulls, prices
            low, high = (step, high) if slope > 0 else (low, step)
            bend = float((slopes * direction * direction[:, None]).sum())
            step = step + slope / bend if bend > 0 else -1.0
            if not low < step < high:
                step = 4 * low if high == np.inf else (low + high) / 2 if low else high / 16
        prices = trial
    return pulls, prices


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
def _newton(slopes: Floats, ridge: Floats, excess: Floats) -> Floats:
    """slopes⁻¹·excess by elimination, since LAPACK's last bits depend on its number of threads."""
    a, x = slopes.copy(), excess.copy()
    for pivot in range(len(x)):
        least = 1e-12 * slopes[pivot, pivot] or ridge[pivot]
        a[pivot, pivot] = max(a[pivot, pivot], 0.0) + least
        for row in range(len(x)):
            if row != pivot:
                factor = a[row, pivot] / a[pivot, pivot]
                x[row] -= factor * x[pivot]
                for column in range(pivot + 1, len(x)):
                    a[row, column] -= factor * a[pivot, column]
    for pivot in range(len(x)):
        x[pivot] /= a[pivot, pivot]
    return x


def certify(
    pulls: Floats, gain: Floats, weight: Floats, room: Floats, budgets: Floats, prices: Floats
) -> tuple[float, Floats, Ints]:
    """The Frank-Wolfe gap, the worth of a unit of each stage's budget, and the levers to move.

    The gap bounds what any affordable plan gains to first order, by a feasible point of that
    linear program's dual. Levers are worth moving if they are in use, if they set a stage's
    worth, or if they yield more than the multipliers `prices` of the last projection charge.
    """
    yields = gain / weight  # of a unit of effort, which persists through the later stages
    for stage in range(len(gain) - 2, -1, -1):
        yields[stage] += yields[stage + 1]
    moving = pulls[-1] > 0
    used = np.flatnonzero(moving)
    full = used[pulls[-1, used] >= room[used] * (1 - 1e-9)]
    earned = yields[:, full]
    yields[:, full] = yields[:, np.flatnonzero(room == 0)] = 0
    worth = yields.max(axis=1, initial=0)
    bar = np.maximum(np.minimum(prices[::-1].cumsum()[::-1], worth), 1e-300)
    moving |= (yields >= bar[:, None]).any(axis=0)

    gap = -(gain[:, used] * pulls[:, used]).sum()
    if len(full):
        # A further unit can take over a full lever from another stage, and free its budget.
        paid = np.diff(pulls[:, full], axis=0, prepend=0) > 1e-9 * room[full]
        swaps = [
            (earned - own)[:, by].max(1, initial=-np.inf)
            for own, by in zip(earned, paid, strict=True)
        ]
        for _ in range(len(worth) - 1):
            worth = np.maximum(worth, (swaps + worth[:, None]).max(axis=0))
        surplus = (earned - worth[:, None]).max(axis=0, initial=0)
        gap += (weight[full] * room[full] * surplus).sum()
    return max(gap + (worth * budgets).sum(), 0.0), worth, np.flatnonzero(moving)
