"""95% intervals over runs that hold for skewed losses: of means, paired differences and ratios."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from math import ceil, floor, log, log10, sqrt
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use, so `allocate` starts without them

from coordinator.arrays import Floats

_ROUNDING = 1e-12  # relative: values this close are the same
# Fewer runs say nothing of the skew, and their range misses even a symmetric loss's mean over 5%
# of the time.
_FEWEST = 6
_POWER = 0.84  # further standard errors, at which a difference shows in four studies out of five


class Estimate(NamedTuple):
    """A mean over runs, and its interval."""

    mean: float
    low: float  # of the 95% interval; NaN where the runs cannot tell
    high: float

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """Student's t interval, reaching further on the side of the values' long tail."""
        n, mean = len(values), float(values.mean())
        if n < 2 or np.ptp(values) == 0:
            return cls(mean, *[mean if n > 1 else np.nan] * 2)
        shape = _Shape.of(values)
        below, above = (shape.errors(n, side) * shape.error(n) for side in (-1, 1))
        return cls(mean, mean - below, mean + above)

    @property
    def reach(self) -> float:
        """From the mean to the further end."""
        return float(np.maximum(self.mean - self.low, self.high - self.mean))

    def within(self, least: float, most: float) -> "Estimate":
        """The interval cut to these bounds, but never past the mean. A NaN bound cuts nothing."""
        low = min(least, self.mean) if least > self.low else self.low
        high = max(most, self.mean) if most < self.high else self.high
        return Estimate(self.mean, float(low), float(high))

    def over(self, divisor: float) -> "Estimate":
        return Estimate(*(value / divisor for value in self))

    def plus(self, amount: float) -> "Estimate":
        return Estimate(*(value + amount for value in self))

    def columns(self, stem: str, suffix: str = "") -> dict[str, float]:
        """The three figures under their names in a table."""
        return {stem + suffix: self.mean, f"{stem}_low": self.low, f"{stem}_high": self.high}

    def verdict(self, above: str, below: str) -> str:
        """The words for an interval that lies above zero, below it, or around it."""
        return above if self.low > 0 else below if self.high < 0 else "within noise"


class _Shape(NamedTuple):
    deviation: float
    skew: float
    kurtosis: float

    @classmethod
    def of(cls, values: Floats) -> "_Shape":
        n, width = len(values), float(np.ptp(values))
        centred = (values - values.mean()) / width  # so that no square overflows
        spread = sqrt(centred @ centred / n)
        scores, squares = centred / spread, (centred / spread) ** 2
        deviation = width * spread * sqrt(n / (n - 1))
        return cls(deviation, float(squares @ scores) / n, float(squares @ squares) / n)

    def error(self, n: float) -> float:
        """The standard error of the mean of n such values."""
        return self.deviation / sqrt(n)

    def errors(self, n: float, side: float) -> float:
        """The standard errors that the interval reaches upwards, or down if `side` is negative."""
        student = float(scipy.special.stdtrit(n - 1, 0.975))
        if n < _FEWEST or self.skew * side <= 0:
            return student
        return max(student, _long_side(n, abs(self.skew), self.kurtosis))


def _long_side(n: float, skew: float, kurtosis: float) -> float:
    """How many standard errors the interval reaches towards the long tail.

    Runs that missed the worst have both a low mean and a low variance. Two transformations of the
    t statistic remove that skew to second order: Hall's cubic, which reaches further at a moderate
    skew and then levels off, and an exponential, which goes on growing.
    """
    # Satterthwaite's degrees of freedom: a variance that rests on few runs is itself uncertain.
    freedom = min(n - 1, 2 * n / (kurtosis - (n - 3) / (n - 1)))
    t, bend = float(scipy.special.stdtrit(freedom, 0.975)), skew / (3 * sqrt(n))
    shifted = t + bend / 2
    root = float(np.cbrt(1 - 3 * bend * shifted))
    cubic = 3 * shifted / (root * root + root + 1)
    exponential = t * float(scipy.special.exprel(2 * bend * t * (1 + 1 / (2 * t * t))))
    return max(cubic, exponential)


@dataclass(frozen=True)
class Intervals:
    """Intervals for losses, which keep to possible values and have no width only if they are exact.

    Attributes:
        least: The least loss of any run, in any of the cases that are compared.
        most: The largest.
        exact: Whether nothing in the runs is left to chance.
    """

    least: float
    most: float
    exact: bool = False

    @classmethod
    def among(cls, losses: Iterable[Floats], exact: bool = False) -> "Intervals":
        """The intervals for comparing these cases, each of which has a loss for each run."""
        seen = np.concatenate(list(losses))
        return cls(float(seen.min()), float(seen.max()), exact)

    def mean(self, losses: Floats) -> Estimate:
        """The mean of one case's losses."""
        if self._are_alike(losses):
            return self._unvarying(losses, self.most - self.least).within(self.least, self.most)
        if len(losses) < _FEWEST:
            return Estimate.of(losses).within(0 if self.least >= 0 else -np.inf, np.inf)
        return Estimate.of(losses).within(losses.min(), losses.max())

    def difference(self, first: Floats, second: Floats, plus: float = 0.0) -> Estimate:
        """The mean of `first − second + plus`, where the two are paired run by run."""
        ours, theirs = self.mean(first), self.mean(second)
        paired = self._paired(first - second)
        if not self._are_alike(first - second):
            paired = paired.within(ours.low - theirs.high, ours.high - theirs.low)
        return paired.plus(plus)

    def ratio(self, first: Floats, second: Floats) -> Estimate:
        """The ratio of the means, by Fieller's method.

        Its interval holds every r at which the mean of `first − r × second` may be zero.
        It has no high end if the mean of `second` may be zero, and no ends if a loss is negative.
        """
        divisor = float(second.mean())
        ratio = float(first.mean()) / divisor if divisor else np.nan
        if not divisor or self.least < 0 or (len(first) < 2 and not self.exact):
            return Estimate(ratio, np.nan, np.nan)
        if self._are_alike(first - ratio * second):
            reach = self._paired(first - ratio * second).reach / divisor
            return Estimate(ratio, ratio - reach, ratio + reach).within(0, np.inf)

        @cache
        def clearance(r: float) -> float:
            """How far that interval is from zero. It is negative if it holds zero."""
            _, low, high = self._paired(first - r * second)
            return max(low, -high)

        ours, theirs = self.mean(first), self.mean(second)
        least = ours.low / theirs.high if ours.low > 0 and theirs.high > 0 else 0.0
        is_bounded = theirs.low > 0 and ours.high > 0
        most = ours.high / theirs.low if is_bounded else 1e6 * max(ratio, 1)
        low, high = (_edge(ratio, end, clearance) for end in (least, most))
        return Estimate(ratio, low, high if is_bounded or high < most else np.nan)

    def runs_needed(self, first: Floats, second: Floats, plus: float = 0.0) -> float:
        """About how many runs would give a verdict, were the difference and spread as measured.

        NaN if there is a verdict already, or no difference to find.
        """
        (mean, low, high), differences = self.difference(first, second, plus), first - second
        if not low <= 0 <= high or abs(mean) <= self._rounding:
            return np.nan
        if not self._are_alike(differences):
            return runs_to_show(differences, -plus)
        needed = -log(0.025) * 2 * (self.most - self.least) / abs(mean)
        return rounded_up(max(needed, len(first) + 1))

    @property
    def _rounding(self) -> float:
        return _ROUNDING * max(abs(self.least), abs(self.most))

    def _are_alike(self, values: Floats) -> bool:
        return bool(values.max() - values.min() <= self._rounding)

    def _paired(self, differences: Floats) -> Estimate:
        if not self._are_alike(differences):
            return Estimate.of(differences)
        if abs(differences.mean()) <= self._rounding:
            differences = np.zeros_like(differences)
        return self._unvarying(differences, 2 * (self.most - self.least))

    def _unvarying(self, values: Floats, swing: float) -> Estimate:
        """Runs that all agree may yet have missed some that differ, by as much as `swing`."""
        mean = float(values.mean())
        if not self.exact and (len(values) < 2 or swing <= self._rounding):
            return Estimate(mean, np.nan, np.nan)
        reach = 0.0 if self.exact else missed_chance(len(values), 0.025) * swing
        return Estimate(mean, mean - reach, mean + reach)


class StudentIntervals(Intervals):
    """Student's t alone, with which studies of the first two folder formats were written."""

    def mean(self, losses: Floats) -> Estimate:
        n, mean = len(losses), float(losses.mean())
        quantile = scipy.special.stdtrit(n - 1, 0.975)
        half = quantile * losses.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
        return Estimate(mean, mean - float(half), mean + float(half))

    def difference(self, first: Floats, second: Floats, plus: float = 0.0) -> Estimate:
        return self.mean(first - second + plus)

    def ratio(self, first: Floats, second: Floats) -> Estimate:
        return Estimate(super().ratio(first, second).mean, np.nan, np.nan)


def _edge(inside: float, end: float, clearance: Callable[[float], float]) -> float:
    """Where ratios start to be excluded, on the way to `end`."""
    if min(inside, end) < 1 < max(inside, end):  # tried first, so as to agree with the verdict
        inside, end = (inside, 1.0) if clearance(1.0) > 0 else (1.0, end)
    if not clearance(end) > 0:
        return end
    from scipy.optimize import brentq  # slow to import, and only a study needs it

    return float(brentq(clearance, inside, end, xtol=1e-300, rtol=1e-8, disp=False))


def missed_chance(runs: int, doubt: float = 0.05) -> float:
    """The chance in each run of an event that all these runs would miss `doubt` of the time."""
    return float(1 - doubt ** (1 / runs))


def runs_to_show(values: Floats, bound: float) -> float:
    """About how many runs like these would keep the interval of their mean clear of `bound`."""
    margin = bound - float(values.mean())
    if not (margin and np.ptp(values)):
        return np.nan
    shape = _Shape.of(values)
    runs = rounded_up(max(len(values) + 1, (2 * shape.deviation / margin) ** 2))
    while (shape.errors(runs, margin) + _POWER) * shape.error(runs) > abs(margin):
        runs = rounded_up(1.005 * runs)
    return runs


def rounded_up(runs: float) -> float:
    """To two significant digits, as a number of runs that is needed is only rough."""
    step = 10 ** max(floor(log10(runs)) - 1, 0)
    return float(ceil(runs / step) * step)


def worst_tenth(values: Floats) -> float:
    """The mean of the largest tenth, rounded up to a whole number of runs."""
    return float(np.sort(values)[-int(np.ceil(len(values) / 10)) :].mean())


def share_bound(met: float, runs: float) -> float:
    """With 95% confidence, the true share is at least this (Clopper and Pearson, one-sided)."""
    return float(scipy.special.betaincinv(met, runs - met + 1, 0.05)) if met else 0.0
