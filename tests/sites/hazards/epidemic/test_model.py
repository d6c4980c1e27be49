import gc
import pickle
import weakref

import numpy as np
import pytest
from scipy.stats import poisson

from sites.hazards.epidemic.agents import Community
from sites.hazards.epidemic.settings import Epidemic
from sites.keys import fold

SOLVERS = list(Epidemic.solvers)
NOTHING = np.zeros((1, 1))
KEYS = np.arange(40_000)


def over_an_illness(chance_of_no_event, mean=14):
    """The chance of an event in max(1, Poisson) steps, by the generating function."""
    q = chance_of_no_event
    return 1 - (np.exp(-mean * (1 - q)) - np.exp(-mean) * (1 - q))


def within_noise(sample, expected):
    return abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(sample.size)


@pytest.mark.parametrize(("group", "death"), [("teen", 0.001), ("adult", 0.01), ("elderly", 0.1)])
@pytest.mark.parametrize("mean", [0.5, 14])
def test_fatality_is_that_of_a_poisson_illness(build, group, death, mean):
    site = build(population={group: 1}, recovery_time=mean)
    state, expected = site.start(0), over_an_illness(1 - death, mean)
    assert site.pending_loss(state) == pytest.approx(expected)
    assert within_noise(site.forecast(state, NOTHING, KEYS, 100, 1.0), expected)
    assert within_noise(site.forecast(state, NOTHING, KEYS, 3, 1.0), expected)


def test_illness_lasts_a_poisson_time(build):
    site = build(population={"adult": 20_000}, infected=20_000, death={"adult": 0})
    state = site.start(0)
    for t in range(1, 30):
        state = site.step(state, np.zeros(1), t).state
        assert site.need(state) / 20_000 == pytest.approx(poisson.sf(t, 14), abs=0.012)


def test_contacts_transmit_independently_and_a_weight_counts_as_that_many(build):
    site = build(
        contacts=[["a", "x", 1], ["b", "x", 2.5], ["c", "x", 0]],
        people={"x": "elderly"},
        death={"adult": 0, "elderly": 1},
        transmission=0.2,
        infected=["a", "b", "c"],
    )
    # Whoever is infected in the first step dies in the second.
    deaths, _ = site.roll_out(site.start(0), NOTHING, KEYS, 2, 1.0)
    assert within_noise(deaths, 1 - 0.8**3.5)


def test_certain_transmission_moves_one_contact_a_step_and_a_dose_stops_it(build):
    line = [[k, k + 1] for k in range(9)]
    site = build("risk", contacts=line, transmission=1, infected=[0], death={"adult": 1e-9})
    state = site.start(0)
    for t, doses in enumerate([0, 0, 1, 0, 0]):
        state = site.step(state, np.array([doses]), t).state
    assert state["status"].tolist() == [1, 1, 1, 3, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_look_ahead_equals_stepping(build, solver, by_steps):
    site, amounts = build(solver), np.array([[0], [1], [3.7], [1e12]])
    state = site.start(2)
    for t in range(6):
        state = site.step(state, np.ones(1), t).state
    fast = site.forecast(state, amounts, KEYS[:4], 40, 0.97)
    assert fast == pytest.approx(by_steps(site, state, amounts, KEYS[:4], 40, 0.97))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rollout_does_not_depend_on_its_batch_or_change_anything(build, solver):
    site, amounts = build(solver), np.arange(4.0)[:, None]
    state = site.start(2)
    for array in state.values():
        array.setflags(write=False)
    before = pickle.dumps(site)
    together = site.forecast(state, amounts, KEYS[:20], 10, 0.99)
    site.step(state, np.ones(1), 0)
    assert pickle.dumps(site) == before
    alone = pickle.loads(before).forecast(state, amounts[2:3], KEYS[17:18], 10, 0.99)
    assert alone[0, 0] == together[2, 17]


@pytest.mark.parametrize("solver", ["risk", "oldest-first", "random"])
def test_common_keys_take_most_of_the_noise_out_of_a_difference(build, solver):
    site = build(solver)
    one, two = site.forecast(site.start(1), np.array([[1], [2]]), KEYS[:2000], 10, 0.99)
    assert np.var(one - two) < (one.var() + two.var()) / 3  # equal with unrelated keys


def test_an_outbreak_that_is_over_costs_nothing_more(build):
    site = build("risk")
    state = site.start(1)
    endless = site.forecast(state, np.ones((1, 1)), KEYS[:50], 10**15, 1.0)
    assert np.array_equal(endless, site.forecast(state, np.ones((1, 1)), KEYS[:50], 500, 1.0))


@pytest.mark.parametrize("solver", ["ppo", "random", "none"])
@pytest.mark.parametrize("weighted", [False, True])
def test_mesa_takes_the_same_course_as_the_kernels(build, solver, weighted):
    rng = np.random.default_rng(0)
    rows = [[*rng.integers(80, size=2), rng.exponential(2)] for _ in range(300)]
    table = {"contacts": rows, "infected": 4} if weighted else {}
    compiled, mesa = (build(solver, engine=engine, **table) for engine in ("compiled", "mesa"))
    ours, theirs = compiled.start(3), mesa.start(3)
    for t in range(40):
        ours, loss, _ = compiled.step(ours, np.ones(1), fold(5, t))
        theirs, their_loss, _ = mesa.step(theirs, np.ones(1), fold(5, t))
        assert loss == their_loss
        np.testing.assert_equal(ours, theirs)
    assert compiled.counts(ours)["dead"] > 0
    assert compiled.counts(ours)["recovered"] > 5


def test_a_mesa_model_is_freed(build):
    site = build()
    community = weakref.ref(Community(site.town, site.start(0)))
    gc.collect()
    assert community() is None
