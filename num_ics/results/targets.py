"""A target for the loss, and whether some runs meet it."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from sites.intervals import Estimate, rounded_up, runs_to_show, share_bound

_ROUNDING = 1e-12  # relative, by which a mean may pass a target that it equals


class Target(NamedTuple):
    loss: float
    share: float | None  # of the runs that must keep within the loss; None if their mean must

    def share_met(self, losses: Floats) -> float:
        return float((losses <= self.loss).mean())

    def is_met(self, losses: Floats) -> bool:
        if self.share is None:
            return self._holds(float(losses.mean()))
        return self.share_met(losses) >= self.share - _ROUNDING

    def is_sure(self, losses: Floats, mean: Estimate) -> bool:
        """Whether it is met with 95% confidence."""
        if self.share is None or (mean.reach == 0 and np.ptp(losses) == 0):
            return self._holds(mean.high)
        return share_bound(int((losses <= self.loss).sum()), len(losses)) >= self.share

    def can_be_sure(self, runs: int) -> bool:
        return runs > 1 and (self.share is None or share_bound(runs, runs) >= self.share)

    def runs_needed(self, losses: Floats, mean: Estimate) -> float:
        """About how many runs would make sure of a target that is met, were they like these."""
        if not self.is_met(losses) or self.is_sure(losses, mean):
            return np.nan
        if self.share is None:
            return runs_to_show(losses, self.loss)
        met, runs = self.share_met(losses), float(len(losses))
        while met > self.share and share_bound(met * runs, runs) < self.share:
            runs = rounded_up(1.005 * runs)
        return runs if met > self.share else np.nan

    def _holds(self, loss: float) -> bool:
        return loss <= self.loss + _ROUNDING * abs(self.loss)
