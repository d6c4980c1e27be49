import numpy as np
import pytest
from scipy import stats

from sites.intervals import Estimate, Intervals, missed_chance, runs_to_show


def fires(rng, chance, shape, sigma=1.0):
    """Held at a mean loss of 1, or escaped with 100 more."""
    escaped = 100 * rng.lognormal(-(sigma**2) / 2, sigma, shape)
    return rng.gamma(4, 0.25, shape) + (rng.random(shape) < chance) * escaped


def share_holding(estimates, truth):
    return np.mean([low <= truth and not high < truth for _, low, high in estimates])


@pytest.mark.parametrize("chance", [0.12, 0.3])
def test_intervals_hold_where_few_fires_escape(chance):
    rng = np.random.default_rng(0)
    first, second = fires(rng, chance, (600, 50)), fires(rng, chance / 2, (600, 50))
    ours, theirs, seen = 1 + 100 * chance, 1 + 50 * chance, Intervals.among([*first, *second])
    means = list(map(seen.mean, first))
    assert share_holding(means, ours) > 0.93
    assert (stats.ttest_1samp(first, ours, axis=1).pvalue > 0.05).mean() < 0.9
    assert min(low for _, low, _ in means) > 0
    assert share_holding(map(seen.difference, first, second), ours - theirs) > 0.9
    assert share_holding(map(seen.ratio, first, second), ours / theirs) > 0.9


@pytest.mark.parametrize("runs", [3, 10, 50])
def test_they_are_hardly_wider_than_needed_for_normal_losses(runs):
    losses = np.random.default_rng(runs).normal(100, 10, (4000, runs))
    assert 0.93 < share_holding(map(Intervals.among(losses).mean, losses), 100) < 0.97


def test_a_ratio_of_symmetric_losses_is_fiellers():
    half = np.random.default_rng(0).normal(size=(2, 20))
    first, second = np.array([[30], [20]]) + np.hstack([half, -half]) * [[5], [3]]
    (aa, ab), (_, bb) = np.cov(first, second) * stats.t.ppf(0.975, 39) ** 2 / 40
    roots = np.roots([20**2 - bb, -2 * (30 * 20 - ab), 30**2 - aa])
    found = Intervals.among([first, second]).ratio(first, second)
    assert found == pytest.approx([1.5, *sorted(roots)], rel=1e-6)


def test_a_ratio_agrees_with_the_verdict_and_has_no_end_over_a_mean_that_may_be_zero():
    rng = np.random.default_rng(1)
    for first, second in zip(fires(rng, 0.3, (100, 30)), fires(rng, 0.1, (100, 30)), strict=True):
        seen = Intervals.among([first, second])
        ratio, difference = seen.ratio(first, second), seen.difference(first, second)
        assert (ratio.low >= 1, ratio.high <= 1) == (difference.low > 0, difference.high < 0)
    rare = np.array([0.0] * 29 + [5])
    assert np.isnan(Intervals(0, 500).ratio(first, rare).high)


def test_no_interval_passes_the_whole_map_or_saves_more_than_is_lost():
    burnt = np.array([1000.0] * 49 + [3])
    assert Intervals(3, 1000).mean(burnt).high == 1000
    rare, seen = np.array([0.0] * 49 + [500]), Intervals(0, 500)
    assert seen.mean(rare).low == seen.mean(np.array([0.0, 500])).low == 0
    assert seen.difference(np.zeros(50), rare).low >= -seen.mean(rare).high


def test_runs_that_agree_give_no_width_only_if_nothing_is_left_to_chance():
    quiet = np.zeros(50)
    assert Intervals(0, 80, exact=True).mean(quiet) == (0, 0, 0)
    most = stats.binomtest(0, 50).proportion_ci().high * 80
    assert Intervals(0, 80).mean(quiet) == pytest.approx((0, 0, most))
    assert np.isnan(Intervals(0, 0).mean(quiet).high)
    alike = np.linspace(1, 80, 50)
    tie = Intervals(1, 80).difference(alike * 0.1 * 10, alike)  # equal but for rounding
    assert tie.low < tie.mean == 0 < tie.high
    halved = Intervals(0.5, 80).ratio(alike / 2, alike)
    assert halved.low < 0.5 < halved.high


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_the_size_of_the_losses_changes_nothing(size):
    losses = fires(np.random.default_rng(0), 0.3, 50)
    assert Estimate.of(losses * size).over(size) == pytest.approx(Estimate.of(losses))


def test_the_runs_that_are_said_to_be_needed_show_the_difference_four_times_in_five():
    rng = np.random.default_rng(2)
    pilot = 0.2 + stats.zscore(rng.normal(size=30), ddof=1)
    needed = int(runs_to_show(pilot, 0))
    verdicts = [Estimate.of(rng.normal(0.2, 1, needed)).low > 0 for _ in range(1000)]
    assert np.mean(verdicts) == pytest.approx(0.8, abs=0.06)


def test_the_chance_of_a_missed_disaster():
    assert stats.binom.pmf(0, 50, missed_chance(50)) == pytest.approx(0.05)
