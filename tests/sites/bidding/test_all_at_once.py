"""The fit and the test of concavity, for many sites at once."""

import numpy as np
import osqp
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import nnls

import num_ics
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.estimates import Estimates
from sites.bidding.line_fit import fit_lines
from sites.bidding.samples import SampleLines, Samples


def by_osqp(x, utility, weights):
    """Slopes that fall, and end no lower than zero."""
    scale = np.ptp(utility) or 1  # as its tolerance is absolute
    slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
    rules = sparse.csc_matrix(np.vstack([np.diff(slopes, axis=0), -slopes[-1]]))
    solver, none = osqp.OSQP(algebra="builtin"), np.zeros(rules.shape[0])
    problem = sparse.csc_matrix(np.diag(weights * 1.0)), -weights * utility / scale, rules
    options = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iter": 200_000, "verbose": False}
    solver.setup(*problem, none - np.inf, none, **options)
    return scale * solver.solve(raise_error=True).x


def by_nnls(x, utility, weights):
    columns = np.column_stack([x * 0 + 1, x * 0 - 1, np.minimum(x[:, None] / x[1:], 1)])
    root = np.sqrt(weights)
    return columns @ nnls(root[:, None] * columns, root * utility, maxiter=100_000)[0]


def ragged(random, count, gaps, most=25):
    """Rising, S-shaped, falling and level sites, with much noise, little or none."""
    sites = []
    for site in range(count):
        x = np.append(0, gaps(random.integers(1, most)).cumsum())
        t = x / x[-1]
        shape = [np.sqrt(t), t, np.tanh(6 * t - 3), -t, np.sin(3 * t), 0 * t][site % 6]
        utility = shape + random.choice([0, 1e-3, 0.1, 1]) * random.normal(size=len(x))
        sites.append(Samples(x[:, None], utility, 0 * x, random.integers(1, 5, len(x))))
    return sites


def fitted_together(sites):
    samples = SampleLines.of(sites)
    return np.split(fit_lines(samples.lines, samples.repeats), samples.lines.first[1:])


def assert_equal_to(solver, sites):
    for site, fitted in zip(sites, fitted_together(sites), strict=True):
        expected = solver(site.amounts[:, 0], site.utility, site.repeats)
        assert fitted == pytest.approx(expected, abs=2e-7 * np.ptp(site.utility) + 1e-9)


def test_the_batched_fit_equals_osqp():
    random = np.random.default_rng(0)
    assert_equal_to(by_osqp, ragged(random, 300, lambda n: random.uniform(0.5, 2, n)))


def test_amounts_that_are_orders_of_magnitude_apart_equal_nnls():
    random = np.random.default_rng(1)
    assert_equal_to(by_nnls, ragged(random, 600, lambda n: 10 ** random.uniform(-3, 4, n)))


def test_long_curves_equal_nnls():
    random = np.random.default_rng(2)
    assert_equal_to(by_nnls, ragged(random, 12, lambda n: random.uniform(0.1, 1, n), most=400))


def test_no_digit_depends_on_the_other_sites():
    random = np.random.default_rng(3)
    sites = ragged(random, 120, lambda n: random.uniform(0.1, 2, n))
    sites = [site.scaled(10 ** random.uniform(-9, 9)) for site in sites]
    for site, fitted in zip(sites, fitted_together(sites), strict=True):
        assert fitted.tolist() == fitted_together([site])[0].tolist()


def test_a_table_gives_each_site_the_estimate_that_it_has_alone():
    random = np.random.default_rng(4)
    site, x = random.integers(0, 60, 1500), random.integers(0, 5, 1500) * 1.5
    utility, stderr = x ** (site % 3 / 1.5) + random.normal(size=1500), site % 2 * 0.7
    together = Estimates.stated(np.arange(60), SampleLines.merged(site, x, utility, stderr), {})
    assert 0 < len(together.lumpy) < 60
    for number, found in together.items():
        rows = site == number
        alone = UtilityEstimate.of(Samples.merged(x[rows, None], utility[rows], stderr[rows]))
        np.testing.assert_equal(vars(found.samples), vars(alone.samples))
        assert (found.fitted.tolist(), found.concave) == (alone.fitted.tolist(), alone.concave)
        assert found.concave or found.chance == alone.chance


def table(random, truth, repeats=1):
    """Noise of 1 on each row, which is stated unless it is to be told from the repeats."""
    (sites, amounts), size = truth.shape, truth.size * repeats
    columns = {
        "site": np.repeat([f"s{n}" for n in range(sites)], amounts * repeats),
        "crews": np.tile(np.arange(amounts).repeat(repeats), sites),
        "utility": truth.ravel().repeat(repeats) + random.normal(size=size),
    }
    return pd.DataFrame(columns | ({"stderr": 1.0} if repeats == 1 else {}))


def flagged(market):
    return market.explanations.query("not concave")["site"].tolist()


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_market_of_straight_lines_seldom_raises_any_alarm(repeats):
    """A straight line is the concave curve that noise most easily dents."""
    random, truth = np.random.default_rng(5), np.tile(np.arange(8.0), (600, 1))
    markets = [num_ics.allocate(table(random, truth, repeats), 900) for _ in range(20)]
    assert sum(bool(flagged(market)) for market in markets) <= 2
    assert sum(market.markets["settled"].item() for market in markets) <= 2


@pytest.mark.parametrize("repeats", [1, 3])
def test_one_threshold_among_thousands_is_found_and_gets_all_or_nothing(repeats):
    truth = np.tile(20 * np.sqrt(np.arange(8.0)), (3000, 1))
    truth[1234] = [0, 0, 0, 0, 32, 32, 32, 32]
    market = num_ics.allocate(table(np.random.default_rng(6), truth, repeats), 4500, whole=True)
    assert flagged(market) == ["s1234"]
    assert market.allocations["amount"][1234] in (0, 4)
    assert (market.markets["settled"].item(), market.gap) == (True, 0)


def test_slight_departures_are_found_where_they_are_common():
    truth = np.tile([0.0, 0, 12, 12], (2000, 1))  # five standard errors below the chord
    common = num_ics.allocate(table(np.random.default_rng(7), truth), 1000)
    assert len(flagged(common)) > 0.95 * 2000
