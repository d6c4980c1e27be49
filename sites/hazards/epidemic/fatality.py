"""The chance of death in each step of illness, and the fatality per infection that it comes to."""

import math
from collections.abc import Iterable, Mapping

from scipy.optimize import brentq

from sites.hazards.epidemic.settings import Epidemic


def chances_of_death(model: Epidemic, groups: Iterable[str] = ()) -> dict[str, float]:
    """The chance in each step, by group. One number as `fatality` also holds for `groups`."""
    fatality = model.fatality
    if fatality is None:
        return model.death
    if not isinstance(fatality, Mapping):
        chance = _per_step(fatality, model.recovery_time)
        return dict.fromkeys([*model.death, *(model.ages or ()), *groups], chance)
    return model.death | {g: _per_step(share, model.recovery_time) for g, share in fatality.items()}


def _per_step(fatality: float, mean: float) -> float:
    """The chance that kills this share in max(1, Poisson(mean)) steps of illness."""
    if fatality in (0, 1):
        return float(fatality)

    def excess(ratio: float) -> float:
        death = ratio * fatality  # solving for the ratio keeps a tiny fatality precise
        return (death * math.exp(-mean) - math.expm1(-mean * death)) / fatality - 1

    # An illness has a step at least, so the ratio is at most 1.
    return fatality * (brentq(excess, 0, 1, xtol=1e-18) if excess(1) > 0 else 1.0)
