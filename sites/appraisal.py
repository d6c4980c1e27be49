"""What resources are worth to a site: its samples, their fit, and whether the two agree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coordinator import bundles
from coordinator.arrays import Floats
from coordinator.offers import Curve
from sites.fit import fit, hull_corners
from sites.samples import Samples

# Departures from concavity that are ignored whatever the noise, as shares of the utility's range.
_STATED = 1e-7  # rounding
_SIMULATED = 2e-3  # a local solver's tolerance


@dataclass(frozen=True)
class Appraisal:
    samples: Samples
    fitted: Floats  # F̂ at the samples' amounts
    concave: bool  # False if the samples depart from concavity by more than their noise
    rollouts: tuple[Floats, ...] = ()  # the losses behind each sample, kept for refining them

    @classmethod
    def of(cls, samples: Samples, rollouts: tuple[Floats, ...] = ()) -> "Appraisal":
        fitted = fit(samples)
        slack = _SIMULATED if rollouts else _STATED
        concave = np.array_equal(fitted, samples.utility) or not _departs(samples, slack)
        return cls(samples, fitted, concave, rollouts)

    @property
    def curve(self) -> Curve:
        return Curve(self.samples.amounts, self.fitted)

    @property
    def sampled(self) -> Curve:
        return Curve(self.samples.amounts, self.samples.utility)


def _departs(samples: Samples, slack: float) -> bool:
    """Whether some sample lies below a mixture of others by more than noise can explain."""
    # A Gaussian tail bound: all the comparisons together raise a false alarm less than 1 in 20.
    threshold = np.sqrt(2 * np.log(len(samples.utility) / 0.05))
    rounding = slack * np.ptp(samples.utility) + 1e-14 * np.abs(samples.utility).max()
    return any(
        contrast @ samples.utility > threshold * samples.stderr_of(contrast) + rounding
        for contrast in _contrasts(samples)
    )


def _contrasts(samples: Samples) -> Iterator[Floats]:
    """For each sample, the weights of: the best mixture that needs no more than it, less itself."""
    curve, count = Curve(samples.amounts, samples.utility), len(samples.utility)
    line = samples.amounts[:, 0]
    corners = hull_corners(line, samples.utility) if samples.amounts.shape[1] == 1 else None
    for index, amounts in enumerate(samples.amounts):
        if corners is None:
            weights = bundles.envelope(curve, amounts)
        else:
            place = np.interp(line[index], line[corners], np.arange(len(corners)))
            weights = np.zeros(count)
            weights[corners] = np.maximum(1 - np.abs(np.arange(len(corners)) - place), 0)
        weights[index] -= 1
        yield weights
