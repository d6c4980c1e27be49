"""What resources are worth to a site: its samples, their fit, and whether the two agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.offers import Curve
from sites.bidding import concavity
from sites.bidding.fit import fit
from sites.bidding.line_fit import fit_lines
from sites.bidding.samples import SampleLines, Samples

# Departures from concavity that are ignored whatever the noise, as shares of the utility's range.
_SIMULATED = 2e-3  # a local solver's tolerance
_STATED_BUNDLES = 1e-7  # printed digits, for which a table should not lose the right to mix bundles


@dataclass(frozen=True)
class UtilityEstimate:
    """One site's samples with their concave fit. Make one with `of`."""

    samples: Samples
    fitted: Floats  # F̂ at the samples' amounts
    concave: bool  # False if the samples depart from concavity by more than their noise
    rollouts: tuple[Floats, ...] = ()  # the losses behind each sample, kept for refining them
    chance: float = 0.0  # that noise alone would make such a departure, if there is one

    @classmethod
    def of(cls, samples: Samples, rollouts: tuple[Floats, ...] = ()) -> "UtilityEstimate":
        single = samples.amounts.shape[1] == 1
        slack = _SIMULATED if rollouts else (0 if single else _STATED_BUNDLES)
        fitted = fit(samples)
        # The fit of bundles resolves seven digits of each amount, so it may miss what is finer.
        if np.array_equal(fitted, samples.utility) and (single or _evenly_spaced(samples)):
            return cls(samples, fitted, True, rollouts)
        if single:
            concave, chance = concavity.of_lines(SampleLines.of([samples]), slack)
        else:
            concave, chance = concavity.of_bundles(samples, slack)
        return cls(samples, fitted, bool(concave[0]), rollouts, float(chance[0]))

    @property
    def curve(self) -> Curve:
        return Curve(self.samples.amounts, self.fitted)

    @property
    def sampled(self) -> Curve:
        return Curve(self.samples.amounts, self.samples.utility)

    def valued_on(self, concave: bool) -> Curve:
        """The fit if the site is taken to be concave, and otherwise its samples."""
        return self.curve if concave else self.sampled

    def is_concave_at(self, level: float) -> bool:
        """Whether it passes for concave in a market of this `concavity.level`."""
        return self.concave or self.chance > level


class Unfitted(NamedTuple):
    """Simulated samples of one resource, to be fitted along with those of other sites."""

    samples: Samples
    rollouts: tuple[Floats, ...]


def fit_together(waiting: Sequence[Unfitted]) -> list[UtilityEstimate]:
    """As `UtilityEstimate.of` for each. A few sites take hardly longer than one."""
    samples = SampleLines.of([each.samples for each in waiting])
    lines, fitted = samples.lines, fit_lines(samples.lines, samples.repeats)
    concave, chance = lines.each(np.logical_and, fitted == lines.utility), np.zeros(len(waiting))
    if dented := np.flatnonzero(~concave).tolist():
        doubted = SampleLines.of([waiting[row].samples for row in dented])
        concave[dented], chance[dented] = concavity.of_lines(doubted, _SIMULATED)
    return [
        UtilityEstimate(own, fitted[lines.span(row)], bool(concave[row]), kept, float(chance[row]))
        for row, (own, kept) in enumerate(waiting)
    ]


Sampled = UtilityEstimate | Unfitted
"""What a pass of sampling gives."""


def _evenly_spaced(samples: Samples) -> bool:
    axes = map(np.unique, samples.amounts.T)
    return all((np.diff(axis) > 1e-3 * np.ptp(axis)).all() for axis in axes)
