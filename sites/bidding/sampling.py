"""Estimates F(y) by rollouts on common random numbers, and sharpens it where it matters."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from sites.bidding.amounts import around
from sites.bidding.doubt import first_count
from sites.bidding.estimate import Sampled, Unfitted, UtilityEstimate
from sites.bidding.samples import Samples

Rollouts = Callable[[Floats, range], Floats]
"""The losses (amounts, rollouts) of the rollouts with these numbers. A number fixes the future."""


def shortfalls(done: Ints, wanted: Ints) -> Iterator[tuple[Ints, range]]:
    """The rows that lack the same rollouts, with the numbers of those rollouts."""
    for start, stop in sorted(set(zip(done.tolist(), wanted.tolist(), strict=True))):
        if start < stop:
            yield np.flatnonzero((done == start) & (wanted == stop)), range(start, stop)


@dataclass(frozen=True)
class Sampler:
    """The passes of one site's sampling. Each gives a new estimate, and keeps the earlier one."""

    simulate: Rollouts
    rollouts: int  # added in each pass; 1 if the model has no chance in it
    value: float  # of one unit of loss
    early: bool = False  # whether it takes only a few, until it is asked to `deepen`

    def survey(self, amounts: Floats) -> Sampled:
        """The first pass, in which every amount gets the same rollouts."""
        count = first_count(self.rollouts) if self.early else self.rollouts
        return self._estimate(amounts, list(self.simulate(amounts, range(count))))

    def refine(self, earlier: Sampled, award: Floats, whole: Bools) -> Sampled:
        """Try more amounts around the award, and give all that are near it more rollouts.

        If it stops early, the new amounts only catch up with those near them.
        """
        tried, losses = earlier.samples.amounts, list(earlier.rollouts)
        fresh, near = around(award, tried, whole)
        done = np.array([len(row) for row in losses])
        if self.early:
            count = done[near].min(initial=done.max())
        else:
            count = done.max() + self.rollouts if self.rollouts > 1 else 1

        amounts = np.concatenate([tried, fresh])
        wanted = count * np.append(near, np.ones(len(fresh), dtype=bool))
        losses = self._extended(amounts, losses + [np.zeros(0)] * len(fresh), wanted)
        order = np.lexsort(amounts.T[::-1])
        return self._estimate(amounts[order], [losses[row] for row in order])

    def deepen(self, earlier: Sampled, wanted: Ints) -> Sampled:
        """Give each of the amounts at least so many rollouts."""
        amounts = earlier.samples.amounts
        return self._estimate(amounts, self._extended(amounts, list(earlier.rollouts), wanted))

    def _extended(self, amounts: Floats, losses: list[Floats], wanted: Ints) -> list[Floats]:
        for rows, rollouts in shortfalls(np.array([len(row) for row in losses]), wanted):
            for row, extra in zip(rows, self.simulate(amounts[rows], rollouts), strict=True):
                losses[row] = np.append(losses[row], extra)
        return losses

    def _estimate(self, amounts: Floats, losses: list[Floats]) -> Sampled:
        """Each amount's mean loss, corrected by the nearest amount that has all the rollouts.

        Plain means over unlike sets of rollouts would differ by the luck of those sets.
        """
        counts = np.array([len(row) for row in losses])
        full = np.flatnonzero(counts == counts.max())
        mean, noise = np.zeros(len(losses)), np.zeros((len(losses), counts.max()))
        nearest = np.abs(amounts[:, None] - amounts[full]).sum(axis=2).argmin(axis=1)
        for row, own in enumerate(losses):
            anchor = losses[full[nearest[row]]]
            for part in (anchor, own - anchor[: len(own)]):
                n = len(part)
                average = part.sum() / n
                mean[row] += average
                noise[row, :n] += (part - average) / math.sqrt(n * max(n - 1, 1))
        stderr = np.sqrt((noise**2).sum(axis=1))
        samples = Samples(amounts, 0.0 - mean, stderr, np.ones(len(mean), np.int64), noise)
        if self.early and amounts.shape[1] == 1:  # it is fitted again in round after round
            return Unfitted(samples.scaled(self.value), tuple(losses))
        return UtilityEstimate.of(samples.scaled(self.value), tuple(losses))
