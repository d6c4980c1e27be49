"""Which amounts a site tries in its look-ahead."""

from itertools import product

import numpy as np

from coordinator.arrays import Bools, Floats
from sites.limits import MAX_BUNDLE_SAMPLES


def survey(reach: Floats, fair: Floats, floor: Floats, whole: Bools, count: int) -> Floats:
    """About `count` amounts of one resource, or a grid of bundles, from nothing to `reach`.

    `fair` is the site's share in an even split. One unit beyond the reach is tried too, so that
    a site that gets everything can still say what more would save.
    """
    per_axis = _per_axis(count, len(reach))
    axes = [_axis(*limits, per_axis) for limits in zip(reach, fair, floor, whole, strict=True)]
    return np.array(list(product(*axes)))


def levels(reach: Floats, fair: Floats, whole: Bools, count: int) -> Floats:
    """Up to `count` ascending amounts, in which all resources rise together from above nothing."""
    axes = [_tidy(_spaced(r, f, w, count), w) for r, f, w in zip(reach, fair, whole, strict=True)]
    return np.unique(np.vstack([np.transpose(axes)[1:-1], reach]), axis=0)


def fits_a_grid(count: int, resources: int) -> bool:
    """Whether a grid of bundles is small enough to sample, and to fit a curve to."""
    size = (_per_axis(count, resources) + 2) ** resources  # with the floor and one unit beyond
    return bool(resources == 1 or size <= MAX_BUNDLE_SAMPLES)


def _per_axis(count: int, resources: int) -> int:
    return count if resources == 1 else max(3, round((2 * count) ** 0.5))


def _axis(reach: float, fair: float, floor: float, whole: bool, count: int) -> Floats:
    below_reach = _tidy(_spaced(reach, fair, whole, count)[:-1], whole)
    return np.unique([*below_reach, floor, reach, reach + 1])


def _spaced(reach: float, fair: float, whole: bool, count: int) -> Floats:
    # Even steps up to twice the fair share, where awards mostly fall, and growing ones beyond.
    even = max(2, round(2 * count / 3))
    knee = min(reach, max(2 * fair, even - 1 if whole else 0))
    if knee == 0 or knee >= reach * (even - 1) / (count - 1):
        return np.linspace(0, reach, count)
    return np.append(np.linspace(0, knee, even), np.geomspace(knee, reach, count - even + 1)[1:])


def around(award: Floats, tried: Floats, whole: Bools) -> tuple[Floats, Bools]:
    """New amounts in the gaps on each side of the award, and which of those tried border them."""
    fresh, near = [award], np.ones(len(tried), dtype=bool)
    for r, axis in enumerate(tried.T):
        below = axis[axis < award[r]].max(initial=0)
        above = axis[axis > award[r]].min(initial=axis.max())
        near &= (below <= axis) & (axis <= above)
        for end in (below, above):
            for amount in _tidy(np.linspace(award[r], end, 4)[1:3], whole[r]):
                fresh.append(np.where(np.arange(len(award)) == r, amount, award))

    # Amounts that all but coincide would turn the noise between them into a steep slope.
    apart = np.where(whole, 0.5, 1e-4 * np.array([np.median(np.unique(a)) for a in tried.T]))
    known = list(tried)
    for amounts in fresh:
        if (np.abs(np.array(known) - amounts) >= apart).any(axis=1).all():
            known.append(amounts)
    return np.array(known)[len(tried) :], near


def _tidy(amounts: Floats, whole: bool) -> Floats:
    return np.round(amounts) if whole else np.array([float(f"{a:.6g}") for a in amounts])
