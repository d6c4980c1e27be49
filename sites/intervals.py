"""Means with their intervals, and what can be said of a paired difference."""

from typing import NamedTuple

import numpy as np
from scipy import special

from coordinator.arrays import Floats


class Estimate(NamedTuple):
    mean: float
    low: float  # of the 95% interval; NaN from a single run
    high: float

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """Student's t interval for the mean."""
        n, mean = len(values), float(values.mean())
        half = special.stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
        return cls(mean, mean - float(half), mean + float(half))

    def columns(self, stem: str, suffix: str = "") -> dict[str, float]:
        return {stem + suffix: self.mean, f"{stem}_low": self.low, f"{stem}_high": self.high}

    def verdict(self, above: str, below: str) -> str:
        return above if self.low > 0 else below if self.high < 0 else "within noise"


def worst_tenth(values: Floats) -> float:
    """The mean of the largest tenth, rounded up to a whole number of runs."""
    return float(np.sort(values)[-int(np.ceil(len(values) / 10)) :].mean())


def share_bound(met: int, runs: int) -> float:
    """With 95% confidence, the true share is at least this (Clopper and Pearson, one-sided)."""
    return float(special.betaincinv(met, runs - met + 1, 0.05)) if met else 0.0
