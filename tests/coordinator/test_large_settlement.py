"""Markets in which only a core of the sites is searched, against a search of them all."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from coordinator.settlement import settle
from coordinator.tiers import Tier


def lumpy(lines, curves, supply, whole):
    market = lines(curves, supply, whole)
    for site in market.sites:
        site.concave = False
    return market


def by_dynamic_programming(curves, supply):
    best = np.zeros(supply + 1)
    for curve in curves:
        shifted = [np.append(np.full(y, -np.inf), best)[: supply + 1] + u for y, u in curve.items()]
        best = np.max(shifted, axis=0)
    return best[-1]


def by_integer_program(curves, supply):
    """Each site chooses one segment, and a place on it."""
    rows = [
        (site, x[k], x[k + 1] - x[k], u[k], u[k + 1] - u[k])
        for site, (x, u) in enumerate(([*curve], [*curve.values()]) for curve in curves)
        for k in range(len(x) - 1)
    ]
    site, start, width, height, rise = np.transpose(rows)
    n, one = len(rows), sparse.eye_array(len(rows))
    chosen = sparse.coo_array((np.ones(n), (site.astype(int), np.arange(n))), (len(curves), 2 * n))
    rules = [
        LinearConstraint(chosen, 1, 1),
        LinearConstraint(sparse.hstack([-one, one]), ub=0),
        LinearConstraint(np.append(start, width), ub=supply),
    ]
    found = milp(
        -np.append(height, rise),
        constraints=rules,
        integrality=np.arange(2 * n) < n,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return -found.fun


@pytest.fixture
def searched(monkeypatch):
    """The number of sites in each search."""
    sizes, search = [], settle._search_core

    def counting(offers, top, whole):
        sizes.append(len(offers))
        return search(offers, top, whole)

    monkeypatch.setattr(settle, "_search_core", counting)
    return sizes


@pytest.mark.parametrize("kinds", [3, 2000], ids=["many alike", "all unlike"])
def test_thousands_of_thresholds_are_settled_exactly_by_a_few(lines, searched, kinds):
    random, amounts = np.random.default_rng(kinds), np.arange(7)
    sizes, needs = random.uniform(50, 150, kinds), random.uniform(2, 5, kinds)
    shapes = sizes[:, None] / (1 + np.exp(-4 * (amounts - needs[:, None])))
    curves = [dict(zip(amounts, shapes[site % kinds], strict=True)) for site in range(2000)]
    for supply in (2, 1001, 3002):
        clearing, awards = lumpy(lines, curves, supply, whole=True).clear()
        assert awards.sum() <= supply
        assert clearing.gap == 0
        assert clearing.utility == pytest.approx(by_dynamic_programming(curves, supply), rel=1e-12)
    assert 0 < max(searched) < 200


def test_like_sites_with_a_supply_off_their_grid(lines):
    clearing, _ = lumpy(lines, [{0: 0, 1: 1, 2: 2, 3: 30}] * 3000, 3002.37, whole=False).clear()
    assert (clearing.utility, clearing.gap) == (pytest.approx(30_000 + 2 + 0.37 * 28), 0)


def test_ragged_divisible_amounts_equal_an_integer_program(lines, searched):
    for seed in range(6):
        random = np.random.default_rng(seed)
        amounts = np.pad(random.uniform(0.2, 3, (40, 3)).cumsum(axis=1), ((0, 0), (1, 0)))
        utility = (random.random((40, 4)) ** 3).cumsum(axis=1)
        curves = [dict(zip(*pair, strict=True)) for pair in zip(amounts, utility, strict=True)]
        clearing, awards = lumpy(lines, curves, supply := 10.3 * (seed + 1), whole=False).clear()
        assert awards.sum() <= supply
        assert clearing.gap == 0
        assert clearing.utility == pytest.approx(by_integer_program(curves, supply), abs=1e-5)
    assert searched


def test_what_no_package_fits_goes_to_a_site_that_the_prices_rule_out(lines):
    packages = [{0: 0, 9: 0, 10: 100 + site} for site in range(40)]
    market = lumpy(lines, [*packages, {0: 0, 1000: 500}, {0: 0, 1000: 1000}], 53, whole=True)
    clearing, awards = market.clear()
    assert (awards[-2:, 0].tolist(), clearing.gap) == ([0, 3], 0)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("depth", [0, 2])
def test_limits_and_regions_equal_a_search_of_all(random_market, monkeypatch, whole, depth):
    for seed in range(8):
        market = random_market(seed, 36, whole=whole, concave=False, limits=True, depth=depth)
        clearing, amounts = market.clear()
        with monkeypatch.context() as patch:
            patch.setattr(settle, "FEW", 100)
            of_all, _ = market.clear()
        assert market.feasible(amounts, slack=1e-12), seed
        assert (clearing.utility, clearing.gap) == (pytest.approx(of_all.utility, abs=1e-9), 0)


def test_regions_within_regions_that_are_settled_apart(random_market, monkeypatch):
    for seed in range(125, 140):
        market = random_market(seed, 14, whole=True, concave=False, limits=True, depth=3)
        with monkeypatch.context() as patch:
            patch.setattr(settle, "FEW", 1)
            clearing, amounts = market.clear()
        assert market.feasible(amounts), seed
        assert (clearing.utility, clearing.gap) == (pytest.approx(market.clear()[0].utility), 0)


def test_many_capped_regions_off_any_grid_each_get_their_own_best(lines):
    random = np.random.default_rng(0)
    curves = [{0: 0, y: 0, 1.1 * y: u} for y, u in random.uniform(1, 2, (120, 2))]
    market, parts = lumpy(lines, curves, 1000, whole=False), np.arange(120).reshape(12, 10).tolist()
    regions = [Tier(str(sites), np.ones(1), np.array([np.pi]), tuple(sites)) for sites in parts]
    market.top = replace(market.top, sites=(), regions=tuple(regions))
    clearing, _ = market.clear()
    best = sum(by_integer_program([curves[s] for s in sites], 1 + np.pi) for sites in parts)
    assert (clearing.utility, clearing.gap) == (pytest.approx(best, abs=1e-4), 0)


def test_a_core_that_may_not_grow_leaves_a_true_gap(lines, monkeypatch):
    monkeypatch.setattr("coordinator.settlement.core._FIRST_CORE", 1)
    monkeypatch.setattr(settle, "_MOST_BRANCHED", 5)
    monkeypatch.setattr(settle, "knapsack", lambda offers, top: None)
    short = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        curves = [
            {y: (y == need) * (need + random.uniform(0, 0.1)) for y in range(need + 1)}
            for need in random.integers(5, 12, 50)
        ]
        clearing, _ = lumpy(lines, curves, 100, whole=True).clear()
        best = by_dynamic_programming(curves, 100)
        assert clearing.utility - 1e-9 <= best <= clearing.utility + clearing.gap + 1e-9
        short += clearing.utility < best - 1e-9
    assert short
