import json
import math
import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from coordinator.errors import InputError, SolverError
from num_ics import mpc
from sites.hazards import registry
from sites.hazards.spread.settings import Mpc, Spread, SpreadObservation
from sites.mpc.solvers import reduced
from sites.settings import SiteContext, SolverSettings

MAP = {
    "vegetation": np.random.default_rng(0).integers(1, 5, (6, 8)),
    "outbreak": [[2, 5], [3, 5]],
    "wind_speed": 4,
    "wind_from": 45,
}
GRAPH = {"graph": [[1, 2], [2, "ann", 0.9]], "outbreak": [1], "cost": {"ann": 5}, "dt": 0.2}
KEYS = np.arange(3)


def build(model=MAP, resources=1, **solver):
    """A site whose settings went through JSON, and which went through pickle itself."""
    model, solver = (
        type(each).model_validate(json.loads(json.dumps(each.model_dump(mode="json"))))
        for each in (Spread(**model), Mpc(**solver))
    )
    return pickle.loads(
        pickle.dumps(registry.build(model, solver, SiteContext(0, uses=("",) * resources)))
    )


def frozen(state):
    for array in state.values():
        array.flags.writeable = False
    return state


def observe(site, **seen):
    observation = SpreadObservation(**seen)
    fields = {name: getattr(observation, name) for name in observation.model_fields_set}
    return site.observe(frozen(site.start(0)), fields)


def test_steps_follow_the_closed_loop_controller():
    site = build(stages=3)
    state, losses = site.start(0), []
    for key in range(5):
        state, loss, spent = site.step(frozen(state), np.array([2.0]), key)
        losses.append(loss)
        assert 2 - 1e-9 < spent[0] <= 2
    process = mpc.landscape(MAP["vegetation"], wind_speed=4, wind_from=45)
    loop = mpc.Controller(process, stages=3).run(MAP["outbreak"], 2, 5)
    assert losses == loop.steps.loss.tolist()
    assert state["outbreak"].tolist() == loop.outbreak.tolist()
    assert site.counts(state)["solver_gap"] <= 1e-6


@pytest.mark.parametrize("model", [MAP, GRAPH])
@pytest.mark.parametrize("stages", [1, 3])
def test_the_forecast_is_the_loss_of_stepping(model, stages, by_steps):
    site, amounts = build(model, stages=stages), np.array([[0], [0.5], [3], [1e6]])
    state = frozen(site.start(0))
    losses = site.forecast(state, amounts, KEYS, 8, 0.95)
    assert losses == pytest.approx(by_steps(site, state, amounts, KEYS, 8, 0.95), 5e-3)
    assert (np.diff(losses[:, 0]) < 0).all()
    assert site.forecast(state, amounts[2:3], KEYS[:1], 8, 0.95)[0, 0] == losses[2, 0]


def test_pending_loss_is_what_the_burning_would_cost_without_spreading():
    site = build({"graph": [["a", "b"]], "outbreak": ["b"], "cost": 3})
    total = site.forecast(site.start(0), np.zeros((1, 1)), KEYS, 7, 1.0)
    assert total == pytest.approx(3 / (0.036 * 0.5))


def test_the_bound_can_be_the_bid():
    site, award = build(bid="bound"), np.array([2.0])
    state = site.start(0)
    bound = site.orders(state, award, 0)["risk_bound"]
    assert site.forecast(state, award[None], KEYS, 8, 0.95) == pytest.approx(bound)


def test_orders_use_the_users_names_and_coordinates(tmp_path):
    header = "ncols 2\nnrows 1\nxllcorner 500000\nyllcorner 4000000\ncellsize 30\n"
    (tmp_path / "fuel.asc").write_text(header + "2 2\n")
    site = build({"vegetation": tmp_path / "fuel.asc", "outbreak": [[0, 1]]}, spread_floor=0.5)
    (action,) = site.orders(site.start(0), np.array([0.1]), 0)["actions"]
    assert (action["from_column"], action["from_x"], action["to_x"]) == (1, 500045, 500015)
    site = build(GRAPH, controls=["vaccination"], off_limits=[1, 2])
    orders = site.orders(site.start(0), np.array([1.0]), 0)
    assert [(each["control"], each["node"]) for each in orders["actions"]] == [
        ("vaccination", "ann")
    ]
    assert (orders["nodes"], orders["edges"], orders["status"]) == (3, 2, "optimal")


@pytest.mark.parametrize("objective", ["total", "max"])
@pytest.mark.parametrize("epsilon", [0, 1e-6])
@pytest.mark.parametrize("outbreak", [[], [[2, 5]]])
@pytest.mark.parametrize("award", [0, 1e6])
def test_orders_at_the_extremes(award, outbreak, epsilon, objective):
    site = build(MAP | {"outbreak": outbreak}, epsilon=epsilon, objective=objective)
    orders = json.loads(
        json.dumps(site.orders(site.start(0), np.array([award]), 0), allow_nan=False)
    )
    assert orders["status"] == "optimal"
    assert (orders["risk_bound"] > 0) == bool(outbreak)
    assert (orders["marginal"] > 0) == bool(outbreak and not award)
    assert orders["k_estimate"] == (1 if award else None)


def test_two_resources_are_budgets_for_the_controls_in_their_order():
    site, award = build(resources=2, controls=["recovery", "spread"]), np.array([0.5, 2])
    state = site.start(0)
    assert site.step(state, award, 0).spent == pytest.approx(award)
    actions = site.orders(state, award, 0)["actions"]
    assert sum(a["effort"] for a in actions if a["control"] == "recovery") == pytest.approx(0.5)
    losses = site.forecast(state, np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]]), KEYS, 5, 1)[:, 0]
    assert losses[3] < min(losses[1:3]) <= max(losses[1:3]) < losses[0]
    with pytest.raises(InputError, match="cannot use 2 resources"):
        build(resources=2)


def test_with_no_solver_nothing_is_spent():
    site = registry.build(Spread(**MAP), SolverSettings(kind="none"), SiteContext(0))
    state, amounts = site.start(0), np.array([[0], [5.0]])
    assert site.step(state, amounts[1], 0).spent.tolist() == [0]
    untreated = build().forecast(build().start(0), amounts[:1], KEYS, 5, 0.9)
    assert site.forecast(state, amounts, KEYS, 5, 0.9) == pytest.approx(untreated[0, 0])
    assert site.orders(state, amounts[1], 0)["actions"] == []


def test_an_observed_fire_and_wind_act_as_if_they_were_the_models():
    seen = {"outbreak": np.linspace(0, 1, 48).reshape(6, 8), "wind_from": 200}
    site, other, award = build(), build(MAP | seen), np.array([1.0])
    assert site.orders(observe(site, **seen), award, 0) == other.orders(other.start(0), award, 0)


def test_observed_effort_is_weighted_and_counts_against_the_floor():
    site = build(GRAPH, edge_weight={"2": {"ann": 2}}, spread_floor=math.exp(-1.5))
    state = observe(site, treated=[{"edge": [2, "ann"], "effort": 2}])
    assert state["cuts"].tolist() == [0, 1, 0, 0, 0]
    assert site.step(state, np.array([100.0]), 0).spent == pytest.approx([1.5 + 2 * 0.5])
    assert site.picture(state).marks.tolist() == [2]


@pytest.mark.parametrize(
    ("model", "solver", "seen", "message"),
    [
        (MAP, {}, {"outbreak": [[9, 9]]}, "off the map"),
        (MAP, {}, {"treated": [{"edge": [[0, 0], [3, 3]], "effort": 1}]}, "nothing spreads"),
        (MAP | {"wind_speed": 20}, {"alpha": 0.96}, {"wind_speed": 0}, "largest usable"),
        (GRAPH, {}, {"wind_speed": 3}, "no wind"),
        (GRAPH, {}, {"outbreak": ["bob"]}, "no node 'bob'"),
    ],
)
def test_bad_observations_are_refused(model, solver, seen, message):
    site = build(model, **solver)
    with pytest.raises(InputError, match=message):
        observe(site, **seen)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "either `vegetation`"),
        (MAP | GRAPH, "either `vegetation`"),
        (GRAPH | {"wind_speed": 3}, "goes with `vegetation`"),
        (MAP | {"directed": False}, "goes with `graph`"),
        ({"graph": [[1]]}, "an edge is"),
    ],
)
def test_bad_settings_are_refused(model, message):
    with pytest.raises(ValidationError, match=message):
        Spread(**model)


def test_a_solve_that_stops_short_is_recorded_or_raised(monkeypatch):
    site, award = build(stages=3), np.array([5.0])
    state = site.start(0)
    monkeypatch.setattr(reduced, "PATIENCE", -1)
    assert site.counts(site.step(state, award, 0).state)["solver_gap"] > 1e-3
    assert "stopped short" in site.orders(state, award, 0)["notes"][-1]
    with pytest.raises(SolverError, match="looking ahead"):
        site.forecast(state, award[None], KEYS, 3, 1)
