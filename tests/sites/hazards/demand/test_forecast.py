import os
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.scenario.setup import Setup
from sites.files.dated import reader

DAYS = pd.date_range("2021-01-04", periods=14)
RISING = pd.Series(np.arange(14), DAYS)


def setup(demand, steps=4, step_length="1 day", site=None, names=("north",), **model):
    model = {"kind": "demand", "demand": demand} | model
    return Setup(
        num_ics.Scenario(
            start_date="2021-01-04",
            step_length=step_length,
            steps=steps,
            period=1,
            horizon=1,
            resources={"beds": {"supply": 1}},
            sites=[{"name": n, "uses": "beds", "model": model} | (site or {}) for n in names],
        )
    )


def wanted(*arguments, **keys):
    """The demand in each step of the run from the site's start, and the warnings."""
    made = setup(*arguments, **keys)
    steps = made.scenario.steps - made.scenario.sites[0].start
    return made.agents[0].simulation.demand[:steps].tolist(), " ".join(made.warnings)


@pytest.mark.parametrize(
    "demand",
    [
        [5, 5, 8, 8],
        np.array([5, 5, 8, 8]),
        {0: 5, 2: 8},
        {"2021-01-01": 5, date(2021, 1, 6): 8},
        pd.Series([5, 5, 8, 8]),
        pd.Series([8, 8, 5, 5], DAYS[3::-1]),
        pd.DataFrame({"day": DAYS[:4], "beds": [5, 5, 8, 8]}),
        "beds\n5\n5\n8\n8\n",
        "step,cases,Beds\n0,1,5\n1,1,5\n2,1,8\n3,1,8\n",
        "step,beds,demand\n0,1,5\n1,1,5\n2,1,8\n3,1,8\n",
        "Details,Values\ntime,n\n2021-01-04,5\n2021-01-05,5\n2021-01-06,8\n2021-01-07,8\n",
        "site,step,beds\n" + "".join(f"North,{t},{5 + t // 2 * 3}\nx,{t},1\n" for t in range(4)),
    ],
)
def test_every_form_gives_the_same_demand(demand, save):
    demand = save(demand) if isinstance(demand, str) else demand
    assert wanted(demand) == ([5, 5, 8, 8], "")
    assert wanted(demand, site={"start": 1}) == ([5, 8, 8], "")


@pytest.mark.parametrize("combine", ["mean", "max", "sum"])
def test_long_steps_combine_rows_as_pandas_does(combine):
    series = pd.Series(np.random.default_rng(0).integers(50, size=14), DAYS)
    found, warnings = wanted(series, 5, "3 days", combine=combine)
    assert found == pytest.approx(series.resample("3D").agg(combine).tolist())
    assert not warnings


def test_short_steps_repeat_a_row_or_share_it():
    assert wanted(RISING + 4, 5, "8 h")[0] == pytest.approx([4, 4, 4, 5, 5])
    assert wanted(RISING + 4, 3, "12 h", combine="sum")[0] == [2, 2, 2.5]


@pytest.mark.parametrize(
    ("demand", "key", "warning", "zero", "hold"),
    [
        ([1, 2, 3], "beyond", "nothing from 2021-01-07", [1, 2, 3, 0, 0], [1, 2, 3, 3, 3]),
        (RISING[2:], "beyond", "begins at 2021-01-06", [0, 0, 2, 3, 4], [2, 2, 2, 3, 4]),
        (RISING.drop(DAYS[2:4]), "gaps", "first at 2021-01-06", [0, 1, 0, 0, 4], [0, 1, 1, 1, 4]),
        (RISING.mask(RISING == 3), "gaps", "1 gap", [0, 1, 2, 0, 4], [0, 1, 2, 2, 4]),
    ],
)
def test_what_a_forecast_leaves_out_is_warned_of_until_it_is_settled(
    demand, key, warning, zero, hold
):
    found, warnings = wanted(demand, 5)
    assert warning in warnings
    assert found == (hold if key == "gaps" else zero)
    assert wanted(demand, 5, **{key: "zero"}) == (zero, "")
    assert wanted(demand, 5, **{key: "hold"}) == (hold, "")


def test_a_forecast_may_end_with_its_site():
    assert wanted([1, 2], site={"end": 2}) == ([1, 2], "")


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (5, "Give a list"),
        ([1, -2], r"model.demand\[1\]"),
        (np.array(3.0), "Give a list with an amount for each step"),
        ("date,n\n44200,1\n44201,1\n", "line 2.*spreadsheet's number for a date"),
        ("time,n\n44200.5,1\n44201.5,1\n", "line 2.*spreadsheet's number for a date"),
        ("step,beds,low demand,high demand\n0,1,2,3\n", "Name the column of amounts"),
        ("fips,step\n6037,0\n6037,1\n", "Name the column of amounts"),
        ("step\n0\n1\n", "Add a column of amounts"),
        ("site,2021-01-04,2021-01-05\nnorth,1,2\n", "a column for each date"),
        ("step,n\n0,-1\n", "line 2.*negative"),
        ("date,n\n2020-01-04,1\n2020-01-05,1\n", "nothing for the time that the site is open"),
        ("state,step,n\nA,0,1\nB,0,2\n", "line 3.*same time as line 2.*`where`"),
    ],
)
def test_a_forecast_that_cannot_be_used_is_refused(demand, message, save):
    with pytest.raises(num_ics.InputError, match=message):
        setup(save(demand) if isinstance(demand, str) else demand)


def test_rows_that_where_lists_add_up(save):
    path = save("state,step,n\nA,0,1\nB,0,2\nC,0,4\n")
    assert wanted({"file": path, "where": {"state": ["A", "C"]}}, 1) == ([5], "")


def test_a_file_is_parsed_once_for_all_sites_and_again_when_it_changes(save, monkeypatch):
    calls, read = [], reader.read_table
    monkeypatch.setattr(reader, "read_table", lambda *given: calls.append(1) or read(*given))
    for amount in (1, 2):
        made = setup(save(f"site,step,n\na,0,{amount}\nb,0,7\n"), 1, names="ab")
        assert [agent.simulation.demand[0] for agent in made.agents] == [amount, 7]
        assert len(calls) == amount


@pytest.mark.skipif("NUM_ICS_REFERENCE_DATA" not in os.environ, reason="needs third-party data")
def test_the_published_shortfall_of_ventilators_without_sharing():
    folder = Path(os.environ["NUM_ICS_REFERENCE_DATA"], "ventilators")
    own = pd.read_csv(folder / "ventilator_table_calculated.csv", index_col=0)["VentCalc_2019"] / 2
    states = pd.read_csv(folder / "AllStates.csv")["State"].unique()
    states = [state for state in states if state in own and state != "District of Columbia"]
    demand = {"file": folder / "AllStates.csv", "column": "Ventilators"}
    scenario = setup(demand, names=states, beyond="zero").scenario
    made = Setup(scenario.changed({"start_date": "2020-04-15", "steps": 47}))
    short = [(a.simulation.demand[:47] - own[a.name]).clip(0).sum() for a in made.agents]
    assert sum(short) == 28_565.5


def test_the_rows_of_another_place_are_not_taken_in_silence(save):
    path = save("state,step,n\nOhio,0,4\n")
    assert 'no row for "north" in the column "state"' in wanted(path, 1)[1]
    assert wanted({"file": path, "where": {"state": "Ohio"}}, 1) == ([4], "")


def test_a_site_that_is_named_by_a_number_finds_its_rows(save):
    path = save("fips,step,n\n06037,0,7\n7,0,6037\n")
    assert wanted(path, 1, names=["06037"]) == ([7], "")
