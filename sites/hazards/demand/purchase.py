"""How much a site with a known demand should take in each period, at quoted prices.

With a demand w_t in step t, the discount γ and the prices λ, it solves

    max Σ_t γ^t·min(w_t, y_p for each source p of t) − Σ_p λ_p·y_p

between the floors and the caps. The best answers form a lattice, so one of them is the least.
"""

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex
from sites.simulation import Quote

_TIE = 1e-9  # of what a unit can gain in a period; added to its price, so that ties go to less


def best_purchase(wanted: Floats, quote: Quote) -> Floats:
    """The least of the schedules that minimise the discounted shortfall plus the payment.

    Args:
        wanted: The demand in each step, as far as what is `ready` lets it be met. Shape (steps,).
        quote: The prices and limits, for one resource.

    Returns:
        The amount in each period. Shape (periods,).
    """
    prices, floor, cap = quote.prices[:, 0], quote.floor[:, 0], quote.cap[:, 0]
    worth = quote.discount ** np.arange(len(wanted), dtype=np.float64)
    sources = quote.sources[:, :, 0]
    open_ = (wanted > 0) & (worth > 0) & sources.any(axis=1)
    wanted, worth, sources = wanted[open_], worth[open_], sources[open_]
    floor, prices = np.where(prices < 0, cap, floor), prices + _TIE * (worth @ sources)
    if (sources.sum(axis=1) > 1).any():
        return _together(wanted, worth, sources, prices, floor, cap)
    return np.asarray(_apart(wanted, worth, sources, prices).clip(floor, cap))


def _apart(wanted: Floats, worth: Floats, sources: Bools, prices: Floats) -> Floats:
    """Each period takes the highest demand up to which one more unit is worth its price."""
    order = np.argsort(-wanted)
    margins = np.cumsum(worth[order, None] * sources[order], axis=0)  # (steps, periods)
    return np.asarray(np.where(margins > prices, wanted[order, None], 0.0).max(axis=0, initial=0))


def _together(
    wanted: Floats, worth: Floats, sources: Bools, prices: Floats, floor: Floats, cap: Floats
) -> Floats:
    """By a linear program, in which the demand that is met is at most each of its sources."""
    useful = np.clip((wanted[:, None] * sources).max(axis=0), floor, cap)
    builder = ProgramBuilder()
    taken, met = builder.columns(-prices, floor, useful), builder.columns(worth, 0.0, wanted)
    steps, periods = np.nonzero(sources)
    rows = builder.rows(np.zeros(len(steps)))
    builder.put(rows, met[steps], 1.0)
    builder.put(rows, taken[periods], -1.0)
    found = Simplex(builder.build()).solve().x[taken]
    # At a vertex every amount equals one of the bounds, but for the solver's rounding.
    levels = np.unique(np.r_[0.0, wanted, floor, useful])
    return np.asarray(levels[np.abs(found[:, None] - levels).argmin(axis=1)].clip(floor, useful))
