import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import binary_dilation

import num_ics
from num_ics.scenario.setup import Setup
from sites.bidding.lookahead import LookAhead, Outlook
from sites.keys import fold
from sites.simulation import held

KEYS = np.arange(5)


def build(model, **solver):
    site = {"name": "a", "uses": "units", "model": model, "solver": solver}
    scenario = num_ics.Scenario(
        steps=1,
        period=1,
        horizon=1,
        resources={"units": {"supply": 1, "whole": True}},
        sites=[site],
    )
    return Setup(scenario).agents[0].simulation


class Careless(num_ics.Simulation):
    """Works in place, spoils its award, and gives one number for what it spent of two resources."""

    calls = 0

    def start(self, key):
        return {"size": np.array([5.0])}

    def step(self, state, award, key):
        self.calls += 1
        state["size"] *= np.random.default_rng(key).uniform(1, 2) / (1 + award @ [1, 2])
        spent = min(award.min(), state["size"][0])
        award[:] = -1
        return num_ics.Step(state, state["size"][0], spent)

    def need(self, state):
        return state["size"][0]

    def pending_loss(self, state):
        return 3 * state["size"][0]


@pytest.mark.parametrize(("count", "steps"), [(80, 5), (9, 1), (1, 4), (3, 0), (0, 3)])
def test_shared_beginnings_change_no_number(one_by_one, count, steps):
    site, schedules = Careless(), np.random.default_rng(0).choice([0, 1.0, 1, 1], (count, steps, 2))
    state, before = site.start(0), schedules.copy()
    found = site.forecast_schedules(state, schedules, KEYS, 0.9)
    beginnings = {row[: t + 1].tobytes() for row in schedules for t in range(steps)}
    assert site.calls == len(KEYS) * len(beginnings)
    assert (state["size"], schedules.tolist()) == (5, before.tolist())
    for ours, plain in zip(found, one_by_one(site, state, schedules, KEYS, 0.9), strict=True):
        assert_array_equal(ours, plain, strict=True)


def someone_is_ill(site, state):
    return site.need(state) > 0


def can_ignite(neighbours):
    def can(site, state):
        return (binary_dilation(state["cells"] == 1, neighbours) & (state["cells"] == 0)).any()

    return can


TOWN = {"kind": "epidemic", "population": {"adult": 25, "elderly": 15}, "infected": 2}
MEADOW = {"kind": "wildfire", "vegetation": np.full((9, 9), 2), "outbreak": [[4, 4], [4, 5]]}
FOREST = {"kind": "lattice", "size": [7, 7], "fire_size": 1}
CASES = [
    *((TOWN, solver, someone_is_ill) for solver in ("risk", "oldest-first", "ppo", "none")),
    *((MEADOW, solver, can_ignite(np.ones((3, 3)))) for solver in ("risk", "random", "none")),
    *((FOREST, solver, can_ignite(None)) for solver in ("alp", "random", "none")),
]


@pytest.mark.parametrize(("model", "solver", "at_stake"), CASES)
@pytest.mark.parametrize("steps", [3, 25])
def test_compiled_rollouts_agree_with_steps(one_by_one, model, solver, at_stake, steps):
    site = build(model, kind=solver)
    state = site.step(site.start(1), np.array([1.0 * (model is TOWN)]), 1).state
    schedules = np.random.default_rng(steps).choice([0, 0, 0, 1, 2.5, 6], (6, steps, 1))
    schedules[0, :-1], schedules[0, -1], schedules[1, 1:] = 0, 30, 0
    found = site.forecast_schedules(state, schedules, KEYS, 0.9)
    loss, pending, spent = one_by_one(site, state, schedules, KEYS, 0.9)
    for row, column in np.ndindex(loss.shape):
        future = state
        for t, award in enumerate(schedules[row]):
            spent[row, column, t] *= at_stake(site, future)
            future = site.step(future, award, fold(KEYS[column], t)).state
    assert (loss + pending).any()
    assert spent.any() == (solver != "none")
    assert_allclose(found.loss, loss, strict=True)
    assert_allclose(found.pending, pending, atol=1e-12, strict=True)
    assert_array_equal(found.spent, spent, strict=True)

    amounts = np.array([[0.0], [2]])
    loss, pending, _ = site.forecast_schedules(state, held(amounts, steps), KEYS, 0.9)
    assert_array_equal(site.forecast(state, amounts, KEYS, steps, 0.9), loss + pending)


SPREAD = {"kind": "spread", "vegetation": [[2] * 5] * 4, "outbreak": [[1, 1]]}


@pytest.mark.parametrize("solver", ["mpc", "none"])
def test_a_spreading_process_agrees_with_steps(one_by_one, solver):
    site = build(SPREAD, kind=solver)
    schedules = np.random.default_rng(0).choice([0, 1.5], (6, 4, 1))
    arguments = site.start(0), schedules, KEYS[:2], 0.9
    found = site.forecast_schedules(*arguments)
    for ours, plain in zip(found, one_by_one(site, *arguments), strict=True):
        assert_allclose(ours, plain, rtol=5e-3, strict=True)
    assert site.schedule_budget == (30 if solver == "mpc" else None)


def test_the_bound_is_bid_only_for_constant_amounts():
    site, amounts = build(SPREAD, kind="mpc", bid="bound"), np.array([[2.0]])
    state = site.start(0)
    closing = LookAhead(
        site, state, Outlook(horizon=5, discount=0.9, rollouts=1, left=3), 0, np.ones(1)
    )
    bound = site.orders(state, amounts[0], 0)["risk_bound"]
    assert closing.losses(amounts, range(1)) == pytest.approx(bound)
    with pytest.raises(num_ics.InputError, match=r'market\.bids = "constant"'):
        site.forecast_schedules(state, np.array([[[2.0], [0]]]), KEYS, 0.9)
