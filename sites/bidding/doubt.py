"""What more rollouts could still change: the expected value of sample information.

An alternative to an award is judged by its paired difference from the award. If the mean of that
difference may yet move by a normal error, further rollouts are worth what one expects to gain by
being free to switch afterwards.
"""

import numpy as np
from scipy.special import ndtr

from coordinator.arrays import Floats

_FEWEST = 8  # rollouts, below which their variance says too little
_LUCK = 4  # the factor by which the variance of a few normal draws seldom falls short


def first_count(rollouts: int) -> int:
    """The rollouts with which early stopping begins, where full sampling takes so many."""
    return min(rollouts, max(_FEWEST, rollouts // 8))


def spread(losses: Floats, awarded: Floats, most: int) -> float:
    """How far the mean difference of two rows of rollouts may move on the way to `most` of each.

    A few pairs may all miss an escape, so two terms are added to their variance. One further pair
    is taken to differ as much as the award's own losses do. And if the award has had more rollouts,
    whatever they vary by beyond the paired ones might be averted by the alternative.
    """
    count = min(len(losses), len(awarded))
    if not 1 < count < most:
        return 0.0
    paired = _variance(losses[:count] - awarded[:count])
    variance = paired + _variance(awarded) / (count + 1) + unseen_variance(awarded, count)
    return float(np.sqrt(variance * (1 / count - 1 / most)))


def unseen_variance(losses: Floats, count: int) -> float:
    """What the losses vary by, beyond what the first `count` of them would lead one to expect."""
    return max(_variance(losses) - _LUCK * _variance(losses[:count]), 0.0)


def _variance(losses: Floats) -> float:
    """As `np.var` with `ddof=1`, which takes several times as long on so few."""
    deviations = losses - losses.sum() / len(losses)
    return float((deviations * deviations).sum()) / (len(losses) - 1)


def at_stake(advantages: Floats, spreads: Floats) -> Floats:
    """The expected gain from more rollouts, for alternatives that seem better by so much.

    One that seems better than the award, but was not chosen, counts as level with it.
    """
    behind = np.maximum(-advantages, 0)
    z = np.divide(behind, spreads, out=np.zeros_like(spreads), where=spreads > 0).clip(max=40)
    return np.asarray(spreads * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)))
