"""Estimates F(y) by rollouts on common random numbers, and sharpens it where it matters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Bools, Floats
from sites.bidding.amounts import around
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.samples import Samples

Rollouts = Callable[[Floats, range], Floats]
"""The losses (amounts, rollouts) of the rollouts with these numbers. A number fixes the future."""


@dataclass(frozen=True)
class Sampler:
    simulate: Rollouts
    rollouts: int  # added in each pass; 1 if the model has no chance in it
    value: float  # of one unit of loss

    def survey(self, amounts: Floats) -> UtilityEstimate:
        return self._estimate(amounts, list(self.simulate(amounts, range(self.rollouts))))

    def refine(self, earlier: UtilityEstimate, award: Floats, whole: Bools) -> UtilityEstimate:
        """Try more amounts around the award, and give all that are near it more rollouts."""
        tried, losses = earlier.samples.amounts, list(earlier.rollouts)
        fresh, near = around(award, tried, whole)
        wanted = max(map(len, losses)) + self.rollouts if self.rollouts > 1 else 1

        amounts = np.concatenate([tried, fresh])
        losses += [np.zeros(0)] * len(fresh)
        done = np.array([len(row) for row in losses])
        short = np.append(near, np.ones(len(fresh), dtype=bool)) & (done < wanted)
        for start in np.unique(done[short]):
            rows = np.flatnonzero(short & (done == start))
            more = self.simulate(amounts[rows], range(start, wanted))
            for row, extra in zip(rows, more, strict=True):
                losses[row] = np.append(losses[row], extra)
        order = np.lexsort(amounts.T[::-1])
        return self._estimate(amounts[order], [losses[row] for row in order])

    def _estimate(self, amounts: Floats, losses: list[Floats]) -> UtilityEstimate:
        """Each amount's mean loss, corrected by the nearest amount that has all the rollouts.

        Plain means over unlike sets of rollouts would differ by the luck of those sets.
        """
        counts = np.array([len(row) for row in losses])
        full = np.flatnonzero(counts == counts.max())
        mean, noise = np.zeros(len(losses)), np.zeros((len(losses), counts.max()))
        for row, own in enumerate(losses):
            anchor = losses[full[np.argmin(np.abs(amounts[full] - amounts[row]).sum(axis=1))]]
            for part in (anchor, own - anchor[: len(own)]):
                n = len(part)
                mean[row] += part.mean()
                noise[row, :n] += (part - part.mean()) / np.sqrt(n * max(n - 1, 1))
        stderr = np.sqrt((noise**2).sum(axis=1))
        samples = Samples(amounts, 0.0 - mean, stderr, np.ones(len(mean), np.int64), noise)
        return UtilityEstimate.of(samples.scaled(self.value), tuple(losses))
