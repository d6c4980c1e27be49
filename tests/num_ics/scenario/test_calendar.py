import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.results.provenance import describe
from num_ics.scenario.agents import context
from num_ics.scenario.deliveries import deliveries_by_step
from sites.warnings import noting

MODEL = {"kind": "table", "amounts": [0, 5], "utility": [0, 1]}
SITE = {"name": "a", "uses": "doses", "model": MODEL}
KEYS = {
    "start_date": date(2021, 1, 4),
    "step_length": "1 day",
    "steps": 28,
    "period": 7,
    "horizon": 14,
    "resources": {"doses": {"supply": 3}},
    "sites": [SITE],
}
NO_CALENDAR = {"start_date": None, "step_length": None}


def scenario(doses=None, site=None, **keys):
    keys = KEYS | {"sites": [SITE | (site or {})]} | keys
    return num_ics.Scenario(**keys | ({"resources": {"doses": doses}} if doses else {}))


def delivered(given, whole=False, **keys):
    made = scenario({"deliveries": given, "whole": whole}, **keys)
    return deliveries_by_step(made.resources["doses"].deliveries, made)


@pytest.mark.parametrize(
    ("given", "minutes"),
    [
        ("30 minutes", 30),
        ("6 h", 360),
        ("2 Weeks", 20160),
        ("1h 30min", 90),
        ("0.5 day", 720),
        (timedelta(hours=2), 120),
        (pd.Timedelta("1D"), 1440),
        (np.timedelta64(3, "h"), 180),
        (pd.Timedelta("3h").as_unit("ns").to_numpy(), 180),
        (pd.Timedelta("3h").as_unit("us").to_numpy(), 180),
    ],
)
def test_the_length_of_a_step(given, minutes):
    assert scenario(step_length=given).calendar.step_length == timedelta(minutes=minutes)


@pytest.mark.parametrize(
    "given",
    ["2021-01-04", datetime(2021, 1, 4), pd.Timestamp("2021-01-04"), np.datetime64("2021-01-04")],
)
def test_every_form_of_a_date_is_recorded_as_the_same_text(given):
    assert (
        json.loads(json.dumps(describe(scenario(start_date=given))))["start_date"] == "2021-01-04"
    )


def test_dates_and_durations_become_steps_and_follow_a_new_calendar():
    made = scenario(
        {"deliveries": {"2021-01-11": 5, date(2021, 1, 13): 2, 1: 1}, "shelf_life": "2 weeks"},
        {"start": date(2021, 1, 6), "end": "2021-01-25", "lead_time": {"doses": "1 week"}},
        steps="4 weeks",
        period=1,
        regions=[{"name": "r", "deliveries": {"2021-01-18": 4}}],
    )

    def timing(made):
        doses, site = made.resources["doses"], made.sites[0]
        local = made.regions[0].deliveries["doses"]
        return made.steps, doses.deliveries, doses.shelf_life, site.start, site.end, local

    assert timing(made) == (28, {7: 5, 9: 2, 1: 1}, 14, 2, 21, {14: 4})
    weekly = made.changed({"seed": 1}).changed({"step_length": "1 week"})
    assert timing(weekly) == (4, {1: 6, 2: 2}, 2, 1, 3, {2: 4})
    assert weekly.sites[0].lead_time == {"doses": 1}
    earlier = made.changed({"start_date": "2021-01-01"})
    assert timing(earlier) == (28, {10: 5, 12: 2, 1: 1}, 14, 5, 24, {17: 4})
    assert made.changed({"steps": 9}).changed({"step_length": "7 days"}).steps == 9
    assert timing(made.changed({"resources.doses.deliveries.1": 8}))[1][1] == 8
    told = context(made, made.sites[0])
    assert (told.start, told.steps, told.calendar.label(2)) == (2, 28, "2021-01-06")


def test_the_latest_supply_of_a_step_holds():
    supply = {"2021-01-07": 3, "2021-01-05": 2, "2020-12-01": 9, "2020-12-20": 1}
    assert scenario({"supply": supply}, step_length="7 d").resources["doses"].supply == {0: 1, 1: 3}


@pytest.mark.parametrize(
    ("keys", "bids"),
    [
        ({}, "constant"),
        ({"doses": {"deliveries": {0: 5}}}, "schedule"),
        ({"doses": {"supply": 1, "lead_time": 1}}, "schedule"),
        ({"site": {"lead_time": {"doses": 2}}}, "schedule"),
        ({"site": {"lead_time": 0}}, "constant"),
        (
            {"site": {"lead_time": 2}, "market": {"bids": "constant", "curve": "concave"}},
            "constant",
        ),
    ],
)
def test_what_sites_bid(keys, bids):
    assert scenario(**keys).bids == bids


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step_length": "1 month"}, "key `step_length`.*months and years differ"),
        ({"step_length": 1}, "not a length of time"),
        ({"step_length": "-1 day"}, "not a length of time"),
        ({"step_length": "0 h"}, "1 or more"),
        ({"step_length": "99999 weeks"}, "year 9999"),
        ({"step_length": None}, "key `start_date`.*step_length"),
        ({"start_date": "01/02/2021"}, "could be 1 February 2021 or 2 January 2021"),
        ({"start_date": "2021-02-30"}, "not a date"),
        ({"period": "36 h"}, "key `period`.*1.5 steps"),
        ({"period": "2 days"} | NO_CALENDAR, "steps have no length"),
        ({"site": {"end": "2021-01-09"}} | NO_CALENDAR, 'site "a", key `end`.*no calendar'),
        ({"site": {"start": "2021-01-01"}}, "before `start_date`"),
        ({"site": {"end": datetime(2021, 1, 9, tzinfo=UTC)}}, "has a time zone"),
        ({"site": {"lead_time": "2 weeks"}}, 'site "a", key `lead_time`.*horizon'),
        ({"site": {"lead_time": {"dose": 1}}}, "Did you mean `doses`"),
        ({"doses": {"supply": 1, "lead_time": 20}}, "not shorter than the horizon"),
        ({"doses": {"supply": 1, "deliveries": {0: 1}}}, "both `supply` and `deliveries`"),
        ({"doses": {"whole": True}}, "neither `supply` nor `deliveries`"),
        ({"doses": {"supply": 1, "shelf_life": 3}}, "`shelf_life` needs `deliveries`"),
        ({"doses": {"deliveries": {0: 1}, "least_stay": 3}}, "Remove `least_stay`"),
        ({"doses": {"deliveries": 5}}, "Say when each amount arrives"),
        ({"doses": {"deliveries": {0: -1}}}, "-1 cannot be delivered"),
        ({"doses": {"deliveries": {"2021-01-03": 1}}}, "doses.deliveries`: 2021-01-03 is before"),
        ({"doses": {"deliveries": {3: 1.5}, "whole": True}}, "whole units"),
        ({"doses": {"deliveries": "absent.csv"}}, "there is no file"),
        ({"doses": {"deliveries": {0: 1}}, "market": {"curve": "concave"}}, 'bids = "constant"'),
        ({"market": {"bids": "schedule", "method": "subgradient"}}, 'bids = "constant"'),
        ({"regions": [{"name": "r", "deliveries": {0: 1}}]}, 'region "r".*no stock'),
        ({"regions": [{"name": "r", "lend": 5}]}, "key `lend`"),
        (
            {"doses": {"deliveries": {0: 1}}, "regions": [{"name": "r", "supply": 1}]},
            "Give the region `deliveries`",
        ),
    ],
)
def test_impossible_time_is_refused_with_its_cause(keys, message):
    with pytest.raises(num_ics.InputError, match=message):
        scenario(**keys)


@pytest.mark.parametrize(
    "text",
    [
        "date,doses\n2021-01-04,10\n2021-01-13,5\n2021-01-13,2\n",
        "2021-01-04,10\n2021-01-13,7\n",
        "Tag;Menge\n04.01.2021;10\n13.01.2021;7\n",
        "when,n\n04/01/2021,10\n13/01/2021,7\n",
        "when,n\n1/4/21 12:00 AM,10\n1/13/21 0:00,7\n",
        'when,n\n"Jan 4, 2021",10\n"Jan 13, 2021",7\n',
        "when,n\n20210104,10\n20210113,7\n",
        "amount,step\n10,0\n7,9\n",
        "area,numero_dosi,data_consegna,ISTAT\nA,10,2021-01-04,13\nB,7,2021-01-13,17\n",
    ],
)
def test_a_file_of_deliveries_needs_only_its_path(save, text):
    assert delivered(save(text)) == {0: 10, 9: 7}


def test_deliveries_from_pandas():
    dated = pd.Series([10, 7], pd.to_datetime(["2021-01-04", "2021-01-13"]))
    for given in (dated, dated.rename("doses").reset_index(), pd.Series({0: 10, 9: 7})):
        assert delivered(given) == {0: 10, 9: 7}


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("date,n\n01/02/2021,4\n", "line 2.*ambiguous", {"date_format": "%d/%m/%Y"}, {28: 4}),
        ("date,n\n2021-01-01,4\n2021-01-04,1\n", "line 2.*before", {"before": "stock"}, {0: 5}),
        ("date,n\n2021-01-01,4\n2021-01-04,1\n", '"ignore"', {"before": "ignore"}, {0: 1}),
        ("date,a,b\n2021-01-04,1,2\n", 'column = "a"', {"column": "b"}, {0: 2}),
        ("sent,due,n\n2021-01-04,2021-01-05,2\n", 'date = "sent"', {"date": "due"}, {1: 2}),
        (
            "by,date,n\nx,2021-01-04,1\ny,2021-01-05,?\n",
            'line 3, column "n"',
            {"where": {"by": "x"}},
            {0: 1},
        ),
        ("step,n\n0,1\n1,-3\n", "take back 2 more", {"negative": "ignore"}, {0: 1}),
        ("step,by,n\n0,x,1\n1,y,0.5\n", "line 3.*whole", {"where": {"by": "x"}}, {0: 1}),
    ],
)
def test_a_doubtful_file_is_refused_and_a_key_settles_it(save, text, message, remedy, expected):
    with pytest.raises(num_ics.InputError, match=message):
        delivered(save(text), whole=True)
    assert delivered({"file": save(text)} | remedy, whole=True) == expected


def test_a_multiple_of_whole_deliveries_is_whole_despite_rounding_error(save):
    path = save("step,doses\n0,100\n")
    assert delivered({"file": path, "times": 1.1}, whole=True) == {0: 110}
    with pytest.raises(num_ics.InputError, match=r"line 2.*not 12\.5.*times = 0\.125"):
        delivered({"file": path, "times": 0.125}, whole=True)


def test_returns_come_off_the_latest_deliveries_with_a_warning(save):
    path, warnings = save("step,n\n0,10\n2,4\n5,1\n5,-7\n9,3\n40,-8\n"), []
    with noting(warnings):
        assert delivered({"file": path, "negative": "subtract"}) == {0: 8, 9: 3}
        assert not warnings
        assert delivered(path) == {0: 8, 9: 3}
    assert "-7 in all, the first on line 5" in warnings[0]


def test_a_file_stays_relative_to_its_scenario_when_the_calendar_changes(tmp_path):
    (tmp_path / "d.csv").write_text("date,n\n2021-01-06,4\n")
    (tmp_path / "s.toml").write_text(
        'start_date = 2021-01-04\nstep_length = "1 day"\nsteps = 9\nperiod = 1\nhorizon = 1\n'
        "resources.doses.deliveries = { 2021-01-05 = 1 }\n"
        'regions = [{ name = "r", deliveries = "d.csv" }]\n'
        '[[sites]]\nname = "a"\nuses = "doses"\n'
        'model = { kind = "table", amounts = [0, 5], utility = [0, 1] }'
    )
    made = num_ics.load(tmp_path / "s.toml").changed({"step_length": "12 h"})
    assert deliveries_by_step(made.regions[0].deliveries["doses"], made) == {4: 4}


def test_a_study_cannot_set_the_supply_of_a_stock():
    with pytest.raises(num_ics.InputError, match="come as `deliveries`"):
        num_ics.study(scenario({"deliveries": {0: 5}}), runs=1, supply=[1, 2], backend="local")
