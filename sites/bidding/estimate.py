"""What resources are worth to a site: its samples, their fit, and whether the two agree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coordinator import mixtures, rounding
from coordinator.arrays import Floats
from coordinator.offers import Curve
from sites.bidding.fit import fit, hull_corners
from sites.bidding.samples import Samples

# Departures from concavity that are ignored whatever the noise, as shares of the utility's range.
_SIMULATED = 2e-3  # a local solver's tolerance
_STATED_BUNDLES = 1e-7  # printed digits, for which a table should not lose the right to mix bundles


@dataclass(frozen=True)
class UtilityEstimate:
    samples: Samples
    fitted: Floats  # F̂ at the samples' amounts
    concave: bool  # False if the samples depart from concavity by more than their noise
    rollouts: tuple[Floats, ...] = ()  # the losses behind each sample, kept for refining them

    @classmethod
    def of(cls, samples: Samples, rollouts: tuple[Floats, ...] = ()) -> "UtilityEstimate":
        single = samples.amounts.shape[1] == 1
        slack = _SIMULATED if rollouts else 0 if single else _STATED_BUNDLES
        fitted = fit(samples)
        # The fit of bundles resolves seven digits of each amount, so it may miss what is finer.
        kept = np.array_equal(fitted, samples.utility) and (single or _evenly_spaced(samples))
        return cls(samples, fitted, kept or not _departs(samples, slack), rollouts)

    @property
    def curve(self) -> Curve:
        return Curve(self.samples.amounts, self.fitted)

    @property
    def sampled(self) -> Curve:
        return Curve(self.samples.amounts, self.samples.utility)


def _evenly_spaced(samples: Samples) -> bool:
    axes = map(np.unique, samples.amounts.T)
    return all((np.diff(axis) > 1e-3 * np.ptp(axis)).all() for axis in axes)


def _departs(samples: Samples, slack: float) -> bool:
    """Whether some sample lies below a mixture of others by more than noise can explain."""
    # A Gaussian tail bound: all the comparisons together raise a false alarm less than 1 in 20.
    threshold = np.sqrt(2 * np.log(len(samples.utility) / 0.05))
    tolerated, sizes = slack * np.ptp(samples.utility), np.abs(samples.utility)
    return any(
        contrast @ samples.utility - rounding.UTILITY * (np.abs(contrast) @ sizes)
        > threshold * samples.stderr_of(contrast) + tolerated
        for contrast in _contrasts(samples)
    )


def _contrasts(samples: Samples) -> Iterator[Floats]:
    """For each sample, the weights of: the best mixture that needs no more than it, less itself."""
    curve, count = Curve(samples.amounts, samples.utility), len(samples.utility)
    line = samples.amounts[:, 0]
    corners = hull_corners(line, samples.utility) if samples.amounts.shape[1] == 1 else None
    for index, amounts in enumerate(samples.amounts):
        if corners is None:
            weights = mixtures.envelope(curve, amounts)
        else:
            weights = np.zeros(count)
            weights[corners] = mixtures.chord(line[corners], line[index])
        weights[index] -= 1
        yield weights
