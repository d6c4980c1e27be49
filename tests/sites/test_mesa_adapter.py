import gc
import itertools
import pickle
import runpy
import weakref
from functools import partial
from pathlib import Path

import mesa
import mesa.discrete_space as spaces
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import num_ics
from coordinator.errors import InputError
from sites.adapters.mesa import MesaSite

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


def test_look_ahead_equals_stepping(by_steps):
    swarm = site(pending=lambda m: 2 * len(m.agents))
    arguments = (after(swarm, [1.0, 0.0]), np.array([[0.0], [2.0]]), KEYS, 4, 0.9)
    assert_allclose(swarm.forecast(*arguments), by_steps(swarm, *arguments))


def test_schedules_equal_stepping(one_by_one):
    swarm = site(pending=lambda m: 2 * len(m.agents))
    schedules = np.random.default_rng(0).integers(0, 3, (3, 4, 1)).astype(float)
    arguments = (after(swarm, [1.0, 0.0]), schedules, KEYS, 0.9)
    found = swarm.forecast_schedules(*arguments)
    for ours, plain in zip(found, one_by_one(swarm, *arguments), strict=True):
        assert_allclose(ours, plain, strict=True)


def test_rollouts_differ_but_amounts_meet_the_same_draws():
    def dither(model, amount):
        model.rng.random(amount)
        model.random.getrandbits(32 * amount)

    swarm = site(act=dither)
    few, many = swarm.forecast(swarm.start(1), np.array([[0.0], [5.0]]), KEYS, 4, 1)
    assert_array_equal(few, many)
    assert len(set(few)) == len(KEYS)


@pytest.fixture
def quick_collection():
    """Spares the collector the objects of earlier tests, which take it a second in each pass."""
    gc.freeze()


def test_no_model_outlives_its_site(quick_collection):
    alive = weakref.WeakSet()
    swarm = site(lambda rng: alive.add(model := Swarm(rng)) or model)
    swarm.forecast(after(swarm, [1.0]), np.array([[1.0]]), KEYS, 2, 1)
    gc.collect()
    assert len(alive) == 1
    del swarm
    gc.collect()
    assert not alive


def on_cells(model, space):
    spaces.CellAgent(model).cell = cell = next(iter(space.all_cells))
    assert len(cell.get_neighborhood(2)) >= len(cell.neighborhood) > 0
    return [space, *getattr(space, "_mesa_property_layers", {}).values()]


def on_old_grid(model, kind):
    grid = getattr(pytest.importorskip("mesa.space"), kind)(4, 4, torus=True)
    grid.place_agent(mesa.Agent(model), (1, 1))
    assert grid.get_neighborhood((1, 1), True)
    return [grid]


@pytest.mark.parametrize("moment", ["__init__", "step"])
@pytest.mark.parametrize(
    "settle",
    [
        lambda m: on_cells(m, spaces.OrthogonalMooreGrid((4, 4), random=m.random)),
        lambda m: on_cells(m, spaces.HexGrid((4, 4), random=m.random)),
        lambda m: on_cells(m, spaces.Network(nx.path_graph(4), random=m.random)),
        lambda m: on_old_grid(m, "MultiGrid"),
        lambda m: on_old_grid(m, "HexSingleGrid"),
    ],
    ids=["square", "hex", "network", "old square", "old hex"],
)
def test_no_model_with_a_space_outlives_its_site(settle, moment, quick_collection):
    parts = []

    class Settled(Swarm):
        def __init__(self, rng):
            super().__init__(rng)
            self.reach("__init__")

        def step(self):
            self.reach("step")

        def reach(self, now):
            if now == moment:
                self.ground = settle(self)
                parts.extend(map(weakref.ref, [self, *self.ground]))

    swarm = site(Settled)
    swarm.forecast(after(swarm, [0.0]), np.array([[0.0]]), KEYS, 2, 1)
    del swarm
    while gc.collect():  # a grid's class of cells goes in a later pass than its cells
        pass
    assert parts
    assert not [part() for part in parts if part() is not None]


class Seeded(mesa.Model):
    def __init__(self, seed=42, **kwargs):
        super().__init__(seed=seed, **kwargs)
        self.eaten = self.random.random() + self.rng.random()


class Heir(Seeded):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)


class Sown(Seeded):
    def __init__(self, seed=3, **kwargs):
        super().__init__(None, **kwargs)
        assert seed == 3  # a count of plants


@pytest.mark.parametrize(
    "model",
    [
        Seeded,
        Heir,
        Sown,
        partial(Seeded, seed=5),
        lambda seed: Seeded(seed),
        lambda seed=None, **ignored: Seeded(seed),
        lambda size=1, seed=7: Seeded(seed),
    ],
)
def test_a_model_may_take_its_seed_under_either_name(model):
    swarm = site(model)
    assert swarm.initial_loss(swarm.start(9)) == Seeded(9).eaten


def test_one_of_mesas_own_examples_is_a_site(by_steps):
    from mesa.examples.basic.schelling.model import Schelling

    town = MesaSite(
        partial(Schelling, width=6, height=6),
        act=lambda model, amount: None,
        loss=lambda model: model.happy,
        need=lambda model: 1,
    )
    state = town.start(4)
    assert town.initial_loss(state) == Schelling(width=6, height=6, seed=4).happy
    arguments = (state, np.array([[0.0]]), KEYS, 2, 1)
    assert_allclose(town.forecast(*arguments), by_steps(town, *arguments))


def test_a_model_that_does_not_repeat_itself_is_refused():
    seeds = itertools.count()
    swarm = site(act=lambda model, _: setattr(model, "eaten", model.eaten + next(seeds)))
    with pytest.raises(InputError, match="Swarm gave other results"):
        swarm.forecast(after(swarm, [1.0]), np.array([[1.0]]), KEYS, 2, 1)


def test_other_mistakes_are_named():
    with pytest.raises(InputError, match="instead of an instance"):
        site(Swarm(1))
    with pytest.raises(InputError, match="Give it an argument `rng` or `seed`"):
        site(lambda: Swarm()).start(1)
    with pytest.raises(TypeError, match="has no len"):
        site(lambda rng: len(rng)).start(1)
    with pytest.raises(InputError, match=r"`loss` .* returned nan"):
        site(loss=lambda m: np.nan).start(1)


def test_the_flood_example_sends_most_pumps_to_the_worst_town():
    scenario = runpy.run_path(Path(__file__).parents[2] / "examples/flood_mesa.py")["scenario"]
    awards = num_ics.plan(scenario, backend="local").to_dict()["allocation"]
    assert awards["harbour"]["pumps"] > awards["meadows"]["pumps"] + awards["hillside"]["pumps"]
