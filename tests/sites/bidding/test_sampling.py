import numpy as np
import pytest

from sites.bidding import amounts
from sites.bidding.sampling import Sampler
from sites.keys import derive, fold, uniform

WHOLE = np.array([True])


def simulator(seed, calls=None):
    """Loss 10/(1 + y) on average, with much shared noise and a little for each amount."""

    def simulate(tried, rollouts):
        if calls is not None:
            calls.append((sorted(tried[:, 0]), rollouts))
        draws = np.array([np.random.default_rng([seed, n]).normal(size=2) for n in rollouts])
        return (10 + draws[:, 0]) / (1 + tried) + 5 * draws[:, 1]

    return simulate


def refined(seed, calls=None):
    sampler = Sampler(simulator(seed, calls), rollouts=16, value=2.0)
    survey = sampler.survey(np.array([[0.0], [3], [6], [9], [12]]))
    return sampler.refine(survey, np.array([6.0]), WHOLE)


def test_refining_spends_new_rollouts_only_near_the_award():
    calls = []
    estimate = refined(0, calls)
    assert calls[1:] == [([4, 5, 7, 8], range(32)), ([3, 6, 9], range(16, 32))]
    assert [len(row) for row in estimate.rollouts] == [16, *[32] * 7, 16]


def test_estimates_are_unbiased_and_their_errors_are_honest():
    found = [refined(seed).samples for seed in range(300)]
    utility = np.array([samples.utility for samples in found])
    assert utility.mean(axis=0) == pytest.approx(-20 / (1 + found[0].amounts[:, 0]), abs=0.3)
    assert np.mean([s.stderr for s in found], axis=0) == pytest.approx(
        utility.std(axis=0), rel=0.15
    )

    gain = np.eye(9)[4] - np.eye(9)[0]
    stated = np.mean([samples.stderr_of(gain) for samples in found])
    assert stated == pytest.approx((utility @ gain).std(), rel=0.15)
    assert stated < found[0].stderr[0] / 3  # what common random numbers are for


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("reach", "fair"), [(0, 0), (1, 0.2), (6, 1.2), (1000, 1), (1e9, 5e8)])
def test_a_survey_spans_from_nothing_to_one_beyond_the_reach(reach, fair, whole):
    limits = (np.array([value]) for value in (reach, fair, min(reach, 1), whole))
    tried = amounts.survey(*limits, count=8)[:, 0]
    assert {0, min(reach, 1), reach, reach + 1} <= set(tried)
    assert tried.max() == reach + 1
    assert len(tried) <= 10
    assert (np.diff(tried) > 0).all()
    assert not whole or not (tried % 1).any()
    assert tried[1] <= max(fair, 1)


def test_keys_follow_splitmix64():
    assert [fold(0, n) for n in range(2)] == [0xE220A8397B1DCDAF >> 1, 0x6E789E6AA1B965F4 >> 1]


def test_draws_under_neighbouring_keys_are_uniform_and_unrelated():
    draws = np.array([[uniform(derive(1, run), n) for n in range(4000)] for run in range(4)])
    assert np.sort(draws.ravel()) == pytest.approx(np.linspace(0, 1, draws.size), abs=0.015)
    assert np.corrcoef(draws) == pytest.approx(np.eye(4), abs=0.06)
