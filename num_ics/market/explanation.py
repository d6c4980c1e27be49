"""Why each site gets what it gets, and how sure that is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Floats
from coordinator.market import Clearing
from coordinator.offers import Curve
from num_ics.market.binding import BindingLimits
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.market.trading import Trade, trade_here
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.fit import fit

_REDRAWS = 19  # a twentieth draw falls within the range of nineteen with a chance of 90%
_MOST_REDRAWN = 500  # sites: beyond this the award's range would take longer than the market

Estimates = Mapping[int, UtilityEstimate]


class Reason(NamedTuple):
    """For one site and one resource. Savings are in loss, so a priority does not count in them."""

    site: int
    resource: int
    marginal: float  # what a further unit would save here, before any limit or cost of moving
    marginal_stderr: float
    limit: str  # what keeps the award from being other than it is
    gain: float  # what the whole award saves, over the least amount sampled
    gain_stderr: float
    fit_error: float  # the largest distance between the samples and the curve that was bid


class Explanation(NamedTuple):
    reasons: list[Reason]
    next_unit: Floats  # (resources,), what one more unit would save
    low: Floats  # (sites, resources), the range of each award under the sampling noise
    high: Floats


def explain(decision: Decision, redraw_seed: int | None = None) -> Explanation:
    """What is not known is NaN: all of it under a rule, and the range with no seed or no curves."""
    terms, estimates, result = decision.terms, decision.estimates, decision.trade
    low = high = np.full_like(decision.amounts, np.nan)
    if result is None:
        planned = (
            _of_plans(terms, decision.amounts, decision.timetable) if decision.timetable else ()
        )
        return Explanation(list(planned), low[0], low, high)
    if redraw_seed is not None and len(estimates) <= _MOST_REDRAWN:
        awards = [result.amounts, *_redrawn(terms, estimates, redraw_seed)]
        low, high = np.min(awards, axis=0), np.max(awards, axis=0)
    reasons = list(_reasons(terms, estimates, result))
    return Explanation(reasons, _next_unit(terms, estimates, result), low, high)


def _reasons(terms: Terms, estimates: Estimates, result: Trade) -> Iterator[Reason]:
    binding = BindingLimits(terms, result.amounts, result.prices)
    for site, estimate in estimates.items():
        samples, concave = estimate.samples, terms.takes_as_concave(estimate)
        curve = estimate.curve if concave else estimate.sampled
        award, priority = result.amounts[site, list(terms.uses[site])], terms.priorities[site]
        here = mixtures.mixture(curve, award, concave=concave)
        gain = here - (np.arange(len(here)) == 0)
        for column, r in enumerate(terms.uses[site]):
            further = _further(curve, award, column, terms.whole[r])
            there = mixtures.mixture(curve, further, concave=concave)
            width = further[column] - award[column]
            more = float(there @ curve.utility - here @ curve.utility)
            more = more if abs(more) > _rounding(curve, here + there) else 0.0
            options = Curve(
                np.vstack([curve.amounts, further]),
                np.append(curve.utility - here @ curve.utility, more),
            )
            yield Reason(
                site,
                r,
                more / width / priority,
                samples.stderr_of(there - here) / width / priority,
                binding.name(site, column, options, _rounding(curve, here), concave=concave),
                float(here @ curve.utility - curve.utility[0]) / priority,
                samples.stderr_of(gain) / priority,
                float(np.abs(curve.utility - samples.utility).max()),
            )


def _of_plans(terms: Terms, amounts: Floats, timetable: Timetable) -> Iterator[Reason]:
    binding = BindingLimits(terms, amounts, lambda tier: timetable.prices[tier][0])
    for site, plan in timetable.plans.items():
        priority, award = terms.priorities[site], plan.awards[0]
        noise = 1e-9 * float(np.abs(plan.options.utility).max())
        for column, (r, (marginal, error)) in enumerate(
            zip(terms.uses[site], plan.marginal, strict=True)
        ):
            unit = 1.0 if terms.whole[r] else min(1.0, 1e-4 * award[column] or 1.0)
            further = award + unit * (np.arange(len(award)) == column)
            options = Curve(
                np.vstack([plan.options.awards[:, 0], further]),
                np.append(plan.surplus, np.nan_to_num(unit * marginal)),
            )
            limit = binding.name(site, column, options, noise, concave=False)
            gain = np.divide(plan.gain, priority).tolist()
            yield Reason(
                site, r, marginal / priority, error / priority, limit, gain[0], gain[1], np.nan
            )


def _rounding(curve: Curve, weights: Floats) -> float:
    return 1e-12 * float(weights @ np.abs(curve.utility))


def _further(curve: Curve, award: Floats, column: int, whole: bool) -> Floats:
    """The award with one more unit or, if it is divisible, as far as the next sample."""
    axis = curve.amounts[:, column]
    beyond = axis[axis > award[column] * (1 + 1e-9)]
    further = award.copy()
    further[column] = award[column] + 1 if whole or not beyond.size else beyond.min()
    return further


def _next_unit(terms: Terms, estimates: Estimates, result: Trade) -> Floats:
    """What one more unit of each resource would save, found by clearing again with it."""
    exact, saved = replace(terms, method=None), np.zeros(len(terms.resources))
    for group, clearing in result.clearings.items():
        bidding = {site: found for site, found in estimates.items() if terms.uses[site][0] in group}
        now = trade_here(exact, bidding).clearings[group] if terms.method else clearing
        for r in group:
            then = trade_here(exact.with_one_more(r), bidding).clearings[group]
            if then.utility > now.utility:
                saved[r] = _saved(terms, group, then) - _saved(terms, group, now)
    return saved


def _saved(terms: Terms, group: tuple[int, ...], clearing: Clearing) -> float:
    """The clearing's utility without the sites' priorities, which scale all but the moves."""
    rows = {name: row for row, name in enumerate(terms.sites)}
    sites, (amounts, utility) = [rows[name] for name in clearing.awards.sites], clearing.awards.bids
    moves = np.maximum(amounts - terms.held[np.ix_(sites, group)], 0) @ terms.move_cost[list(group)]
    return float(((utility + moves) / terms.priorities[sites] - moves).sum())


def _redrawn(terms: Terms, estimates: Estimates, seed: int) -> Iterator[Floats]:
    """The awards when the samples are drawn again from their noise."""
    noisy = {site: found for site, found in estimates.items() if found.samples.stderr.any()}
    random, redrawn = np.random.default_rng(seed), dict(estimates)
    for _ in range(_REDRAWS if noisy else 0):
        for site, found in noisy.items():
            samples = found.samples.redrawn(random)
            redrawn[site] = replace(found, samples=samples, fitted=fit(samples))
        yield trade_here(terms, redrawn).amounts
