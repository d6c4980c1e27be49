"""The concave, non-decreasing least-squares fit for one resource, of many sites at once.

Such a function is a constant plus a non-negative sum of hinges min(y, yₖ), so QP (17) is a problem
of non-negative least squares. It is solved exactly by Lawson and Hanson's active-set method, with
all sites stepping together. For a given set of knots the fit is a linear spline, whose normal
equations are tridiagonal and well conditioned however the amounts are spaced.
"""

import numpy as np

from coordinator import rounding
from coordinator.arrays import Bools, Floats, Ints, places_by_value
from coordinator.errors import SolverError
from coordinator.lines import Lines

_LEVEL = 1e-7  # of the utilities' range: an end that rises by less is made level
_PULL = 1e-12  # likewise: residuals that add up to less call for no further knot
_BATCH = 20_000  # points, whose arrays stay in the processor's cache


def fit_lines(samples: Lines, repeats: Ints) -> Floats:
    """The fitted utility at each point, which has the weight of its `repeats`."""
    fitted = samples.utility.copy()
    rows = np.flatnonzero(~_is_concave(samples))
    for batch in places_by_value(np.cumsum(samples.sizes[rows]) // _BATCH):
        points = samples.points_of(rows[batch])
        fitted[points] = _fit(samples.take(rows[batch]), repeats[points].astype(float))
    return fitted


def _is_concave(lines: Lines) -> Bools:
    slopes = lines.slopes
    bends_up = np.append(np.diff(slopes) > 1e-12 * slopes[:-1], False)[: len(slopes)]
    bends_up[lines.last] = False
    return ~lines.each(np.logical_or, bends_up | (slopes < 0))


def _fit(lines: Lines, weights: Floats) -> Floats:
    least, most = (lines.each(end, lines.utility) for end in (np.minimum, np.maximum))
    base, scale = lines.spread(least), lines.spread(most - least)
    fitted = _least_squares(lines.with_utility((lines.utility - base) / scale), weights)
    # Make the shape exact, so that a level stretch has a price of exactly zero.
    top = lines.spread(fitted[lines.last])
    fitted = lines.with_utility(np.where(fitted > top - _LEVEL, top, fitted)).hull()

    hull = lines.hull()
    dents, sizes = lines.each(np.maximum, hull - lines.utility), np.maximum(most, -least)
    return np.where(lines.spread(dents <= rounding.UTILITY * sizes), hull, base + scale * fitted)


def _least_squares(lines: Lines, weights: Floats) -> Floats:
    """Each pass fits the lines that are not finished on their knots, and then changes those."""
    count = len(weights)
    answer, points = np.zeros(count), np.arange(count)
    knots, accepted = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    bends = np.zeros(count)  # the hinges' sizes, which are never negative
    for _ in range(100 + 50 * lines.sizes.max()):
        left, right = lines.around(knots)
        fitted, wanted = _spline(lines, weights, knots, left, right)

        # Go towards the spline as far as it stays concave, and drop the knots that stop it.
        wrong = knots & (wanted <= 0)
        wrong[lines.first] = False
        reach = np.where(wrong, 0.0, np.inf)
        np.divide(bends, bends - wanted, out=reach, where=wrong & (bends > 0))
        step = lines.spread(lines.each(np.minimum, reach))
        arrived, dropped = np.isinf(step), wrong & (reach == step)
        bends = np.where(dropped, 0, np.maximum(bends + np.minimum(step, 1) * (wanted - bends), 0))

        added = arrived & _best_knots(lines, weights * (lines.utility - fitted), knots, left, right)
        # If rounding undoes what was added, the same knots come up again.
        is_new = lines.each(np.logical_or, knots != accepted)
        going_on = ~arrived[lines.first] | (is_new & lines.each(np.logical_or, added))
        accepted, knots = np.where(arrived, knots, accepted), (knots & ~dropped) | added
        answer[points] = fitted
        if not going_on.any():
            return answer
        if not going_on.all():
            kept = lines.points_of(rows := np.flatnonzero(going_on))
            lines, points, weights = lines.take(rows), points[kept], weights[kept]
            knots, accepted, bends = knots[kept], accepted[kept], bends[kept]
    raise SolverError("No curve could be fitted to the samples: the active set did not settle.")


def _spline(
    lines: Lines, weights: Floats, knots: Bools, left: Ints, right: Ints
) -> tuple[Floats, Floats]:
    """The best fit that bends only at the knots and is level after the last, and its bends."""
    x, number, nodes = lines.amounts, np.cumsum(knots) - 1, lines.only(knots)
    upper = np.divide(x - x[left], x[right] - x[left], out=np.zeros(len(x)), where=right > left)
    lower = 1 - upper  # each point's weights on the knots to its left and right

    def sums(on_left: Floats, on_right: Floats) -> Floats:
        total = np.bincount(number, weights * lower * on_left)
        total[1:] += np.bincount(number, weights * upper * on_right)[:-1]
        return np.asarray(total, float)

    beside = np.bincount(number, weights * lower * upper)[:-1].astype(float)
    values = _solve_tridiagonal(sums(lower, upper), beside, sums(lines.utility, lines.utility))
    bends = np.zeros(len(x))
    bends[knots] = -np.diff(nodes.with_utility(values).slopes, prepend=0)
    bends[lines.first] = 0
    return values[number] + upper * (values[number[right]] - values[number]), bends


def _solve_tridiagonal(diagonal: Floats, beside: Floats, target: Floats) -> Floats:
    """By cyclic reduction. Each pass doubles the distance between the unknowns that are tied.

    SciPy has a solver, but takes longer to import than this takes for thousands of sites.
    """
    gap = 1
    while beside.any():
        up, down = beside / diagonal[gap:], beside / diagonal[:-gap]
        diagonal, earlier, target = diagonal.copy(), target, target.copy()
        diagonal[:-gap] -= up * beside
        diagonal[gap:] -= down * beside
        target[:-gap] -= up * earlier[gap:]
        target[gap:] -= down * earlier[:-gap]
        beside, gap = -up[:-gap] * beside[gap:], 2 * gap
    return target / diagonal


def _best_knots(lines: Lines, residuals: Floats, knots: Bools, left: Ints, right: Ints) -> Bools:
    """Between each two knots, the point that the residuals pull up most, if they pull any."""
    x, index = lines.amounts, np.arange(len(knots))
    is_tail = right == left
    rise, fall = x - x[left], np.where(is_tail, 1, x[right] - x)  # the sides of a tent at a point
    ahead = np.where(is_tail, lines.spread(lines.last), right - 1) - index
    before = _running_sums(residuals * rise, index - left)
    after = _running_sums((residuals * fall)[::-1], ahead[::-1])[::-1]
    pull = np.where(knots, 0, before / np.where(knots, 1, rise) + after / fall - residuals)
    most = np.maximum.reduceat(pull, np.flatnonzero(knots))[np.cumsum(knots) - 1]
    return np.asarray((pull == most) & (pull > _PULL))


def _running_sums(values: Floats, behind: Ints) -> Floats:
    """Each value plus so many before it. Unlike one `cumsum`, this keeps the lines apart."""
    sums, gap, most = values.copy(), 1, behind.max()
    while gap <= most:
        sums[gap:] += sums[:-gap] * (behind[gap:] >= gap)
        gap *= 2
    return sums
