import gc
import itertools
import pickle
import runpy
import weakref
from pathlib import Path

import mesa
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import num_ics
from coordinator.errors import InputError
from sites.mesa_adapter import MesaSite
from sites.simulation import Simulation

KEYS = np.array([11, 12, 13])


class Swarm(mesa.Model):
    """Pests that are born and culled, drawing on both of Mesa's generators."""

    def __init__(self, rng=None):
        super().__init__(rng=rng)
        self.eaten = 1.0
        mesa.Agent.create_agents(self, 5)

    def step(self):
        self.eaten += len(self.agents) * self.random.random()
        mesa.Agent.create_agents(self, int(self.rng.integers(3)))

    def cull(self, traps):
        caught = list(self.agents.shuffle())[:traps]
        for pest in caught:
            pest.remove()
        return len(caught)


def site(model=Swarm, **changes):
    parts = {"act": Swarm.cull, "loss": lambda m: m.eaten, "need": lambda m: len(m.agents)}
    return MesaSite(model, whole=True, **parts | changes)


def after(swarm, awards):
    state = swarm.start(1)
    for key, award in enumerate(awards):
        state = swarm.step(state, np.array([award]), key).state
    return state


def test_losses_add_up_to_the_models_own():
    models = []
    swarm = site(lambda rng: models.append(Swarm(rng)) or models[-1])
    state = swarm.start(1)
    total = swarm.initial_loss(state)
    for key in range(6):
        state, loss, spent = swarm.step(state, np.array([1.0]), key)
        total += loss
        assert spent.tolist() == [1]
    [model] = models  # a run never needs to replay its past
    assert (total, swarm.need(state)) == (pytest.approx(model.eaten), len(model.agents))


def test_a_state_is_numbers_from_which_another_copy_goes_on():
    swarm = site()
    state = after(swarm, [0.0, 2.0, 1.0])
    assert all(values.dtype.kind in "if" for values in state.values())
    steps = [each.step(state, np.array([1.0]), 9) for each in (swarm, swarm, site())]
    assert len({pickle.dumps(step) for step in steps}) == 1


def test_look_ahead_equals_stepping():
    swarm = site(pending=lambda m: 2 * len(m.agents))
    arguments = (after(swarm, [1.0, 0.0]), np.array([[0.0], [2.0]]), KEYS, 4, 0.9)
    assert_allclose(swarm.forecast(*arguments), Simulation.forecast(swarm, *arguments))


def test_rollouts_differ_but_amounts_meet_the_same_draws():
    def dither(model, amount):
        model.rng.random(amount)
        model.random.getrandbits(32 * amount)

    swarm = site(act=dither)
    few, many = swarm.forecast(swarm.start(1), np.array([[0.0], [5.0]]), KEYS, 4, 1)
    assert_array_equal(few, many)
    assert len(set(few)) == len(KEYS)


def test_no_model_outlives_its_site():
    alive = weakref.WeakSet()
    swarm = site(lambda rng: alive.add(model := Swarm(rng)) or model)
    swarm.forecast(after(swarm, [1.0]), np.array([[1.0]]), KEYS, 2, 1)
    gc.collect()
    assert len(alive) == 1
    del swarm
    gc.collect()
    assert not alive


def test_a_model_that_does_not_repeat_itself_is_refused():
    seeds = itertools.count()
    swarm = site(act=lambda model, _: setattr(model, "eaten", model.eaten + next(seeds)))
    with pytest.raises(InputError, match="Swarm gave other results"):
        swarm.forecast(after(swarm, [1.0]), np.array([[1.0]]), KEYS, 2, 1)


def test_other_mistakes_are_named():
    with pytest.raises(InputError, match="instead of an instance"):
        site(Swarm(1))
    with pytest.raises(InputError, match=r"`loss` .* returned nan"):
        site(loss=lambda m: np.nan).start(1)


def test_the_flood_example_sends_most_pumps_to_the_worst_town():
    scenario = runpy.run_path(Path(__file__).parents[2] / "examples/flood_mesa.py")["scenario"]
    awards = num_ics.plan(scenario, backend="local").to_dict()["allocation"]
    assert awards["harbour"]["pumps"] > awards["meadows"]["pumps"] + awards["hillside"]["pumps"]
