"""Clears one resource exactly, by closing in on its price from both sides."""

import numpy as np

from coordinator.arrays import Floats
from coordinator.bids import Bidders, Bids, Discovery, Round
from coordinator.shares import round_shares

_TIE = 1e-10  # values per unit this close, relatively, differ by rounding alone


def bracket(bidders: Bidders, floors: Bids, supply: Floats, whole: bool) -> Discovery:
    """The lowest price at which demand fits the supply, with what is tied at it shared.

    Two sets of bids are kept: `more`, from a price at which demand exceeds supply, and `less`,
    from one at which it does not. Between them each bidder's curve is taken to be its chord. The
    next quote is the price that would clear those chords, and its answer replaces one of the sets.
    Once that price has been quoted before, the chords that matter are the curves themselves.
    """
    history: list[Round] = []

    def quote(price: float) -> Bids:
        prices = np.array([price])
        bids = bidders.demand(prices)
        history.append(Round(prices, bids.total, bids.bound(prices, supply)))
        return bids

    low, more = 0.0, quote(0.0)
    high, less = np.inf, floors
    if more.total <= supply or np.array_equal(more.amounts, less.amounts):
        return Discovery(more.amounts, np.zeros(1), history)

    while True:
        rows = np.flatnonzero(more.amounts > less.amounts)
        widths = more.amounts[rows, 0] - less.amounts[rows, 0]
        slopes = (more.utility[rows] - less.utility[rows]) / widths
        spare = max(float((supply - less.total)[0]), 0.0)
        order = np.argsort(-slopes)
        served = int(np.searchsorted(np.cumsum(widths[order]), spare, side="right"))
        price = float(slopes[order[min(served, len(rows) - 1)]])
        if not low < price < high:
            break
        bids = quote(price)
        if bids.total > supply and not np.array_equal(bids.amounts, less.amounts):
            low, more = price, bids
        else:
            high, less = price, bids

    tied = np.abs(slopes - price) <= _TIE * abs(price)
    above = (slopes > price) & ~tied
    left = min(max(spare - widths[above].sum(), 0.0), widths[tied].sum())
    shares = left * (widths[tied] / widths[tied].sum())
    amounts = less.amounts.copy()
    amounts[rows[above]] = more.amounts[rows[above]]
    amounts[rows[tied], 0] += round_shares(shares, left) if whole else shares
    return Discovery(amounts, np.array([min(max(price, low), high)]), history)
