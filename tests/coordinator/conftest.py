from dataclasses import dataclass
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from coordinator.bids import BidderGroup
from coordinator.market import clear
from coordinator.offer_book import OfferBook
from coordinator.offers import Curve, Limits, Offer
from coordinator.tier_bidder import TierBidder
from coordinator.tiers import Tier


@dataclass
class Site:
    uses: tuple
    amounts: np.ndarray
    utility: np.ndarray
    limits: Limits
    concave: bool = True


@dataclass
class Instance:
    """A market, and two ways to solve it that share no code with the coordinator."""

    sites: list
    top: Tier
    whole: np.ndarray

    def bidders(self, scale=1.0, tier=None):
        tier = tier or self.top
        offers = [self._offer(index, scale) for index in tier.sites]
        regions = [
            TierBidder(inner, self.bidders(scale, inner), self.whole) for inner in tier.regions
        ]
        return BidderGroup([OfferBook(offers, len(self.whole))] * bool(offers) + regions)

    def clear(self, scale=1.0, method=None):
        clearing = clear(self.bidders(scale), self.top, self.whole, method)
        order = np.argsort([int(name) for name in clearing.awards.sites])
        return clearing, clearing.awards.bids.amounts[order]

    def feasible(self, amounts, slack=0.0):
        def imports(tier):
            drawn = amounts[list(tier.sites)].sum(axis=0) + sum(map(imports, tier.regions))
            needed = np.maximum(drawn - tier.supply, 0)
            return np.where(needed <= tier.cap + slack, needed, np.inf)

        return (
            np.isfinite(imports(self.top)).all()
            and not (amounts[:, self.whole] % 1).any()
            and all(
                site.limits.allow(row[list(site.uses)])
                for site, row in zip(self.sites, amounts, strict=True)
            )
        )

    def central(self):
        """The optimum of the whole concave problem, given at once to CVXPY."""
        y = cp.Variable((len(self.sites), len(self.whole)), nonneg=True)
        total, rules = 0, []
        if self.whole.any():
            rules += [y[:, self.whole] == cp.Variable(y[:, self.whole].shape, integer=True)]
        for index, site in enumerate(self.sites):
            own, limits = y[index, list(site.uses)], site.limits
            mix = cp.Variable(len(site.utility), nonneg=True)
            rules += [cp.sum(mix) == 1, site.amounts.T @ mix <= own]
            rules += [own >= limits.floor, own <= np.minimum(limits.cap, 1e4)]
            total += site.utility @ mix - limits.move_cost @ cp.pos(own - limits.held)

        def imports(tier):
            taken = cp.Variable(len(self.whole), nonneg=True)
            drawn = sum(y[site] for site in tier.sites) + sum(map(imports, tier.regions))
            rules.extend([drawn <= tier.supply + taken, taken <= np.minimum(tier.cap, 1e4)])
            return taken

        imports(self.top)
        return cp.Problem(cp.Maximize(total), rules).solve(solver=cp.HIGHS, mip_rel_gap=0)

    def brute_force(self):
        """The best of all combinations of sampled amounts."""
        best = -np.inf
        for picks in product(*(range(len(site.utility)) for site in self.sites)):
            amounts, total = np.zeros((len(self.sites), len(self.whole))), 0.0
            for row, site, pick in zip(amounts, self.sites, picks, strict=True):
                row[list(site.uses)] = site.amounts[pick]
                arrivals = np.maximum(site.amounts[pick] - site.limits.held, 0)
                total += site.utility[pick] - site.limits.move_cost @ arrivals
            if total > best and self.feasible(amounts):
                best = total
        return best

    def _offer(self, index, scale):
        site = self.sites[index]
        limits = Limits(
            site.limits.floor, site.limits.cap, site.limits.held, scale * site.limits.move_cost
        )
        sampled = Curve(site.amounts, scale * site.utility)
        # Any concave curve will do beside samples that are not concave: it only sets the price.
        curve = sampled if site.concave else Curve(site.amounts, scale * site.amounts.sum(axis=1))
        whole = self.whole[list(site.uses)]
        return Offer.within(
            limits, str(index), site.uses, whole, curve, None if site.concave else sampled
        )


def _site(random, resources, *, bundles, whole, concave, limits):
    count = random.integers(1, resources + 1) if bundles else 1
    uses = tuple(random.permutation(resources)[:count].tolist())
    points = 5 if count == 1 else 3
    gaps = np.ones(points - 1) if not concave else random.integers(1, 4, points - 1) * 1.0
    if not whole and random.random() < 0.5:
        gaps = random.uniform(0.1, 2, points - 1)
    amounts = np.array(list(product(np.append(0, gaps.cumsum()), repeat=count)))
    if (
        concave
    ):  # the least of some planes, with small whole slopes so that ties and flats are common
        slopes, heights = random.integers(0, 5, (4, count)), random.integers(0, 9, 4)
        utility = (amounts @ slopes.T + heights).min(axis=1) - 20.0
    else:
        utility = random.integers(-1, 8, len(amounts)).cumsum() * 1.0
    bounds = Limits.none(count)
    if limits:
        floor = random.integers(0, 2, count) * (random.random() < 0.4) * 1.0
        cap = np.where(random.random(count) < 0.4, floor + random.integers(0, 3, count), np.inf)
        held, cost = random.integers(0, 3, count) * 1.0, random.choice([0, 0, 0.5, 2], count)
        bounds = Limits(floor, cap, held, cost)
    return Site(uses, amounts, utility, bounds, concave)


@pytest.fixture
def random_market():
    def make(
        seed,
        sites=5,
        resources=1,
        *,
        whole=False,
        concave=True,
        limits=False,
        depth=0,
        bundles=True,
    ):
        random = np.random.default_rng(seed)
        kinds = {"bundles": bundles, "whole": whole, "concave": concave, "limits": limits}
        made = [_site(random, resources, **kinds) for _ in range(sites)]

        def stock(most):
            drawn = random.uniform(0, most, resources) * (random.random(resources) < 0.85)
            return np.round(drawn) if whole or random.random() < 0.5 else drawn

        def tier(name, members, depth):
            floors = np.zeros(resources)
            for site in members:
                floors[list(made[site].uses)] += made[site].limits.floor
            side = random.integers(0, 3 if depth else 1, len(members))
            groups = [[m for m, s in zip(members, side, strict=True) if s == k] for k in range(3)]
            below = tuple(tier(f"{name}/{k}", groups[k], depth - 1) for k in (1, 2) if groups[k])
            cap = np.where(random.random(resources) < 0.5, floors + stock(4), np.inf)
            supply, cap = (stock(4), cap) if name else (floors + stock(2 * sites), 0 * floors)
            return Tier(name, supply, cap, tuple(groups[0]), below)

        return Instance(made, tier("", list(range(sites)), depth), np.full(resources, whole))

    return make


@pytest.fixture
def lines():
    """A market of one resource, from each site's {amount: utility}."""

    def make(curves, supply, whole=False):
        sites = [
            Site(
                (0,),
                np.array([*curve], float)[:, None],
                np.array([*curve.values()], float),
                Limits.none(1),
            )
            for curve in curves
        ]
        top = Tier("", np.array([supply], float), np.zeros(1), tuple(range(len(sites))))
        return Instance(sites, top, np.array([whole]))

    return make
