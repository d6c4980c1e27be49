import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy.ndimage import convolve

from coordinator.errors import InputError
from sites.hazards.lattice.model import BURNING, BURNT, HEALTHY
from sites.hazards.lattice.settings import Alp, Lattice
from sites.hazards.registry import build
from sites.keys import fold, uniform
from sites.settings import SiteContext, SolverSettings

KEYS = np.array([fold(1, index) for index in range(400)])
SOLVERS = {
    "alp": Alp(),
    "prior": Alp(basis="state"),
    "random": SolverSettings(kind="random"),
    "none": SolverSettings(kind="none"),
}


def site(solver="alp", **keys):
    return build(Lattice(**keys), SOLVERS[solver], SiteContext(0))


def around(values):
    return convolve(values * 1.0, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="constant")


def treated_by(forest, state, crews, key):
    treated = np.zeros(state["cells"].shape, bool)
    for action in forest.orders(state, np.array([crews]), key)["actions"]:
        treated[action["row"], action["column"]] = True
    return treated


def test_steps_and_orders_follow_the_note_cell_by_cell():
    cost = np.random.default_rng(0).random((9, 14))
    forest = site(size=(9, 14), cost=cost)
    state = forest.start(0)
    for key in KEYS[:30].tolist():
        cells, treated = state["cells"], treated_by(forest, state, 2.0, key)
        healthy, burning = cells == HEALTHY, cells == BURNING
        priority = around(healthy * (1 - 0.2 * around(burning)))
        assert_allclose(np.sort(priority[treated]), np.sort(priority[burning])[-2:])
        assert burning[treated].all()

        draws = np.reshape([uniform(fold(key, 0), i) for i in range(11 * 16)], (11, 16))[1:-1, 1:-1]
        caught = healthy & (draws < 0.2 * around(burning))
        out = burning & (draws >= 0.904837 - 0.54 * treated)
        state, loss, spent = forest.step(state, np.array([2.0]), key)
        assert_array_equal(state["cells"], cells + caught + out)
        assert (loss, spent[0]) == (pytest.approx(cost[caught].sum()), treated.sum())
    assert (state["cells"] == BURNT).sum() > 30


@pytest.mark.parametrize("solver", ["alp", "random", "none"])
def test_compiled_look_ahead_equals_stepping(solver, by_steps):
    forest = site(solver, size=(12, 9), cost=np.random.default_rng(0).random((12, 9)))
    state = forest.step(forest.start(0), np.array([1.0]), 5).state
    for values in state.values():
        values.flags.writeable = False
    arguments = (state, np.array([[3], [0], [1.9], [1e6]]), KEYS[:4], 12, 0.9)
    losses = pickle.loads(pickle.dumps(forest)).forecast(*arguments)
    assert_allclose(losses, by_steps(forest, *arguments), rtol=1e-9)
    assert forest.forecast(state, np.array([[1.0]]), KEYS[3:4], 12, 0.9) == losses[2, 3]


@pytest.mark.parametrize(
    ("solver", "low", "high"), [("alp", 0.975, 0.99), ("prior", 0.01, 0.03), ("none", 0.005, 0.015)]
)
def test_the_median_share_saved_is_as_in_haksars_experiment(solver, low, high):
    forest = site(solver)
    state = forest.start(0)
    lost = forest.initial_loss(state) + forest.forecast(state, np.array([[4.0]]), KEYS, 300, 1)
    assert low <= 1 - np.median(lost) / 2500 <= high


def test_ties_are_drawn_evenly():
    forest = site("random", size=(2, 2), fire_size=2)
    counts = sum(treated_by(forest, forest.start(0), 1.0, key) for key in KEYS.tolist())
    assert_allclose(counts, 100, atol=30)


@pytest.mark.parametrize("fire_size", [4, 8])
def test_pending_loss_makes_a_short_horizon_nearly_as_good_as_a_long_one(fire_size):
    forest, amounts = site(fire_size=fire_size), np.arange(7.0)[:, None]
    short, full = (
        forest.forecast(forest.start(0), amounts, KEYS[:200], horizon, 1).mean(axis=1)
        for horizon in (20, 600)
    )
    assert_allclose(short, full, atol=0.15 * 2500)


def test_little_is_pending_from_a_fire_that_cannot_spread():
    for keys, most in [({"ignite": 0}, 0), ({"fire_size": 0}, 0), ({"ignite": 0.02}, 16)]:
        forest = site(**keys)
        assert 0 <= forest.pending_loss(forest.start(0)) <= most


@pytest.mark.parametrize("ignite", [0, 1e-300, 0.25])
@pytest.mark.parametrize(("persist", "suppress"), [(0, 0), (1, 0), (1, 1)])
def test_extreme_rates_give_losses_within_the_forest(ignite, persist, suppress):
    forest = site(size=(8, 8), ignite=ignite, persist=persist, suppress=suppress)
    losses = forest.forecast(forest.start(0), np.array([[0.0], [2], [1e12]]), KEYS[:5], 3, 1)
    assert ((losses >= 0) & (losses <= 48 + 1e-9)).all()


def test_orders_are_json_with_the_value_function():
    forest = site()
    orders = json.loads(json.dumps(forest.orders(forest.start(0), np.array([4.0]), 0)))
    assert (orders["nodes"], orders["edges"]) == (2500, 4900)
    assert (orders["weights"][2], orders["phi"]) == pytest.approx((-1.3754, 1.9833), abs=1e-4)
    assert orders["actions"] == [{"row": r, "column": c} for r in (23, 26) for c in (23, 26)]


def test_observations_replace_what_they_list():
    forest = site(size=(1, 3), fire_size=1)
    start = forest.start(0)
    moved = forest.observe(start, {"burning": [(0, 2)]})
    assert moved["cells"].tolist() == [[HEALTHY, BURNT, BURNING]]
    both = forest.observe(start, {"burning": [(0, 2)], "burnt": [(0, 0)]})
    assert both["cells"].tolist() == [[BURNT, HEALTHY, BURNING]]
    assert forest.counts(start) == {"healthy": 2, "burning": 1, "burnt": 0}
    with pytest.raises(InputError, match="both"):
        forest.observe(start, {"burning": [(0, 0)], "burnt": [(0, 0)]})
    with pytest.raises(InputError, match="off the map"):
        forest.observe(start, {"burnt": [(1, 0)]})


@pytest.mark.parametrize(
    "keys", [{"ignite": 0.3}, {"suppress": 0.95}, {"fire_size": 51}, {"size": (10**5, 10**5)}]
)
def test_impossible_settings_are_refused(keys):
    with pytest.raises(ValidationError, match=f"`{next(iter(keys))}`"):
        Lattice(**keys)


@pytest.mark.parametrize("cost", [[[1, 2, 3]], [[1, -2]], [[1, None]]])
def test_a_wrong_cost_map_is_refused(cost):
    with pytest.raises(InputError, match="`cost`"):
        site(size=(1, 2), fire_size=1, cost=cost)
