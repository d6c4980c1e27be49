"""How many doses a region should take in each period at quoted prices, by a trust-region method.

The adjoint gives the value of a dose in each step to each group. At those values the saving depends
only on the doses used so far, through who is next in the queue. So dynamic programming finds the
best shift of that total at the end of each period, with the bends where one group gives way to the
next. A move is kept if the model's own loss confirms it.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.seir.assessment import assess
from sites.hazards.seir.doses import place_in, queue
from sites.hazards.seir.model import Model, Situation
from sites.simulation import Quote

_SIDE = 5  # shifts that are tried on each side of none
_CLOSE = 1e-5  # a move is not tried for less than this share of the loss


class Terms(NamedTuple):
    """A quote for the one resource. Step t gets the least of periods `first[t]` to `last[t]`."""

    prices: Floats
    floor: Floats
    cap: Floats
    ready: Floats
    first: Ints
    last: Ints  # -1 where no period matters

    @classmethod
    def of(cls, quote: Quote, steps: int, most: float) -> "Terms":
        """For its first `steps`, if no more than `most` can be used in a step."""
        sources = quote.sources[:steps, :, 0]
        first, count = sources.argmax(axis=1), sources.sum(axis=1)
        prices, floor, cap, ready = (
            np.array(part[:, 0], float)
            for part in (quote.prices, quote.floor, quote.cap, quote.ready[:steps])
        )
        floor = np.where(prices < 0, cap, floor)
        cap = np.maximum(np.minimum(cap, most), floor)
        return cls(prices, floor, cap, np.minimum(ready, most), first, first + count - 1)


@kernel
def working(terms: Terms, amounts: Floats) -> Floats:
    """The doses in each step, with these amounts by period."""
    awards = terms.ready.copy()
    for t in range(len(awards)):
        for period in range(terms.first[t], terms.last[t] + 1):
            awards[t] = min(awards[t], amounts[period])
    return awards


@kernel
def purchase(
    model: Model,
    start: Situation,
    targets: Floats,
    terms: Terms,
    amounts: Floats,
    radius: float,
    trials: int,
) -> tuple[Floats, float, float]:
    """Better amounts by period, from at most so many further rollouts.

    Returns:
        The amounts, their loss plus their price, and the `radius` to go on with. That is the most
        by which a move may shift the doses used so far.
    """
    totals, by_group = queue(targets, start.people)
    amounts = _trimmed(terms, amounts, totals[-1])
    awards = working(terms, amounts)
    loss, values = assess(model, start, targets, awards, np.inf)
    paid, trial = _price(terms, amounts), 0
    while trial < trials and radius > 1e-5 * totals[-1] > 0:
        tried, promised = _move(terms, amounts, awards, values, totals, by_group, radius / _SIDE)
        if promised <= _CLOSE * abs(loss):
            radius /= _SIDE
            continue
        trial, tried = trial + 1, _trimmed(terms, tried, totals[-1])
        tried_awards, price = working(terms, tried), _price(terms, tried)
        to_beat = loss + paid - price if trial < trials else -np.inf
        found, found_values = assess(model, start, targets, tried_awards, to_beat)
        gain = loss + paid - found - price
        if gain > 0:
            amounts, awards, loss, paid, values = tried, tried_awards, found, price, found_values
        if gain < 0.7 * promised:
            radius /= 1.5 if gain > 0.3 * promised else 3
    return amounts, loss + paid, radius


@kernel
def _price(terms: Terms, amounts: Floats) -> float:
    total = 0.0
    for period in range(len(amounts)):
        total += terms.prices[period] * amounts[period]
    return total


@kernel
def _trimmed(terms: Terms, amounts: Floats, pool: float) -> Floats:
    """Within the limits, and with the floor for each period whose doses nobody is left to take."""
    allowed, trimmed = amounts.copy(), terms.floor.copy()
    for period in range(len(amounts)):
        allowed[period] = min(max(amounts[period], terms.floor[period]), terms.cap[period])
    awards = working(terms, allowed)
    for t in range(len(awards)):
        for period in range(terms.first[t], terms.last[t] + 1 if pool > 0 else 0):
            trimmed[period] = allowed[period]
        pool -= awards[t]
    return trimmed


@kernel
def _move(
    terms: Terms,
    amounts: Floats,
    awards: Floats,
    values: Floats,
    totals: Floats,
    by_group: Floats,
    unit: float,
) -> tuple[Floats, float]:
    """The best amounts within `_SIDE` units of doses so far, and the gain that they promise."""
    periods, lengths = len(amounts), np.zeros(len(amounts))
    for period in terms.last:
        if period >= 0:
            lengths[period] += 1
    gains = _gains(terms, lengths, awards, values, totals, by_group, unit)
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
            moved[k] += (best - shift) * unit / lengths[k]
            moved[k] = (
                terms.floor[k] if best == least else terms.cap[k] if best == most else moved[k]
            )
        shift = best
    return moved, gains[0, _SIDE]


@kernel
def _gains(
    terms: Terms,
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
        used, period = used + awards[t], terms.last[t]
        if period < 0:
            continue
        into = into + 1 if t and period == terms.last[t - 1] else 1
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
