"""Why each site gets what it gets, and how sure that is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator import bundles
from coordinator.arrays import Floats
from coordinator.offers import Curve
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from sites.appraisal import Appraisal
from sites.fit import fit

_REDRAWS = 19  # a twentieth draw falls within the range of nineteen with a chance of 90%


class Reason(NamedTuple):
    """For one site and one resource."""

    site: int
    resource: int
    marginal: float  # the utility of a further unit here, before any limit or cost of moving
    marginal_stderr: float
    limit: str  # what keeps the award from being other than it is
    gain: float  # the utility of the whole award, over that of the least amount sampled
    gain_stderr: float
    fit_error: float  # the largest distance between the samples and the curve that was bid


def reasons(terms: Terms, appraisals: Mapping[int, Appraisal], result: Trade) -> Iterator[Reason]:
    capped, prices = _regional_limits(terms, result)
    for site, appraisal in appraisals.items():
        samples, concave = appraisal.samples, terms.takes_as_concave(appraisal)
        curve = appraisal.curve if concave else appraisal.sampled
        award = result.amounts[site, list(terms.uses[site])]
        here = bundles.mixture(curve, award, concave=concave)
        gain = here - (np.arange(len(here)) == 0)
        for column, r in enumerate(terms.uses[site]):
            further = _further(curve, award, column, terms.whole[r])
            there = bundles.mixture(curve, further, concave=concave)
            width = further[column] - award[column]
            marginal = float(there @ curve.utility - here @ curve.utility) / width
            marginal = marginal if abs(marginal) * width > _rounding(curve) else 0.0

            amount, price = award[column], prices[site][r]
            if amount >= terms.caps[site, r]:
                limit = "cap"
            elif amount == terms.floors[site, r] > 0 and marginal <= price:
                limit = "floor"
            elif curve.utility.max() - here @ curve.utility <= _rounding(curve):
                limit = "enough"
            elif (site, r) in capped:
                limit = f"cap of {capped[site, r]}"
            elif terms.move_cost[r] and amount == terms.held[site, r] and marginal > price:
                limit = "move cost"
            else:
                limit = "supply" if marginal > 0 or price > 0 or not concave else "enough"
            yield Reason(
                site,
                r,
                marginal,
                samples.stderr_of(there - here) / width,
                limit,
                float(here @ curve.utility - curve.utility[0]),
                samples.stderr_of(gain),
                float(np.abs(curve.utility - samples.utility).max()),
            )


def _rounding(curve: Curve) -> float:
    return 1e-12 * float(np.abs(curve.utility).max())


def _further(curve: Curve, award: Floats, column: int, whole: bool) -> Floats:
    """The award with one more unit or, if it is divisible, as far as the next sample."""
    axis = curve.amounts[:, column]
    beyond = axis[axis > award[column] + 1e-9 * axis.max()]
    further = award.copy()
    further[column] = award[column] + 1 if whole or not beyond.size else beyond.min()
    return further


def _regional_limits(
    terms: Terms, result: Trade
) -> tuple[dict[tuple[int, int], str], dict[int, Floats]]:
    """The lowest region whose cap binds each site and resource, and the prices each site faces."""
    capped: dict[tuple[int, int], str] = {}
    prices: dict[int, Floats] = {}
    for tier in terms.top.walk():
        prices |= dict.fromkeys(tier.sites, result.prices(tier.name))
        if tier.name:
            full = tier.drawn(result.amounts) >= (tier.supply + tier.cap) * (1 - 1e-9)
            for r in np.flatnonzero(full):
                capped = {(site, int(r)): tier.name for site in tier.all_sites()} | capped
    return capped, prices


def next_unit(terms: Terms, appraisals: Mapping[int, Appraisal], result: Trade) -> Floats:
    """What one more unit of each resource would add, found by clearing again with it."""
    offers = terms.offers(appraisals)
    saved = np.zeros(len(terms.resources))
    for group, clearing in result.clearings.items():
        bidding = {site: offer for site, offer in offers.items() if terms.uses[site][0] in group}
        exact = replace(terms, method=None)
        now = trade(exact, bidding).utility if terms.method else clearing.utility
        for r in group:
            saved[r] = max(trade(exact.with_one_more(r), bidding).utility - now, 0)
    return saved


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
