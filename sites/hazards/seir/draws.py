"""Random counts by inversion, so that one keyed draw gives similar counts under all awards."""

import math

from sites.compiled import kernel

_NORMAL = 25.0  # the variance from which a count is taken to be normal
_TAIL = 40  # eight standard deviations at that variance


@kernel
def binomial(u: float, trials: float, chance: float) -> float:
    """The number of successes that is at the quantile `u`."""
    mean = trials * chance
    if u < 1 - mean:  # a lower bound on the chance of none
        return 0.0
    if chance >= 1:
        return trials
    if mean * (1 - chance) > _NORMAL:
        return _normal(u, mean, mean * (1 - chance), 0.0, trials)
    count = max(math.floor(mean) - _TAIL, 0) + 0.0
    log_mass = (trials - count) * math.log1p(-chance)
    if count:
        log_mass += count * math.log(chance) + _log_choose(trials, count)
    mass, odds = math.exp(log_mass), chance / (1 - chance)
    while u >= mass and count < min(trials, mean + _TAIL):
        u -= mass
        mass *= odds * (trials - count) / (count + 1)
        count += 1
    return count


@kernel
def hypergeometric(u: float, taken: float, marked: float, total: float) -> float:
    """How many of those `taken` from `total` are `marked`, at the quantile `u`."""
    least, most = max(taken + marked - total, 0.0), min(taken, marked)
    if least >= most:
        return most
    mean = taken * marked / total
    variance = mean * (1 - marked / total) * (total - taken) / (total - 1)
    if variance > _NORMAL:
        return _normal(u, mean, variance, least, most)
    count, others = max(math.floor(mean) - _TAIL, least), total - marked
    ways = _log_choose(marked, count) + _log_choose(others, taken - count)
    mass = math.exp(ways - _log_choose(total, taken))
    while u >= mass and count < min(most, mean + _TAIL):
        u -= mass
        mass *= (marked - count) * (taken - count) / ((count + 1) * (others - taken + count + 1))
        count += 1
    return count


@kernel
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _normal(u: float, mean: float, variance: float, least: float, most: float) -> float:
    # Abramowitz and Stegun's formula 26.2.23 for the quantile, which is within 0.0005.
    t = math.sqrt(-2 * math.log(max(min(u, 1 - u), 1e-16)))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    z = math.copysign(t - above / below, u - 0.5)
    return min(max(math.floor(mean + z * math.sqrt(variance) + 0.5) + 0.0, least), most)
