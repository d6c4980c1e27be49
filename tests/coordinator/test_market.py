import math
from dataclasses import replace

import numpy as np
import pytest

from coordinator.offers import Limits
from coordinator.prices.subgradient import Subgradient
from coordinator.tiers import Tier

SCALES = (1.0, 1e-6, 1e9)


@pytest.mark.parametrize("whole", [False, True], ids=["divisible", "whole"])
@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"limits": True},
        {"limits": True, "depth": 3, "sites": 8},
        {"resources": 3},
        {"resources": 2, "limits": True},
        {"resources": 2, "limits": True, "depth": 2, "sites": 6},
    ],
    ids=str,
)
def test_equals_a_central_solve(random_market, shape, whole):
    for seed in range(15):
        market = random_market(seed, whole=whole, **shape)
        best = market.central()
        for scale in SCALES:
            clearing, amounts = market.clear(scale)
            assert market.feasible(amounts, slack=1e-12 if "depth" in shape else 0), seed
            assert clearing.utility / scale == pytest.approx(best, abs=1e-6), seed
            assert clearing.gap / scale == pytest.approx(0, abs=1e-6), seed


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"limits": True},
        {"limits": True, "depth": 2},
        {"resources": 2, "limits": True, "depth": 1, "sites": 3},
    ],
    ids=str,
)
def test_utilities_that_are_not_concave_equal_brute_force(random_market, shape):
    for seed in range(15):
        market = random_market(seed, whole=True, concave=False, **{"sites": 4} | shape)
        best = market.brute_force()
        for scale in SCALES:
            clearing, amounts = market.clear(scale)
            assert market.feasible(amounts), seed
            assert clearing.settled
            assert clearing.utility / scale == pytest.approx(best, abs=1e-6), seed


@pytest.mark.parametrize("whole", [False, True])
def test_both_ways_to_settle_agree(random_market, monkeypatch, whole):
    for seed in range(25):
        market = random_market(seed, 7, whole=whole, concave=False, limits=True, depth=2)
        for tier in market.top.walk():
            tier.supply[:], tier.cap[:] = np.ceil(4 * tier.supply) / 4, np.ceil(4 * tier.cap) / 4
        on_grid, amounts = market.clear()
        with monkeypatch.context() as patch:
            patch.setattr("coordinator.settlement.settle.knapsack", lambda offers, top: None)
            searched, other_amounts = market.clear()
        assert market.feasible(amounts, slack=1e-12)
        assert market.feasible(other_amounts, slack=1e-12)
        assert on_grid.utility == pytest.approx(searched.utility, abs=1e-6), seed


def test_hundreds_of_like_sites_are_settled_exactly(lines):
    market = lines([{0: 0, 1: 1, 2: 2, 3: 30}] * 400, supply=302, whole=True)
    for site in market.sites:
        site.concave = False
    clearing, _ = market.clear()
    assert (clearing.utility, clearing.gap) == (100 * 30 + 2, 0)


def test_a_divisible_resource_is_settled_between_samples_too(lines):
    market = lines([{0: 0, 1: 1, 2: 10, 3: 11}, {0: 0, 1: 3, 2: 4}], supply=2.5)
    market.sites[0].concave = False
    clearing, amounts = market.clear()
    assert amounts[:, 0] == pytest.approx([2, 0.5])
    assert clearing.utility == pytest.approx(11.5)


def test_a_region_whose_own_supply_just_suffices(random_market):
    market = random_market(398, sites=8, resources=3, whole=True, depth=2)
    assert market.clear()[0].utility == pytest.approx(market.central())


def test_every_quote_bounds_the_optimum(random_market):
    for seed in range(10):
        market = random_market(seed, resources=2, limits=True, depth=1)
        assert min(quoted.bound for quoted in market.clear()[0].history) >= market.central() - 1e-7


def test_the_price_is_what_a_little_more_would_add(random_market):
    for seed in range(20):
        market = random_market(seed, limits=True, depth=2)
        richer = replace(market, top=replace(market.top, supply=market.top.supply + 1e-4))
        gain = (richer.central() - market.central()) / 1e-4
        assert market.clear()[0].prices[0] == pytest.approx(gain, abs=1e-4), seed


def test_a_tie_is_shared_in_proportion(lines):
    clearing, amounts = lines([{0: 0, 2: 6}, {0: -5, 6: 13}, {0: 0, 1: 9, 9: 10}], supply=5).clear()
    assert amounts[:, 0].tolist() == [1, 3, 1]
    assert clearing.prices[0] == 3


def test_a_whole_tie_is_shared_as_evenly_as_it_can_be(lines):
    _, amounts = lines([{0: 0, 4: 4}] * 3, supply=7, whole=True).clear()
    assert amounts[:, 0].tolist() == [3, 2, 2]


def test_whole_units_between_fractional_samples(lines):
    clearing, amounts = lines([{0: 0, 1.5: 15, 4: 16}, {0: 0, 4: 16}], supply=3, whole=True).clear()
    assert amounts[:, 0].tolist() == [2, 1]
    assert clearing.utility == pytest.approx(15.2 + 4)


def test_a_surplus_has_no_price_and_stays_idle(lines):
    clearing, amounts = lines([{0: 0, 2: 5, 9: 5}, {0: 1, 7: 1}], supply=6).clear()
    assert amounts[:, 0].tolist() == [2, 0]
    assert clearing.prices[0] == 0


def test_no_supply_is_priced_at_the_first_unit(lines):
    clearing, amounts = lines([{0: 0, 1: 4, 2: 5}, {0: 0, 1: 7, 5: 8}], supply=0).clear()
    assert not amounts.any()
    assert clearing.prices[0] == 7


def test_rounding_never_takes_the_award_past_the_supply(lines):
    random = np.random.default_rng(0)
    for _ in range(200):
        widths, supply = random.uniform(1, 2, 13), random.uniform(0, 13)
        amounts = lines([{0: 0, w: w} for w in widths], supply).clear()[1][:, 0]
        assert supply - 1e-12 < max(sum(amounts.tolist()), math.fsum(amounts)) <= supply


@pytest.mark.parametrize("spread", [1, 30], ids=["alike", "thirty orders apart"])
def test_one_resource_takes_few_rounds(lines, spread):
    random, amounts = np.random.default_rng(1), np.linspace(0, 30, 200)
    for sites in (1, 3, 300):
        sizes = 10 ** random.uniform(-spread / 2, spread / 2, sites)
        curves = [dict(zip(amounts, -size * np.exp(-amounts), strict=True)) for size in sizes]
        for share in (0.01, 0.5, 0.97):
            assert len(lines(curves, share * 30 * sites).clear()[0].history) <= 30


class TestRegions:
    @pytest.fixture
    def cleared(self, lines):
        def clear(own, cap, supply):
            market = lines([{0: 0, 2: 20, 4: 28, 9: 33}, {0: 0, 20: 100}], supply)
            region = Tier("state", np.array([own], float), np.array([cap], float), (0,))
            market.top = replace(market.top, sites=(1,), regions=(region,))
            clearing, amounts = market.clear()
            return amounts[:, 0].tolist(), clearing.awards.region_prices["state"][0]

        return clear

    def test_own_supply_stays_and_lowers_the_price(self, cleared):
        assert cleared(own=5, cap=np.inf, supply=3) == ([5, 3], 1)

    def test_free_imports_bring_the_price_from_above(self, cleared):
        assert cleared(own=1, cap=np.inf, supply=3) == ([2, 2], 5)

    def test_a_cap_raises_the_price(self, cleared):
        assert cleared(own=0, cap=1, supply=3) == ([1, 2], 10)

    @pytest.mark.parametrize("resources", [1, 2])
    def test_a_long_chain_of_command(self, random_market, resources):
        market = random_market(3, sites=20, resources=resources)
        regions = ()
        for site in range(19, 0, -1):
            own, cap = np.full(resources, 0.5), np.full(resources, 22.0 - site)
            regions = (Tier(str(site), own, cap, (site,), regions),)
        market.top = replace(market.top, sites=(0,), regions=regions)
        assert market.clear()[0].utility == pytest.approx(market.central(), abs=1e-6)


class TestSubgradient:
    def test_follows_the_papers_update(self, lines):
        market = lines([{0: 0, 1: 5, 3: 7}, {0: 0, 2: 6}], supply=2.5)
        history = market.clear(method=Subgradient(step_size=0.5, rounds=5))[0].history
        assert [quoted.demand[0] for quoted in history] == [5, 3, 3, 3, 3]
        assert [quoted.prices[0] for quoted in history] == [0, 1.25, 1.5, 1.75, 2]

    @pytest.mark.parametrize("whole", [False, True])
    def test_is_feasible_and_knows_how_far_off_it_is(self, random_market, whole):
        shortfalls = []
        for seed in range(15):
            market = random_market(seed, whole=whole, limits=True, depth=1)
            (clearing, amounts), best = market.clear(method=Subgradient()), market.central()
            assert market.feasible(amounts, slack=1e-12)
            assert clearing.utility - 1e-7 <= best <= clearing.utility + clearing.gap + 1e-7
            shortfalls.append(best - clearing.utility)
        assert np.mean(shortfalls) < 0.05

    @pytest.mark.parametrize("shape", [{}, {"resources": 2, "sites": 3, "depth": 1}], ids=str)
    def test_is_never_replaced_by_a_settlement(self, random_market, shape):
        gaps = []
        for seed in range(10):
            market = random_market(seed, whole=True, concave=False, **{"sites": 4} | shape)
            clearing, amounts = market.clear(method=Subgradient(rounds=1))
            assert market.feasible(amounts)
            assert not clearing.settled
            assert clearing.utility + clearing.gap == pytest.approx(market.brute_force())
            gaps.append(clearing.gap)
        assert np.count_nonzero(gaps) >= 5


@pytest.mark.parametrize("resources", [1, 2])
def test_sites_that_are_nearly_alike_are_settled_exactly(lines, resources):
    """Each needs one package, and the supply is enough for ten and a bit."""
    sizes = 1 + 0.01 * np.random.default_rng(0).normal(size=40)
    market = lines([{0: 0, 1: 0, np.pi: size} for size in sizes], 10.3 * np.pi)
    market.whole = np.zeros(resources, bool)
    market.top = replace(
        market.top, supply=market.top.supply.repeat(resources), cap=np.zeros(resources)
    )
    for site in market.sites:
        site.uses, site.amounts = tuple(range(resources)), site.amounts.repeat(resources, axis=1)
        site.concave, site.limits = False, Limits.none(resources)
    clearing, _ = market.clear()
    assert (clearing.utility, clearing.gap) == (pytest.approx(np.sort(sizes)[-10:].sum()), 0)
