"""A wind that is given by step or date acts as if each shift were observed, and is foreseen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import num_ics
from num_ics import InputError, mpc
from num_ics.scenario.setup import Setup
from sites.files.maps.wind_shifts import first_wind
from sites.hazards.wildfire.settings import Wildfire
from sites.keys import fold

FORECAST = {"wind_speed": {0: 3, 2: 10}, "wind_from": {0: 270, 2: 180, 4: 45}}
KINDS = pytest.mark.parametrize(
    ("kind", "solver"), [("wildfire", "risk"), ("spread", "mpc"), ("spread", "none")]
)


def site(kind="wildfire", solver="none", start=0, top=None, **keys):
    model = {"kind": kind, "vegetation": np.full((9, 9), 2), "outbreak": [[4, 4], [4, 5], [5, 5]]}
    model |= {"ignite": 0.1} if kind == "wildfire" else {}  # or the whole map burns in any wind
    solver = {"kind": solver} if isinstance(solver, str) else solver
    entry = {"name": "fire", "uses": "crews", "start": start, "solver": solver}
    keys = {"resources": {"crews": {"supply": 1}}, "sites": [entry | {"model": model | keys}]}
    keys["resources"]["crews"]["whole"] = kind == "wildfire"
    scenario = num_ics.Scenario(steps=6, period=2, horizon=4, **keys, **top or {})
    return Setup(scenario).agents[0].simulation


@KINDS
def test_a_shift_acts_as_an_observed_one(kind, solver):
    told, steady = site(kind, solver, **FORECAST), site(kind, solver, wind_speed=3, wind_from=270)
    seen = {2: {"wind_speed": 10, "wind_from": 180}, 4: {"wind_from": 45}}
    one, other = told.start(0), steady.start(0)
    for step in range(6):
        other = steady.observe(other, seen.get(step, {}))
        assert one.keys() - other.keys() == {"shifts"}
        for name in other:
            assert_array_equal(one[name], other[name])
        one, other = (
            s.step(at, np.ones(1), step).state for s, at in ((told, one), (steady, other))
        )


@KINDS
@pytest.mark.parametrize("horizon", [2, 5])
def test_look_ahead_meets_the_shifts_that_the_ground_does(kind, solver, horizon):
    told, keys, amounts = site(kind, solver, **FORECAST), np.arange(3), np.array([[0.0], [1.0]])
    ahead = told.forecast(told.start(0), amounts, keys, horizon, 1.0)
    for (row, key), expected in np.ndenumerate(ahead):
        state, lost = told.start(0), 0
        for step in range(horizon):
            state, loss, _ = told.step(state, amounts[row], fold(key, step))
            lost += loss
        # The MPC plans to a looser gap in look-ahead.
        tolerance = 5e-3 if solver == "mpc" and row else 1e-9
        assert lost + told.pending_loss(state) == pytest.approx(expected, rel=tolerance)
    if horizon == 5:
        steady = site(kind, solver, wind_speed=3, wind_from=270)
        assert not np.allclose(ahead, steady.forecast(steady.start(0), amounts, keys, 5, 1.0))


def test_dates_units_and_a_later_opening():
    clock = {"start_date": "2024-07-01T12:00", "step_length": "1 hour"}
    speeds = {"2024-07-01 06:00": 9, "2024-07-01 12:30": 18, "2024-07-01 15:10": 36}
    fire = site(start=2, top=clock, wind_speed=speeds, wind_unit="km/h", wind_from=90)
    state, met = fire.start(0), []
    for step in range(4):
        met.append(state["wind"])
        state = fire.step(state, np.zeros(1), step).state
    assert_allclose(met, [[5, 90], [5, 90], [10, 90], [10, 90]])


def test_an_observed_wind_holds_until_the_next_shift():
    fire = site(**FORECAST)
    state = fire.observe(fire.start(0), {"wind_speed": 7})
    for step, wind in enumerate([[7, 270], [10, 180]]):
        state = fire.step(state, np.zeros(1), step).state
        assert state["wind"].tolist() == wind


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wind_speed": {3: 5}}, "no value for step 0"),
        ({"wind_speed": {0: -5}}, "wind_speed"),
        ({"wind_from": {"noon": 5}}, "neither a step"),
        ({"wind_from": {"2024-07-01": 5}}, "has no calendar"),
        ({"wind_speed": [3, 10]}, "by step or date"),
        ({"kind": "spread", "solver": {"kind": "mpc", "bid": "bound"}, **FORECAST}, "one wind"),
        (
            {
                "kind": "spread",
                "solver": {"kind": "mpc", "alpha": 0.96},
                "wind_speed": {0: 17, 3: 0},
            },
            "wind of step 3.*largest usable",
        ),
    ],
)
def test_a_bad_table_names_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        site(**keys)


def test_a_process_by_itself_has_one_wind():
    with pytest.raises(InputError, match="one wind"):
        mpc.landscape([[2, 2]], **FORECAST)


def test_training_takes_the_first_wind_and_an_episode_refuses_more():
    model = Wildfire(
        size=(9, 9), wind_speed={10: 1, 2: 4}, wind_from={"2024-07-02": 5, "2024-07-01": 9}
    )
    assert first_wind(model) == {"wind_speed": 4, "wind_from": 9}
    with pytest.raises(ValueError, match="one wind"):
        num_ics.CrewEnv(size=(9, 9), **FORECAST)
