"""Whether samples depart from a concave, rising curve by more than their noise can explain.

Each sample is set against the best mixture of its site's samples that needs no more than it. A
site alone departs if noise would make so large a shortfall less than 1 time in 20. Among thousands
of sites that would happen often, so a large market also weighs each site's `chance` with the rest.
"""

import numpy as np

from coordinator import mixtures, rounding
from coordinator.arrays import Bools, Floats
from coordinator.lines import Lines, Mixtures
from coordinator.offers import Curve
from sites.bidding.samples import SampleLines, Samples

FEW_SITES = 30  # up to which each is judged alone, as a missed departure costs them most
_FALSE_ALARMS = 0.05


def of_lines(samples: SampleLines, slack: float = 0.0) -> tuple[Bools, Floats]:
    """For each site, whether it is concave when judged alone, and the chance of its departure.

    A shortfall of up to `slack`, as a share of the site's range of utility, is ignored.
    """
    lines, utility = samples.lines, samples.lines.utility
    contrasts = lines.envelope().minus(Mixtures.at(np.arange(len(utility))))
    shortfall = contrasts.of(utility) - rounding.UTILITY * contrasts.size_of(utility)
    unit_variance = (contrasts.weights**2 / samples.repeats[contrasts.points]).sum(axis=0)
    return _verdicts(samples, shortfall, samples.stderr_of(contrasts), unit_variance, slack)


def of_bundles(samples: Samples, slack: float) -> tuple[Bools, Floats]:
    """As `of_lines`, for one site that uses several resources."""
    curve, utility = Curve(samples.amounts, samples.utility), samples.utility
    envelopes = [mixtures.envelope(curve, bundle) for bundle in samples.amounts]
    contrasts = np.array(envelopes) - np.eye(len(utility))
    shortfall = contrasts @ utility - rounding.UTILITY * (np.abs(contrasts) @ np.abs(utility))
    stderr = np.array([samples.stderr_of(contrast) for contrast in contrasts])
    in_a_row = Lines(np.arange(len(utility), dtype=float), utility, np.array([len(utility)]))
    site = SampleLines(in_a_row, samples.stderr, samples.repeats, np.array([samples.freedom]))
    return _verdicts(site, shortfall, stderr, contrasts**2 @ (1 / samples.repeats), slack)


def level(chances: Floats, sites: int) -> float:
    """The greatest chance at which a departure counts, in a market of so many sites.

    `chances` are those of the sites that depart when judged alone. By Benjamini and Hochberg's
    rule, a market of concave sites raises any alarm less than 1 time in 20, while the level rises
    towards that of one site as more of them are found to depart.
    """
    if sites <= FEW_SITES:
        return np.inf
    levels = _FALSE_ALARMS * np.arange(1, len(chances) + 1) / sites
    return float(levels[np.sort(chances) <= levels].max(initial=0))


def _verdicts(
    samples: SampleLines, shortfall: Floats, stderr: Floats, unit_variance: Floats, slack: float
) -> tuple[Bools, Floats]:
    """From each sample's shortfall, its error, and its variance if each table row's were 1."""
    lines, freedom = samples.lines, samples.freedom
    ranges = lines.each(np.maximum, lines.utility) - lines.each(np.minimum, lines.utility)
    shortfall = shortfall - slack * lines.spread(ranges)

    def largest_square(stderr: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            scores = np.divide(shortfall, stderr, out=np.zeros(len(stderr)), where=shortfall > 0)
            return np.asarray(lines.each(np.maximum, scores) ** 2)

    # A Gaussian tail bound on each of the site's comparisons, added up.
    chance: Floats = np.exp(-largest_square(stderr) / 2) * lines.sizes
    concave = chance >= _FALSE_ALARMS
    if (scattered := np.isfinite(freedom)).any():
        # A few repeats may agree by luck. So their scatter is pooled, and the tail is Student's.
        squares = samples.stderr**2 * samples.repeats * (samples.repeats - 1)
        pooled = lines.spread(lines.each(np.add, squares) / freedom) * unit_variance
        square = largest_square(np.maximum(stderr, np.sqrt(pooled)))[scattered]
        tail = (1 + square / freedom[scattered]) ** (-freedom[scattered] / 2)
        chance[scattered] = lines.sizes[scattered] * tail
    return concave, chance
