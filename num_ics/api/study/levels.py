"""Searches along the levels of one supply. They know nothing of runs or scenarios."""

from collections.abc import Callable
from itertools import pairwise
from math import floor, log10
from typing import NamedTuple

from num_ics.scenario.multiples import tidy


class Axis(NamedTuple):
    """The levels from `lowest` to `highest`, in round numbers that are at least `unit` apart."""

    lowest: float
    highest: float
    unit: float

    def moved(self, level: float, step: float) -> float:
        """A round level about `step` from this one, and within the ends."""
        return min(max(self._rounded(level + step, abs(step)), self.lowest), self.highest)

    def between(self, low: float, high: float, tolerance: float) -> float | None:
        """A round level near the middle, unless the two are within `tolerance` of the higher."""
        middle = self._rounded((low + high) / 2, (high - low) / 3)
        return middle if high - low > tolerance * high and low < middle < high else None

    def _rounded(self, level: float, room: float) -> float:
        digit = max(10.0 ** floor(log10(room)), self.unit) if room > 0 else self.unit
        return tidy(round(level / digit) * digit)


def least(
    axis: Axis, is_enough: Callable[[float], bool], guess: float, step: float, tolerance: float
) -> float | None:
    """The least level that is enough, if all above it are too. None if not even the highest is.

    Steps that double lead away from the guess until the answer is passed, and bisection follows.
    """
    step = max(step, axis.unit)
    low = high = guess
    if is_enough(guess):
        while low > axis.lowest and is_enough(low):
            low, high, step = axis.moved(low, -step), low, 2 * step
        if is_enough(low):
            return low
    else:
        while high < axis.highest and not is_enough(high):
            low, high, step = high, axis.moved(high, step), 2 * step
        if not is_enough(high):
            return None
    while (middle := axis.between(low, high, tolerance)) is not None:
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def cheapest(
    axis: Axis,
    loss: Callable[[float], float],
    cost: Callable[[float], float],
    start: float,
    tolerance: float,
    slack: float,
) -> float:
    """The level with the least loss plus cost, by branch and bound.

    If more supply never adds loss, no level between two that were tried has a total below the cost
    of the lower plus the loss of the higher. So a second dip is found too, as where a few crews
    achieve little and more achieve much. A gap is left alone if it could save less than `slack` of
    the avoidable total, but those beside the best level are closed to `tolerance`.
    """
    losses = {level: loss(level) for level in (axis.lowest, start)}
    while True:
        levels = sorted(losses)
        totals = {level: losses[level] + cost(level) for level in levels}
        best, top = min(levels, key=totals.__getitem__), levels[-1]
        least_loss = min(losses.values())
        avoidable = totals[best] - least_loss
        worthwhile = totals[best] - slack * avoidable
        open_gaps = []
        if top < axis.highest and (top == best or cost(top) + min(least_loss, 0) < worthwhile):
            open_gaps.append((float("-inf"), axis.moved(top, max(top, axis.unit))))
        for low, high in pairwise(levels):
            bound, middle = cost(low) + losses[high], axis.between(low, high, tolerance)
            # No gap that starts at zero is ever small beside its level, so its saving must be.
            near_best = totals[best] - (tolerance * avoidable if low == 0 else 0)
            if middle is not None and bound < (near_best if best in (low, high) else worthwhile):
                open_gaps.append((bound, middle))
        if not open_gaps:
            return best
        level = min(open_gaps)[1]
        losses[level] = loss(level)
