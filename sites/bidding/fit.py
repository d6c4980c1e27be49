"""The concave, non-decreasing least-squares fit: QP (17) of Scaglione and Karakoç.

    minimise Σ (ûᵢ − uᵢ)²   subject to   ûⱼ ≤ ûᵢ + gᵢ·(yⱼ − yᵢ),   gᵢ ≥ 0

The values û are unique and the slopes g are not, so only the values are returned. The curve is the
lowest concave function through them.
"""

from coordinator.arrays import Floats
from sites.bidding.line_fit import fit_lines
from sites.bidding.samples import SampleLines, Samples


def fit(samples: Samples) -> Floats:
    """The fitted utility û at each of the samples' amounts."""
    if samples.amounts.shape[1] == 1:
        return fit_lines(SampleLines.of([samples]).lines, samples.repeats)
    from sites.bidding.bundle_fit import fit_bundles  # OSQP and SciPy are slow to import

    return fit_bundles(samples)
