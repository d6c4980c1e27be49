"""Markets whose sites are many orders of magnitude apart, against brute force in fractions."""

from fractions import Fraction
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import num_ics
from coordinator.bids import BidderGroup
from coordinator.market import clear
from coordinator.offer_book import OfferBook
from coordinator.offers import Curve, Limits, Offer
from coordinator.tier_bidder import TierBidder
from coordinator.tiers import Tier

PRECISION = Fraction(1, 10**12)


def exact(values):
    return [Fraction(float(value)) for value in values]


def along(site, amount):
    for (a, u), (b, v) in pairwise(site):
        if amount < b[0]:
            return u + (v - u) * (amount - a[0]) / (b[0] - a[0])
    return site[-1][1]


def best_on_lines(sites, supply, cap):
    """Some optimum has every site on a sample, but for one for each limit that binds."""
    best = 0
    for picks in product(*sites):
        for inside, outside in product((None, 0, 1), (None, *range(len(sites)))):
            amounts = [amount[0] for amount, _ in picks]
            if inside is not None:
                amounts[inside] = cap - amounts[1 - inside]
            if outside is not None:
                amounts[outside] += supply - sum(amounts)
            if min(amounts) >= 0 and sum(amounts) <= supply and sum(amounts[:2]) <= cap:
                best = max(best, sum(map(along, sites, amounts)))
    return best


def best_of_bundles(sites, supply, cap):
    def fit(picks, limits):
        return all(sum(y[r] for y, _ in picks) <= limit for r, limit in enumerate(limits))

    return max(
        sum(utility for _, utility in picks)
        for picks in product(*sites)
        if fit(picks, supply) and fit(picks[:2], cap)
    )


def best_mixture(sites, supply):
    """By duality, the least value of the dual function, which is at a corner of its two prices."""
    lines = [(1, 0, 0), (0, 1, 0)] + [
        (a[0] - b[0], a[1] - b[1], u - v)
        for site in sites
        for (a, u), (b, v) in combinations(site, 2)
    ]
    corners = [
        ((c * e - b * f) / Fraction(size), (a * f - c * d) / Fraction(size))
        for (a, b, c), (d, e, f) in combinations(lines, 2)
        if (size := a * e - b * d)
    ]
    return min(
        p * supply[0]
        + q * supply[1]
        + sum(max(u - p * y[0] - q * y[1] for y, u in site) for site in sites)
        for p, q in corners
        if p >= 0 and q >= 0
    )


def draw(seed, resources, whole):
    """Sites as lists of (amounts, utility), a supply, and a cap on the first two sites."""
    random = np.random.default_rng(seed)

    def sizes(shape, low, high):
        common = random.uniform(low, high, shape[-1])
        powers = np.where(random.random(shape) < 0.7, common, random.uniform(low, high, shape))
        return random.uniform(0.1, 1, shape) * 10**powers

    sites = []
    for _ in range(random.integers(2, 5)):
        points = random.integers(1, 4)
        amounts = sizes((points, resources), 0 if whole else -6, 11)
        if resources > 1:
            amounts *= random.random(amounts.shape) < 0.85
        amounts = np.unique([[0] * resources, *(np.ceil(amounts) if whole else amounts)], axis=0)
        utility = np.append(0, np.sort(sizes((len(amounts), 1), -6, 9)[1:, 0]))
        sites.append(list(zip(map(exact, amounts), exact(utility), strict=True)))

    def limit(members):
        picks = np.array([site[random.integers(len(site))][0] for site in members], float)
        nudged = picks.sum(axis=0) * random.choice([1 + 1e-9, 1 - 1e-9, 1e-5, 0.6, 1.3], resources)
        return np.floor(nudged) + random.integers(0, 2, resources) if whole else nudged

    return sites, limit(sites), limit(sites[:2]) if random.random() < 0.5 else None


def cleared(sites, supply, cap, whole, concave):
    uses, whole = tuple(range(len(supply))), np.full(len(supply), whole)
    offers = []
    for name, site in enumerate(sites):
        curve = Curve(*(np.array(part, float) for part in zip(*site, strict=True)))
        flat = Curve(curve.amounts, 0 * curve.utility)  # sets the prices, which do not matter here
        curves = (curve,) if concave else (flat, curve)
        offers.append(Offer.within(Limits.none(len(uses)), str(name), uses, whole, *curves))
    members = [OfferBook(offers, len(uses))]
    top = Tier("", supply, 0 * supply, tuple(range(len(sites))))
    if cap is not None:
        region = Tier("r", 0 * cap, cap, (0, 1))
        top = Tier("", supply, 0 * supply, top.sites[2:], (region,))
        members = [OfferBook(offers[2:], len(uses))] * (len(offers) > 2)
        members += [TierBidder(region, OfferBook(offers[:2], len(uses)), whole)]
    clearing = clear(BidderGroup(members), top, whole)
    amounts = clearing.awards.bids.amounts[np.argsort(clearing.awards.sites)]
    assert (amounts >= 0).all()
    assert (clearing.awards.bids.amounts.sum(axis=0) <= supply).all()
    assert cap is None or (amounts[:2].sum(axis=0) <= cap * (1 + 1e-15)).all()
    assert not (amounts[:, whole] % 1).any()
    return clearing


def assert_optimal(clearing, best):
    assert abs(Fraction(clearing.utility) - best) <= PRECISION * best
    assert clearing.gap <= 1e-10 * best  # a steep curve turns an amount's last digit into a gap


seeds = st.integers(0, 2**32)


@settings(max_examples=120)
@given(seeds, st.booleans())
def test_one_resource_is_settled_exactly(seed, whole):
    sites, supply, cap = draw(seed, 1, whole)
    best = best_on_lines(sites, *exact(supply), *exact(supply if cap is None else cap))
    assert_optimal(cleared(sites, supply, cap, whole, concave=False), best)


@settings(max_examples=150)
@given(seeds, st.integers(2, 3), st.booleans())
def test_bundles_are_settled_exactly(seed, resources, whole):
    sites, supply, cap = draw(seed, resources, whole)
    best = best_of_bundles(sites, exact(supply), exact(supply if cap is None else cap))
    assert_optimal(cleared(sites, supply, cap, whole, concave=False), best)


@settings(max_examples=150)
@given(seeds)
def test_concave_bundles_clear_exactly(seed):
    sites, supply, _ = draw(seed, 2, whole=False)
    clearing = cleared(sites, supply, None, whole=False, concave=True)
    assert_optimal(clearing, best_mixture(sites, exact(supply)))


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_a_table_of_samples_gets_the_best_award(seed, whole):
    sites, supply, _ = draw(seed, 1, whole)
    rows = [(f"s{n}", float(y[0]), float(u)) for n, site in enumerate(sites) for y, u in site]
    table = pd.DataFrame(rows, columns=["site", "x", "utility"])
    market = num_ics.allocate(table, float(supply[0]), whole=whole)
    assert_optimal(market, best_on_lines(sites, *exact(supply), *exact(supply)))
    worth = sum(map(along, sites, exact(market.allocations["amount"])))
    assert market.utility == pytest.approx(float(worth), rel=1e-12)
