"""A quote as the optimisers need it: from amounts by period to doses by step."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.simulation import Quote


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
def trimmed(terms: Terms, amounts: Floats, pool: float) -> Floats:
    """Within the limits, and without doses that cannot arrive or that nobody is left to take."""
    allowed, kept = amounts.copy(), terms.floor.copy()
    for period in range(len(amounts)):
        allowed[period] = min(max(amounts[period], terms.floor[period]), terms.cap[period])
    awards = working(terms, allowed)
    for t in range(len(awards)):
        for period in range(terms.first[t], terms.last[t] + 1 if pool > 0 else 0):
            kept[period] = max(kept[period], awards[t])
        pool -= awards[t]
    return kept


@kernel
def limiting_periods(terms: Terms, amounts: Floats) -> tuple[Ints, Floats]:
    """The period whose amount limits each step, or -1, and how many steps each period limits."""
    limiting, lengths = terms.last.copy(), np.zeros(len(amounts))
    for t in range(len(limiting)):
        limiting[t], least = -1, terms.ready[t]
        for period in range(terms.first[t], terms.last[t] + 1):
            if amounts[period] <= least:
                limiting[t], least = period, amounts[period]
        if limiting[t] >= 0:
            lengths[limiting[t]] += 1
    return limiting, lengths
