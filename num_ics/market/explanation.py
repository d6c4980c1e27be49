"""Why each site gets what it gets, and how sure that is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Array, Floats, Ints
from coordinator.lines import Mixtures
from coordinator.offers import Curve
from num_ics.market.binding import BindingLimits
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.market.trading import Trade, trade_here
from sites.bidding.estimates import Estimates

_REDRAWS = 19  # a twentieth draw falls within the range of nineteen with a chance of 90%
_MOST_REDRAWN = 500  # sites: beyond this the award's range would take longer than the market
_SAME = 1e-9  # relative: a sample this near the award is no further one
_ROUNDING = 1e-12  # of the utilities that a difference is taken between

Reason = tuple[int, int, float, float, str, float, float, float]
"""One row of `Reasons`."""


class Reasons(NamedTuple):
    """For each site and resource. Savings are in loss, so a priority does not count in them."""

    site: Ints
    resource: Ints
    marginal: Floats  # what a further unit would save here, before any limit or cost of moving
    marginal_stderr: Floats
    limit: Array  # what keeps the award from being other than it is
    gain: Floats  # what the whole award saves, over the least amount sampled
    gain_stderr: Floats
    fit_error: Floats  # the largest distance between the samples and the curve that was bid

    @classmethod
    def of(cls, rows: Iterable[Reason]) -> "Reasons":
        kinds = np.int64, np.int64, float, float, object, float, float, float
        columns = np.array(list(rows), dtype=object).reshape(-1, len(kinds)).T
        return cls(*(column.astype(kind) for column, kind in zip(columns, kinds, strict=True)))

    def merged(self, others: "Reasons") -> "Reasons":
        """With the rows of other sites, in the order of the sites."""
        order = np.argsort(np.append(self.site, others.site), kind="stable")
        return Reasons(*(np.append(*pair)[order] for pair in zip(self, others, strict=True)))


class Explanation(NamedTuple):
    """What goes into the tables beside one market's awards."""

    reasons: Reasons
    next_unit: Floats  # (resources,), what one more unit would save
    low: Floats  # (sites, resources), the range of each award under the sampling noise
    high: Floats


def explain(decision: Decision, redraw_seed: int | None = None) -> Explanation:
    """The reasons for a decision, and with a seed the range of each award.

    What is not known is NaN. Nothing is known under a rule, and a range needs bids of curves.
    """
    terms, estimates, result = decision.terms, decision.judged, decision.trade
    low = high = np.full_like(decision.amounts, np.nan)
    if result is None:
        timetable = decision.timetable
        planned = _of_plans(terms, decision.amounts, timetable) if timetable else ()
        return Explanation(Reasons.of(planned), low[0], low, high)
    if redraw_seed is not None and len(estimates) <= _MOST_REDRAWN:
        redrawn = estimates.redrawn(np.random.default_rng(redraw_seed), _REDRAWS)
        awards = [trade_here(terms, each, level=result.level).amounts for each in redrawn]
        low, high = (end([result.amounts, *awards], axis=0) for end in (np.min, np.max))
    binding = BindingLimits(terms, result.amounts, result.prices)
    reasons = _of_lines(terms, estimates, result.amounts, binding)
    if estimates.bundles:
        reasons = reasons.merged(Reasons.of(_of_bundles(terms, estimates, result, binding)))
    return Explanation(reasons, _next_unit(terms, estimates, result), low, high)


def _of_lines(
    terms: Terms, estimates: Estimates, amounts: Floats, binding: BindingLimits
) -> Reasons:
    """For all the sites that use one resource."""
    sites, samples, sampled = estimates.singles, estimates.samples, estimates.samples.lines
    resource, priority = terms.first_used[sites], terms.priorities[sites]
    concave, award = estimates.concave | terms.force_concave, amounts[sites, resource]
    utility = np.where(sampled.spread(concave), estimates.fitted, sampled.utility)

    beyond = sampled.amounts > sampled.spread(award * (1 + _SAME))
    following = sampled.each(np.minimum, np.where(beyond, sampled.amounts, np.inf))
    further = np.where(terms.whole[resource] | np.isinf(following), award + 1, following)
    here, there, width = sampled.chords(award), sampled.chords(further), further - award
    value, size = here.of(utility), here.size_of(utility)
    more = there.of(utility) - value
    more[np.abs(more) <= _ROUNDING * (size + there.size_of(utility))] = 0
    options = sampled.with_utility(utility - sampled.spread(value))
    return Reasons(
        sites,
        resource,
        more / width / priority,
        samples.stderr_of(there.minus(here)) / width / priority,
        binding.names(sites, options, Curve(further[:, None], more), _ROUNDING * size, concave),
        (value - utility[sampled.first]) / priority,
        samples.stderr_of(here.minus(Mixtures.at(sampled.first))) / priority,
        sampled.each(np.maximum, np.abs(utility - sampled.utility)),
    )


def _of_bundles(
    terms: Terms, estimates: Estimates, result: Trade, binding: BindingLimits
) -> Iterator[Reason]:
    for site, estimate in estimates.bundles.items():
        samples, concave = estimate.samples, terms.takes_as_concave(estimate, result.level)
        curve = estimate.valued_on(concave)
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
            yield (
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
        for column, r in enumerate(terms.uses[site]):
            marginal, error = plan.marginal[column]
            unit = 1.0 if terms.whole[r] else min(1.0, 1e-4 * award[column] or 1.0)
            further = award + unit * (np.arange(len(award)) == column)
            options = Curve(
                np.vstack([plan.options.awards[:, 0], further]),
                np.append(plan.surplus, np.nan_to_num(unit * marginal)),
            )
            limit = binding.name(site, column, options, noise, concave=False)
            gain = np.divide(plan.gain, priority).tolist()
            yield (site, r, marginal / priority, error / priority, limit, gain[0], gain[1], np.nan)


def _rounding(curve: Curve, weights: Floats) -> float:
    return _ROUNDING * float(weights @ np.abs(curve.utility))


def _further(curve: Curve, award: Floats, column: int, whole: bool) -> Floats:
    """The award with one more unit or, if it is divisible, as far as the next sample."""
    axis = curve.amounts[:, column]
    beyond = axis[axis > award[column] * (1 + _SAME)]
    further = award.copy()
    further[column] = award[column] + 1 if whole or not beyond.size else beyond.min()
    return further


def _next_unit(terms: Terms, estimates: Estimates, result: Trade) -> Floats:
    """What one more unit of each resource would save, found by clearing again with it."""
    exact, saved = replace(terms, method=None), np.zeros(len(terms.resources))
    for group, sites in result.bidders.items():
        again = partial(trade_here, estimates=estimates, sites=sites.tolist(), level=result.level)
        now = again(exact) if terms.method else result
        for r in group:
            then = again(exact.with_one_more(r))
            if then.clearings[group].utility > now.clearings[group].utility:
                saved[r] = _saved(terms, group, then) - _saved(terms, group, now)
    return saved


def _saved(terms: Terms, group: tuple[int, ...], trade: Trade) -> float:
    """A group's utility without the sites' priorities, which scale all but the moves."""
    sites, (amounts, utility) = trade.bidders[group], trade.clearings[group].awards.bids
    moves = terms.limits_of(sites, group).moving(amounts)
    return float(((utility + moves) / terms.priorities[sites] - moves).sum())
