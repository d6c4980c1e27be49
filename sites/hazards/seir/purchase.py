"""How many doses a region should take in each period at quoted prices, by a trust-region method.

The adjoint gives the value of a dose in each step to each group. At those values the saving depends
only on the doses used so far, through who is next in the queue. So dynamic programming finds the
best shift of that total at the end of each period, with the bends where one group gives way to the
next. A move is kept if the model's own loss confirms it.
"""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.seir.assessment import Assessment
from sites.hazards.seir.doses import place_in, queue
from sites.hazards.seir.terms import Terms, limiting_periods, trimmed, working

_SIDE = 5  # shifts that are tried on each side of none
_CLOSE = 1e-5  # the least share of the loss, or of the willing people, for which a move is tried


def purchase(best: Assessment, terms: Terms, amounts: Floats, radius: float, trials: int) -> Floats:
    """Better amounts by period than those of `best`, from at most so many further rollouts.

    `radius` is the most by which the first move may shift the doses used so far.
    """
    totals, by_group = queue(best.targets, best.start.people)
    while trials and radius > _CLOSE * totals[-1] > 0:
        unit = radius / _SIDE
        limiting, lengths = limiting_periods(terms, amounts)
        gains = _gains(limiting, lengths, best.awards, best.values, totals, by_group, unit)
        moved, promised = _move(terms, lengths, amounts, gains, unit)
        if promised <= _CLOSE * abs(best.loss):
            radius = unit
            continue
        trials, moved = trials - 1, trimmed(terms, moved, totals[-1])
        tried = best.with_awards(working(terms, moved))
        gain = best.loss - tried.loss - terms.prices @ (moved - amounts)
        if gain > 0:
            best, amounts = tried, moved
        if gain < 0.7 * promised:
            radius /= 1.5 if gain > 0.3 * promised else 3
    return amounts


@kernel
def _move(
    terms: Terms, lengths: Floats, amounts: Floats, gains: Floats, unit: float
) -> tuple[Floats, float]:
    """The best amounts for these `_gains`, which are overwritten, and what they promise."""
    periods = len(amounts)
    down, up = np.zeros(periods), np.zeros(periods)  # how far each period can shift, in units
    for k in range(periods):
        down[k] = (terms.floor[k] - amounts[k]) * lengths[k] / unit
        up[k] = (terms.cap[k] - amounts[k]) * lengths[k] / unit
        cost = terms.prices[k] * unit / max(lengths[k], 1.0)
        for j in range(2 * _SIDE + 1):
            gains[k, j] += cost * (j - _SIDE)
            gains[k + 1, j] -= cost * (j - _SIDE)
    for k in range(periods - 1, -1, -1):
        for j in range(2 * _SIDE + 1):
            gains[k, j] += _best_shift(gains, k + 1, j + down[k], j + up[k], float(j))[1]
    moved, shift = amounts.copy(), float(_SIDE)
    for k in range(periods):
        least, most = shift + down[k], shift + up[k]
        best = _best_shift(gains, k + 1, least, most, shift)[0]
        if best != shift:
            inside = moved[k] + (best - shift) * unit / lengths[k]
            moved[k] = terms.floor[k] if best == least else terms.cap[k] if best == most else inside
        shift = best
    return moved, gains[0, _SIDE]


@kernel
def _gains(
    limiting: Ints,
    lengths: Floats,
    awards: Floats,
    values: Floats,
    totals: Floats,
    by_group: Floats,
    unit: float,
) -> Floats:
    """What is saved by each shift of the doses used before each period, and after the last.

    To have given a dose by the end of a step saves the fall in its value over that step. Within a
    period, the shift goes evenly from that at its start to that at its end.
    """
    gains, saved = np.zeros((len(lengths) + 1, 2 * _SIDE + 1)), np.empty(2 * _SIDE + 1)
    fall, used, into, row = np.empty(values.shape[1]), 0.0, 0, len(totals) - 1
    for t in range(len(awards)):
        used, period = used + awards[t], limiting[t]
        if period < 0:
            continue
        into = into + 1 if t and period == limiting[t - 1] else 1
        for a in range(len(fall)):
            fall[a] = values[t, a] - (values[t + 1, a] if t + 1 < len(awards) else 0.0)
        known, low, high = 0, 0.0, 0.0
        for j in range(len(saved)):
            doses = used + (j - _SIDE) * unit
            row, filled = place_in(totals, doses, row)
            if row != known:
                known, low, high = row, 0.0, 0.0
                for a in range(len(fall)):
                    low += fall[a] * by_group[row - 1, a]
                    high += fall[a] * by_group[row, a]
            saved[j] = low + filled * (high - low)
        late = into / lengths[period]
        for j in range(len(saved)):
            gains[period, j] += (1 - late) * (saved[j] - saved[_SIDE])
            gains[period + 1, j] += late * (saved[j] - saved[_SIDE])
    return gains


@kernel
def _best_shift(
    gains: Floats, row: int, least: float, most: float, usual: float
) -> tuple[float, float]:
    """Where a row, joined by straight lines, is highest between two places, and how high."""
    least, most = max(least, 0.0), min(most, 2.0 * _SIDE)
    best, height = usual, _between(gains, row, usual)
    for j in range(int(least), int(np.ceil(most)) + 1):
        place = min(max(float(j), least), most)
        found = _between(gains, row, place)
        if found > height:
            best, height = place, found
    return best, height


@kernel
def _between(gains: Floats, row: int, place: float) -> float:
    j = min(int(place), 2 * _SIDE - 1)
    return float(gains[row, j] + (place - j) * (gains[row, j + 1] - gains[row, j]))
