import subprocess
import sys
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import num_ics
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.fit import fit
from sites.bidding.samples import Samples


def as_printed(amounts, utility):
    """QP (17), with a slope for every sample and a constraint for every pair."""
    fitted, slopes = cp.Variable(len(utility)), cp.Variable(amounts.shape, nonneg=True)
    rules = [fitted <= fitted[i] + (amounts - y) @ slopes[i] for i, y in enumerate(amounts)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fitted - utility)), rules)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-11)
    return fitted.value


AMOUNTS = {
    "even": lambda random: np.arange(8.0)[:, None],
    "two": lambda random: np.array([[0.0], [3.0]]),
    "scattered": lambda random: random.uniform(0, 9, (25, 1)),
    "repeated": lambda random: random.integers(0, 5, (14, 1)) * 1.0,
    "grid": lambda random: np.array(list(product([0.0, 1, 2, 4], repeat=2))),
    "scattered bundles": lambda random: np.vstack([np.zeros(3), random.uniform(0, 4, (20, 3))]),
}


@pytest.mark.parametrize("spacing", AMOUNTS)
def test_equals_the_papers_program(spacing):
    for seed in range(8):
        random = np.random.default_rng(seed)
        amounts = AMOUNTS[spacing](random)
        utility = np.sqrt(amounts).sum(axis=1) + random.normal(0, 0.5, len(amounts))
        first = np.unique(amounts, axis=0, return_index=True)[1]
        expected = as_printed(amounts, utility)[first]
        for scale in (1, 1e-6, 1e9):
            samples = Samples.merged(amounts, scale * (utility - 100), 0 * utility)
            assert fit(samples) / scale + 100 == pytest.approx(expected, abs=2e-5), seed


def exact(utility, stderr=0.0):
    amounts = np.arange(len(utility), dtype=float)[:, None]
    return Samples.merged(amounts, np.array(utility, float), np.full(len(utility), stderr))


def test_concave_samples_are_kept_to_the_last_digit():
    assert fit(exact([-0.7, -0.3, -0.1, -0.1])).tolist() == [-0.7, -0.3, -0.1, -0.1]


def test_a_falling_end_becomes_exactly_level():
    fitted = fit(exact([0, 5, 4, 3]))
    assert fitted == pytest.approx([0, 4, 4, 4], abs=1e-6)
    assert fitted[1] == fitted[2] == fitted[3]


@pytest.mark.parametrize(("stderr", "concave"), [(0, False), (0.5, False), (3, True)])
def test_a_departure_counts_only_beyond_the_noise(stderr, concave):
    assert UtilityEstimate.of(exact([0, 1, 12, 14], stderr)).concave is concave


def test_noise_alone_seldom_looks_like_a_departure():
    random = np.random.default_rng(0)
    noisy = (exact(np.arange(9) + random.normal(size=9), stderr=1) for _ in range(300))
    assert sum(not UtilityEstimate.of(samples).concave for samples in noisy) <= 15


def test_bundles_that_are_useless_apart_are_not_concave():
    amounts = np.array(list(product([0.0, 1, 2], repeat=2)))
    for utility, concave in ((amounts.prod(axis=1), False), (amounts.min(axis=1), True)):
        assert UtilityEstimate.of(Samples.merged(amounts, utility, 0 * utility)).concave is concave


@pytest.mark.parametrize(("points", "noise"), [(4, 0), (12, 0), (60, 0), (12, 0.05), (60, 0.2)])
def test_theorem_1_bounds_the_distance_to_the_true_optimum(points, noise):
    """F(y) = a·y − m·y²/2 is strongly concave, and its optimum has a closed form."""
    for seed in range(10):
        random = np.random.default_rng(seed)
        a, m, supply = random.uniform(20, 21, 4), random.uniform(1, 2, 4), 16.0
        price = ((a / m).sum() - supply) / (1 / m).sum()
        optimum = (a - price) / m

        def true(site, y, a=a, m=m):
            return a[site] * y - m[site] * y**2 / 2

        grid, dense = np.linspace(0, 10, points), np.linspace(0, 10, 5001)
        rows = [(f"s{s}", y, true(s, y) + random.normal(0, noise)) for s in range(4) for y in grid]
        table = pd.DataFrame(rows, columns=["site", "y", "utility"])
        market = num_ics.allocate(table, supply, curve="concave")

        fitted = market.samples["fitted"].to_numpy().reshape(4, points)
        errors = np.array([np.interp(dense, grid, fitted[s]) - true(s, dense) for s in range(4)])
        epsilon = max(errors.max(axis=1).sum(), -errors.min(axis=1).sum())
        distance = np.linalg.norm(market.allocations["amount"] - optimum)
        assert distance <= 2 * np.sqrt(epsilon / m.min())


INTERRUPTED = """
import os, signal, threading
import numpy as np, osqp
from sites.bidding.fit import fit
from sites.bidding.samples import Samples

signal.signal(signal.SIGINT, signal.default_int_handler)
solve = osqp.OSQP.solve

def endless(self, **options):
    osqp.OSQP.solve = solve
    self.update_settings(max_iter=2**31 - 1, check_termination=0)
    if not os.fork():
        threading.Event().wait(0.5)
        os.kill(os.getppid(), signal.SIGINT)
        os._exit(0)
    return solve(self, **options)

osqp.OSQP.solve = endless
try:
    bundles = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    fit(Samples.merged(bundles, np.array([0, 0, 0, 3.0]), np.zeros(4)))
except KeyboardInterrupt:
    raise SystemExit(7)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded NumPy")
def test_ctrl_c_during_a_solve_reaches_the_program():
    assert subprocess.run([sys.executable, "-c", INTERRUPTED], timeout=300).returncode == 7
