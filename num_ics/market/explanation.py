"""Why each site gets what it gets, and how sure that is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator import bundles
from coordinator.arrays import Floats
from coordinator.market import Clearing
from coordinator.offers import Curve
from num_ics.market.binding import BindingLimits
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from sites.appraisal import Appraisal
from sites.fit import fit

_REDRAWS = 19  # a twentieth draw falls within the range of nineteen with a chance of 90%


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


def reasons(terms: Terms, appraisals: Mapping[int, Appraisal], result: Trade) -> Iterator[Reason]:
    binding = BindingLimits(terms, result)
    for site, appraisal in appraisals.items():
        samples, concave = appraisal.samples, terms.takes_as_concave(appraisal)
        curve = appraisal.curve if concave else appraisal.sampled
        award, priority = result.amounts[site, list(terms.uses[site])], terms.priorities[site]
        here = bundles.mixture(curve, award, concave=concave)
        gain = here - (np.arange(len(here)) == 0)
        for column, r in enumerate(terms.uses[site]):
            further = _further(curve, award, column, terms.whole[r])
            there = bundles.mixture(curve, further, concave=concave)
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


def _rounding(curve: Curve, weights: Floats) -> float:
    return 1e-12 * float(weights @ np.abs(curve.utility))


def _further(curve: Curve, award: Floats, column: int, whole: bool) -> Floats:
    """The award with one more unit or, if it is divisible, as far as the next sample."""
    axis = curve.amounts[:, column]
    beyond = axis[axis > award[column] * (1 + 1e-9)]
    further = award.copy()
    further[column] = award[column] + 1 if whole or not beyond.size else beyond.min()
    return further


def next_unit(terms: Terms, appraisals: Mapping[int, Appraisal], result: Trade) -> Floats:
    """What one more unit of each resource would save, found by clearing again with it."""
    offers, exact = terms.offers(appraisals), replace(terms, method=None)
    saved = np.zeros(len(terms.resources))
    for group, clearing in result.clearings.items():
        bidding = {site: offer for site, offer in offers.items() if terms.uses[site][0] in group}
        now = trade(exact, bidding).clearings[group] if terms.method else clearing
        for r in group:
            then = trade(exact.with_one_more(r), bidding).clearings[group]
            if then.utility > now.utility:
                saved[r] = _saved(terms, group, then) - _saved(terms, group, now)
    return saved


def _saved(terms: Terms, group: tuple[int, ...], clearing: Clearing) -> float:
    """The clearing's utility without the sites' priorities, which scale all but the moves."""
    rows = {name: row for row, name in enumerate(terms.sites)}
    sites, (amounts, utility) = [rows[name] for name in clearing.awards.sites], clearing.awards.bids
    moves = np.maximum(amounts - terms.held[np.ix_(sites, group)], 0) @ terms.move_cost[list(group)]
    return float(((utility + moves) / terms.priorities[sites] - moves).sum())


def award_range(
    terms: Terms, appraisals: Mapping[int, Appraisal], result: Trade, seed: int
) -> tuple[Floats, Floats]:
    """The least and most that each site gets when its samples are drawn again from their noise."""
    noisy = [site for site, appraisal in appraisals.items() if appraisal.samples.stderr.any()]
    offers = terms.offers(appraisals)
    random, awards = np.random.default_rng(seed), [result.amounts]
    for _ in range(_REDRAWS if noisy else 0):
        for site in noisy:
            samples = appraisals[site].samples.redrawn(random)
            redrawn = replace(appraisals[site], samples=samples, fitted=fit(samples))
            offers |= terms.offers({site: redrawn})
        awards.append(trade(terms, offers).amounts)
    return np.min(awards, axis=0), np.max(awards, axis=0)
