import gc
import math
import pickle
import weakref

import numpy as np
import pytest

from sites.hazards.wildfire import agents
from sites.hazards.wildfire.model import BARE, BURNING, BURNT, HEALTHY
from sites.keys import fold

SOLVERS = ["risk", "ppo", "nearest", "random", "none"]


def crews(count):
    return np.array([float(count)])


def test_ignition_is_the_product_of_its_factors(fire):
    vegetation = [[1, 2, 3], [4, 2, 5], [2, 1, 2]]
    factor = np.array([[1.4, 1, 0.1], [0.5, 1, 0], [1, 1.4, 1]])
    density = np.array([[1, 0.5, 1], [1, 1, 1], [1.2, 1, 1]])
    elevation = np.array([[0, 4, 0], [0, 1, 0], [0, -2, 3]])
    site = fire(
        vegetation=vegetation,
        density=density,
        elevation=elevation,
        cell_size=20,
        outbreak=[(1, 1)],
        wind_speed=5,
        wind_from=45,
        burnout=0.25,
    )
    south, east = np.indices((3, 3)) - 1
    length = np.maximum(np.hypot(south, east), 1)
    expected = 0.3 * factor * density * np.where(length > 1, 2 * (math.sqrt(2) - 1), 1)
    expected *= np.exp(0.131 * 5 * (south - east) / math.sqrt(2) / length)  # towards the south-west
    expected *= np.exp(0.078 * np.degrees(np.arctan((elevation - 1) / (20 * length))))
    expected[1, 1] = 0.75

    start, runs = site.start(0), 4000
    lit = [site.step(start, crews(0), key).state["cells"] == BURNING for key in range(runs)]
    error = np.sqrt(expected * (1 - expected) / runs)
    assert np.all(np.abs(np.mean(lit, axis=0) - expected) <= 4 * error)


def test_a_fire_runs_along_a_row_as_far_as_the_closed_form_says(meadow):
    site = meadow((1, 40), [(0, 0)], "none", ignite=0.3, burnout=0.4, cost=2.0)
    passes = 0.3 / (1 - 0.7 * 0.6)  # that a cell lights the next before it burns out
    losses = site.forecast(site.start(0), np.zeros((1, 1)), np.arange(20_000), 300, 1.0)
    assert losses.mean() == pytest.approx(2 * passes / (1 - passes), rel=0.04)


def test_water_stops_a_certain_fire_and_the_loss_is_the_cost_of_what_burned(fire):
    cost = np.arange(15.0).reshape(3, 5)
    vegetation = np.tile([2, 2, 2, 5, 2], (3, 1))
    site = fire(vegetation=vegetation, outbreak=[(1, 0)], cost=cost, ignite=1, density=2, burnout=1)
    state = site.start(0)
    loss = site.initial_loss(state)
    assert loss == 5
    for key in range(3):
        state, more, _ = site.step(state, crews(0), key)
        loss += more
    assert state["cells"].tolist() == [[BURNT] * 3 + [BARE, HEALTHY]] * 3
    assert loss == cost[:, :3].sum() == site.initial_loss(state)
    assert site.need(state) == site.pending_loss(state) == 0
    assert site.counts(state) == {"healthy": 3, "burning": 0, "burnt": 9, "extinguished": 0}


@pytest.mark.parametrize("solver", SOLVERS)
def test_forecast_equals_stepping_whatever_else_is_in_the_call(fire, solver, by_steps):
    cost = np.random.default_rng(0).random((14, 19))
    site = fire(solver, size=(14, 19), cost=cost, wind_speed=4, wind_from=200)
    state = site.step(site.start(0), crews(2), 5).state
    amounts, keys = np.array([[3.0], [0], [1], [40]]), np.array([7, 8, 2**62])
    fast = site.forecast(state, amounts, keys, 9, 0.9)
    assert fast == pytest.approx(by_steps(site, state, amounts, keys, 9, 0.9))
    assert np.array_equal(fast[2:, 1:], site.forecast(state, amounts[2:], keys[1:], 9, 0.9))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("base", [None, (0, 3)])
def test_mesa_takes_the_same_course(fire, solver, base):
    model = {"size": (18, 13), "wind_speed": 5, "wind_from": 130, "base": base}
    compiled, mesa = fire(solver, **model), fire(solver, engine="mesa", **model)
    one, other, total = compiled.start(0), mesa.start(0), 0
    for t, count in enumerate([1, 0, 2, 3, 1, 2, 4, 2, 9, 9, 9, 9, 9, 9]):
        one, loss, spent = compiled.step(one, crews(count), fold(3, t))
        other, *rest = mesa.step(other, crews(count), fold(3, t))
        assert [loss, spent] == rest
        assert all(np.array_equal(one[name], other[name]) for name in one)
        total += loss
    assert total > 50


def test_mesa_models_are_freed(fire, monkeypatch):
    made = []

    class Watched(agents.Forest):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(weakref.ref(self))

    monkeypatch.setattr(agents, "Forest", Watched)
    site = fire(engine="mesa")
    site.step(site.start(0), crews(2), 0)
    gc.collect()
    assert [reference() for reference in made] == [None]


def test_a_site_travels_and_leaves_its_state_alone(fire):
    site = fire("ppo")
    state = site.step(site.start(0), crews(2), 0).state
    for array in state.values():
        array.flags.writeable = False
    arguments = state, np.array([[3.0]]), np.arange(4), 10, 0.9
    twin = pickle.loads(pickle.dumps(site))
    assert np.array_equal(site.forecast(*arguments), twin.forecast(*arguments))
    assert site.step(state, crews(3), 1).loss == twin.step(state, crews(3), 1).loss


def test_pending_loss_follows_the_simulated_future(fire):
    guessed, simulated = [], []
    for key in range(48):
        site, count = fire(key=key, size=(40, 40)), key % 4
        state = site.start(0)
        for t in range(4):
            state = site.step(state, crews(count), fold(key, t)).state
        guessed.append(site.pending_loss(state))
        assert 0 <= guessed[-1] <= site.healthy_cost(state)
        simulated.append(site.roll_out(state, crews(count)[None], np.arange(8), 50, 1.0)[0].mean())
    assert np.corrcoef(guessed, simulated)[0, 1] > 0.75
    assert 2 / 3 < sum(guessed) / sum(simulated) < 1.5


def test_generated_maps_follow_their_key_and_density_is_their_mean_factor(fire):
    one, same, other = (fire(key=key).landscape.ground.factor for key in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)
    assert fire(size=(200, 200)).landscape.ground.factor.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("size", "burning"), [((16, 16), 21), ((1, 1), 1), ((1, 30), 3)])
def test_every_generated_map_starts_with_a_fire(fire, size, burning):
    site = fire("ppo", size=size)
    assert site.need(site.start(0)) == burning
    assert site.step(site.start(0), crews(2), 0).loss >= 0
