"""Clearing: against the same problem given whole to CVXPY with HiGHS, and as it grows."""

from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
from support import least_time

from coordinator.market import clear
from coordinator.offer_book import OfferBook
from coordinator.offers import Curve, Limits, Offer
from coordinator.tiers import Tier

SEGMENTS = 10


def offer(site, amounts, utility):
    resources = amounts.shape[1]
    limits, whole = Limits.none(resources), np.zeros(resources, dtype=bool)
    return Offer.within(limits, str(site), tuple(range(resources)), whole, Curve(amounts, utility))


def fitted_sites(count):
    random = np.random.default_rng(0)
    widths = random.uniform(0.5, 1.5, (count, SEGMENTS))
    slopes = -np.sort(-random.lognormal(0, 1, (count, SEGMENTS)))
    amounts, utility = (
        np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))) for x in (widths, widths * slopes)
    )
    offers = [offer(site, amounts[site, :, None], utility[site]) for site in range(count)]
    return offers, widths, slopes, 0.3 * widths.sum()


def market(offers, supply):
    """From the sites' curves to the award, with the building of the book."""
    supply = np.atleast_1d(supply)
    top = Tier("", supply, 0 * supply, tuple(range(len(offers))))
    return clear(OfferBook(offers, len(supply)), top, np.zeros(len(supply), dtype=bool))


def central(widths, slopes, supply, method):
    """The leanest form: a bounded variable for each segment, and one row."""
    taken = cp.Variable(widths.size, bounds=[np.zeros(widths.size), widths.ravel()])
    problem = cp.Problem(cp.Maximize(slopes.ravel() @ taken), [cp.sum(taken) <= supply])
    # With its presolve, which is on by default, HiGHS takes minutes on this problem.
    return problem.solve(solver=cp.HIGHS, highs_options={"presolve": "off", "solver": method})


def one_resource():
    offers, widths, slopes, supply = fitted_sites(10_000)
    ours, clearing = least_time(lambda: market(offers, supply), 7)
    theirs, optimum = min(
        least_time(partial(central, widths, slopes, supply, method), 2)
        for method in ("simplex", "ipm")
    )
    assert abs(clearing.utility / optimum - 1) < 1e-9
    print(f"10,000 sites: {ours * 1e3:.1f} ms; CVXPY with HiGHS {theirs:.2f} s at best")
    print(f"  {theirs / ours:.0f} times as fast (target 20)")

    offers, _, _, supply = fitted_sites(100_000)
    larger, large = least_time(lambda: market(offers, supply), 5)
    print(f"100,000 sites: {larger * 1e3:.0f} ms, {larger / ours:.1f} times as long (target 15)")
    print(f"  {len(clearing.history)} and {len(large.history)} rounds (target 30)")


def bundles():
    random = np.random.default_rng(0)
    grid = np.array(list(product([0.0, 1, 2, 4], repeat=4)))
    offers = [
        offer(site, grid, random.lognormal() * ((grid + 0.1) ** powers).prod(axis=1))
        for site, powers in enumerate(0.9 * random.dirichlet(np.full(4, 3.0), 100))
    ]
    seconds, clearing = least_time(lambda: market(offers, [120.0, 90, 150, 60]), 1)
    gain = clearing.utility - sum(one.curve.utility[0] for one in offers)
    print(f"100 sites, 4 resources: {len(clearing.history)} rounds (target 50) in {seconds:.2f} s")
    print(f"  to a certified gap of {clearing.gap / gain:.0e} of the gain (target 1e-03)")


if __name__ == "__main__":
    one_resource()
    bundles()
