"""What more rollouts could still change: the expected value of sample information.

An alternative to an award is judged by its paired difference from the award. If the mean of that
difference may yet move by a normal error, further rollouts are worth what one expects to gain by
being free to switch afterwards.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads its parts on first use, so an actor starts without them

from coordinator.arrays import Floats

_FEWEST = 8  # rollouts, below which their variance says too little
_LUCK = 4  # the factor by which the variance of a few normal draws seldom falls short


def first_count(rollouts: int) -> int:
    """The rollouts with which early stopping begins, where full sampling takes so many."""
    return min(rollouts, max(_FEWEST, rollouts // 8))


def spreads(rows: Sequence[Floats], awarded: int, most: int) -> Floats:
    """How far each row's mean difference from the awarded one may move on the way to `most` pairs.

    A few pairs may all miss an escape, so two terms are added to their variance. One further pair
    is taken to differ as much as the award's own losses do. And if the award has had more rollouts,
    whatever they vary by beyond the paired ones might be averted by the alternative.
    """
    own, found = rows[awarded], np.zeros(len(rows))
    pairs = [min(len(row), len(own)) for row in rows]
    for count in (count for count in set(pairs) if 1 < count < most):
        alike = [number for number, each in enumerate(pairs) if each == count]
        paired = _variance(np.array([rows[number][:count] for number in alike]) - own[:count])
        variance = paired + _variance(own) / (count + 1) + unseen_variance(own, count)
        found[alike] = np.sqrt(variance * (1 / count - 1 / most))
    found[awarded] = 0
    return found


def unseen_variance(losses: Floats, count: int) -> float:
    """What the losses vary by, beyond what the first `count` of them would lead one to expect."""
    return max(float(_variance(losses) - _LUCK * _variance(losses[:count])), 0.0)


def _variance(losses: Floats) -> Floats:
    """Of each row, as `np.var` with `ddof=1`, which takes several times as long on so few."""
    count = losses.shape[-1]
    deviations = losses - losses.sum(axis=-1, keepdims=True) / count
    return np.asarray((deviations * deviations).sum(axis=-1) / (count - 1))


def at_stake(advantages: Floats, spread: Floats) -> Floats:
    """The expected gain from more rollouts, for alternatives that seem better by so much.

    One that seems better than the award, but was not chosen, counts as level with it. One that is
    no choice has an advantage of −∞, and nothing at stake.
    """
    behind = np.maximum(-advantages, 0)
    z = np.minimum(np.divide(behind, spread, out=np.zeros_like(spread), where=spread > 0), 40)
    density, tail = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), scipy.special.ndtr(-z)
    return np.asarray(spread * (density - z * tail))
