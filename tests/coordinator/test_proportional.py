import numpy as np
import pytest

from coordinator.proportional import split
from coordinator.tiers import Tier


def shares(supply, weights, floors=0, caps=np.inf, whole=False, turn=0, regions=()):
    inside = {site for region in regions for site in region.all_sites()}
    direct = tuple(site for site in range(len(weights)) if site not in inside)
    top = Tier("", np.array([supply], float), np.zeros(1), direct, regions)
    columns = (np.full(len(weights), v, float)[:, None] for v in (weights, floors, caps))
    return split(top, *columns, np.array([whole]), turn)[:, 0].tolist()


def test_in_proportion():
    assert shares(12, [1, 2, 0, 3]) == [2, 4, 0, 6]


def test_what_a_cap_frees_and_a_floor_takes_is_shared_by_the_rest():
    assert shares(12, [1, 1, 1, 1], floors=[0, 0, 5, 0], caps=[1, 9, 9, 9]) == [1, 3, 5, 3]


def test_with_no_weight_only_floors_are_given():
    assert shares(5, [0, 0], floors=[1, 0]) == [1, 0]


def test_the_remainder_rotates_until_all_have_had_the_same():
    awards = [shares(7, [1] * 5, whole=True, turn=turn) for turn in range(5)]
    assert awards[:2] == [[2, 2, 1, 1, 1], [1, 1, 2, 2, 1]]
    assert np.sum(awards, axis=0).tolist() == [7] * 5


@pytest.mark.parametrize(("supply", "sites"), [(1, 3), (2, 5), (2, 4)])
def test_a_capped_region_starves_none_of_its_sites(supply, sites):
    region = Tier("state", np.zeros(1), np.ones(1), (0, 1))
    awards = [shares(supply, [1] * sites, whole=True, turn=t, regions=(region,)) for t in range(60)]
    assert np.sum(awards, axis=0).min() >= 0.5 * 60 * supply / sites


@pytest.mark.parametrize(
    ("own", "cap", "expected"),
    [(10, np.inf, [5, 5, 3]), (3, np.inf, [2, 2, 2]), (0, 1, [0.5, 0.5, 2])],
)
def test_a_region_keeps_its_supply_and_its_cap(own, cap, expected):
    region = Tier("state", np.array([own], float), np.array([cap], float), (0, 1))
    assert shares(3, [1, 1, 1], regions=(region,)) == expected


@pytest.mark.parametrize("whole", [False, True])
def test_any_split_is_feasible_and_leaves_nothing_that_could_be_given(random_market, whole):
    for seed in range(60):
        market = random_market(seed, sites=7, whole=whole, limits=True, depth=3)
        floors = np.array([site.limits.floor for site in market.sites])
        caps = np.array([site.limits.cap for site in market.sites])
        weights = np.random.default_rng(seed).uniform(0.1, 3, floors.shape)
        amounts = split(market.top, weights, floors, caps, market.whole, seed)
        assert market.feasible(amounts, slack=1e-9)
        for more in np.eye(7)[:, :, None] * (1 if whole else 1e-6):
            assert not market.feasible(amounts + more, slack=1e-9)
