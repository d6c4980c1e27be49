"""What a site is willing to take: its utility curve, within its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.lines import Lines


@dataclass(frozen=True, slots=True)
class Curve:
    """Utility at some amounts. With one resource the amounts ascend."""

    amounts: Floats  # (points, resources)
    utility: Floats  # (points,)

    @classmethod
    def of_line(cls, lines: Lines, row: int) -> "Curve":
        own = lines.span(row)
        return cls(lines.amounts[own, None], lines.utility[own])

    def along(self, amounts: Floats) -> Floats:
        """The chords between the points of one resource, level beyond the ends."""
        return np.interp(amounts, self.amounts[:, 0], self.utility)


@dataclass(frozen=True, slots=True)
class Limits:
    """What bounds a site's award, and what a change of award costs. Each is (resources,)."""

    floor: Floats
    cap: Floats
    held: Floats  # the award of the period before
    move_cost: Floats  # utility lost for each unit beyond `held`

    @classmethod
    def none(cls, resources: int) -> "Limits":
        zero = np.zeros(resources)
        return cls(zero, np.full(resources, np.inf), zero, zero)

    def at(self, index: Any) -> "Limits":
        """A part of limits that have a row for each of several sites."""
        return Limits(self.floor[index], self.cap[index], self.held[index], self.move_cost[index])

    def moving(self, amounts: Floats) -> Floats:
        """The cost of reaching each row of `amounts`."""
        return np.asarray((np.maximum(amounts - self.held, 0) * self.move_cost).sum(axis=-1))

    def allow(self, amounts: Floats) -> Bools:
        return np.asarray(((self.floor <= amounts) & (amounts <= self.cap)).all(axis=-1))


@dataclass(frozen=True, slots=True)
class Offer:
    """All that the market may know of a site. Make one with `Offer.within`."""

    site: str
    resources: tuple[int, ...]  # the market's number for each column of the curves
    curve: Curve  # stands for the lowest concave function through its points
    samples: Curve | None  # only where they are not concave: the award is then settled on these
    limits: Limits

    @classmethod
    def within(
        cls,
        limits: Limits,
        site: str,
        resources: tuple[int, ...],
        whole: Bools,
        curve: Curve,
        samples: Curve | None = None,
    ) -> "Offer":
        """An offer under these limits. `whole` says which of its resources are indivisible.

        With one resource the limits become part of the curves, so that demand is a look-up.
        """
        if len(resources) > 1:
            return cls(site, resources, curve, samples, limits)
        samples = samples and _restrict(samples, limits, whole)
        return cls.of_one(site, resources[0], _restrict(curve, limits, whole), samples)

    @classmethod
    def of_one(cls, site: str, resource: int, curve: Curve, samples: Curve | None) -> "Offer":
        """An offer for one resource, on curves that have its limits in them."""
        limits = Limits(curve.amounts[0], curve.amounts[-1], np.zeros(1), np.zeros(1))
        return cls(site, (resource,), curve, samples, limits)

    @property
    def final(self) -> Curve:
        """The curve that the award is valued on."""
        return self.samples or self.curve

    @property
    def discrete(self) -> bool:
        """Whether it is for its sampled bundles alone, and for nothing between them."""
        return self.samples is not None and len(self.resources) > 1


def _restrict(curve: Curve, limits: Limits, whole: Bools) -> Curve:
    line = Lines.of([curve.amounts], [curve.utility])
    line = line.restricted(limits.floor, limits.cap, limits.held, limits.move_cost, whole)
    return Curve.of_line(line, 0)
