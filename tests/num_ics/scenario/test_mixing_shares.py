"""The forms of `mixing`, against shares that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.results.changes import changes
from num_ics.results.publishing import record_of
from num_ics.scenario.mixing import mixing_shares
from sites.warnings import noting

NAMES = ["Alba", "Côte-Sud", "007"]
PEOPLE = [1000, 2000, 4000]
SHARES = np.array([[0, 0.05, 0.1], [0.2, 0, 0], [0, 0.025, 0]])


def scenario(mixing, names=NAMES):
    sites = [{"name": n, "uses": "beds", "model": {"kind": "demand", "demand": [1]}} for n in names]
    resources = {"beds": {"supply": 1}}
    return num_ics.Scenario(
        steps=1, period=1, horizon=1, resources=resources, sites=sites, mixing=mixing
    )


@pytest.fixture
def shares(save):
    def read(text, people=PEOPLE, **keys):
        path = save(text.replace("/", "\n"), "flows.csv")
        return mixing_shares(scenario({"file": path, **keys}), people)

    return read


def test_shares_in_the_scenario_lose_their_diagonal_and_can_be_changed():
    given = {"Alba": {"Côte-Sud": 0.05, "007": 0.1, "Alba": 0.85}, "Côte-Sud": {"Alba": 0.2}}
    changed = scenario(given).changed({"mixing.007.Côte-Sud": 0.025, "mixing.007.Alba": 0})
    found = mixing_shares(changed, None)
    assert (found.toarray() == SHARES).all()
    assert found.nnz == 4
    assert mixing_shares(scenario(None), None).nnz == 0


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("from,to,share/Alba,Côte-Sud,.05/Alba,007,.1/Côte-Sud,Alba,.2/007,Côte-Sud,.025", {}),
        ("Alba,cote sud,.05/ALBA,7,.1/cote sud,Alba,.2/7,cote sud,.025", {}),
        ("work;home;%/Côte-Sud;Alba;5/007;Alba;10/Alba;Côte-Sud;20/Côte-Sud;007;2,5", {}),
        ("a,b,n/Alba,Côte-Sud,50/Alba,007,100/Côte-Sud,Alba,400/007,Côte-Sud,100/007,007,9", {}),
        (",Alba,Côte-Sud,007/Alba,.85,.05,.1/Côte-Sud,.2,.8,0/007,0,.025,.98", {}),
        ("home,007,Alba,Côte-Sud/Alba,10%,-,5%/Côte-Sud,,20%,/007,NA,0,2.5%", {}),
        ("Alba,Côte-Sud,007/Alba,0,.05,.1/Côte-Sud,.2,0,0/007,0,.025,0", {}),
        ("Alba,Côte-Sud,007/0,.05,.1/.2,0,0/0,.025,0", {}),
        ("Alba,0,.05,.1/Côte-Sud,.2,0,0/007,0,.025,0", {}),
        ("0 .05 .1/.2 0 0/0 .025 0", {}),
        ("0 .2 0/.05 0 .025/.1 0 0", {"transposed": True}),
        ("0,10,20/40,0,0/0,5,0", {"amounts": "percent", "away": 0.5}),
        ("17,1,2/4,16,0/0,1,39", {"amounts": "people", "out_of": "row"}),
        (
            "Commuters in 2011/,Alba,South,007,Abroad,Total/Alba,300,50,100,9,459/"
            "South,400,700,0,9,1109/007,0,100,900,9,1009/Total,700,850,1000,27,2577/Source: census",
            {"names": {"south": "Côte-Sud"}, "unknown": "ignore"},
        ),
        (
            "mode,origin,dest,workers/car,Alba,Côte-Sud,30/bus,Alba,Côte-Sud,20/air,Alba,007,5/"
            "car,Alba,007,100/car,Côte-Sud,Alba,400/bus,007,Côte-Sud,100",
            {"where": {"mode": ["car", "bus"]}},
        ),
    ],
)
def test_every_layout_gives_the_same_shares(shares, text, keys):
    np.testing.assert_allclose(shares(text, **keys).toarray(), SHARES)


@pytest.mark.parametrize("names", [NAMES, ["11", "12", "13"]])
def test_frames_are_read_as_files_are(names):
    matrix = pd.DataFrame(SHARES, names, names)
    listed = matrix.stack().rename_axis(["from", "to"]).rename("share")
    for frame in (matrix, matrix.iloc[::-1], listed, listed.reset_index(), pd.DataFrame(SHARES)):
        assert (mixing_shares(scenario(frame, names), None).toarray() == SHARES).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"Alba": {"007": 5}}, 'contacts of "Alba" come to 5, which is above 1'),
        ({"Alba": {"007": 0.6, "Côte-Sud": 0.6}}, "come to 1.2, which is above 1"),
        ({"Alba": {"Albo": 0.1}}, 'no site is named "Albo". Did you mean `Alba`'),
        ({"Alba": {"007": -0.1}}, "key `mixing.Alba.007`: -0.1 cannot be used"),
        (0.05, "Give shares by site"),
        ("nowhere.csv", "key `mixing`: there is no file"),
    ],
)
def test_bad_keys_are_refused_on_loading(given, message):
    with pytest.raises(num_ics.InputError, match=message):
        scenario(given)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("from,to,share/Alba,007,.6/Alba,Côte-Sud,.6", {}, '"Alba" come to 1.2, which is above 1'),
        ("0,5,10/20,0,0/0,2,0", {}, 'cannot be above 1.*amounts = "percent"'),
        ("from,to,share/Alba,Albo,.1", {}, '"Albo", and no site is named so. Did you mean `Alba`'),
        ("from,to,people/Alba,007,10", {}, 'no flows for the site "Côte-Sud"'),
        (",Alba,007/Alba,0,.1/007,.1,0", {}, 'no flows for the site "Côte-Sud"'),
        ("0,.1/.1,0", {}, "2 × 2 with no labels, and there are 3 sites"),
        ("0,900,900/0,0,0/0,0,0", {}, '1,800 people travel from "Alba", which has 1,000'),
        ("0,900,0/0,0,0/0,0,0", {"people": None}, '"Alba" does not say how many it has'),
        ("0,900,0/0,0,0/0,0,0", {"out_of": "row"}, 'nobody who stays in "Alba"'),
        ("0,.1,0/0,0,-.1/0,0,0", {}, "line 2, column 3: -.1 is negative"),
        ("0,.1,0/0,0,NA/0,0,0", {}, 'line 2, column 3: "NA" is not a number'),
        ("year,from,to,n/1,Alba,007,5/2,Alba,007,6", {}, 'lines 2 and 3.*where = { year = "1" }'),
        ("a,b,c,n/x,Alba,007,5/y,007,Alba,6", {}, "`origin` and `destination`"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(shares, text, keys, message):
    with pytest.raises(num_ics.InputError, match=f"key `mixing`: flows.csv.*{message}"):
        shares(text, **keys)


def test_a_site_may_be_left_out_if_it_has_no_people_or_that_is_confirmed(shares):
    with noting(warnings := []):
        for keys in {"missing": "ignore"}, {"people": [1000, None, 4000]}:
            assert shares("from,to,people/Alba,007,10", **keys)[0, 2] == 0.01
        assert not warnings
        assert shares("from,to,share/Alba,007,.01")[0, 2] == 0.01
    assert 'no flows for the site "Côte-Sud"' in warnings[0]


def test_a_changed_file_is_read_again_and_stops_a_resume(tmp_path):
    records, path = [], tmp_path / "flows.csv"
    for share in (0.1, 0.2):
        path.write_text(f"0,{share},0\n0,0,0\n0,0,0")
        assert mixing_shares(scenario(path), None)[0, 1] == share
        records.append(record_of("run", scenario(path), {}, []))
    assert list(changes(*records)) == ["the data of `mixing.file` (flows.csv) has changed"]


def test_places_that_are_joined_add_up_their_people_and_not_their_shares(shares):
    keys = {"names": {"East": "Alba", "West": "Alba"}, "missing": "ignore"}
    assert shares("from,to,people/East,007,60/West,007,40", **keys)[0, 2] == 0.1
    with pytest.raises(num_ics.InputError, match='several places that are all site "Alba"'):
        shares("from,to,share/East,007,.1/West,007,.1", **keys)
