"""Blocks with `each`, against the same scenarios written out site by site."""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import num_ics
from num_ics.results.provenance import describe
from num_ics.scenario.setup import Setup
from sites.files.tables import reader

CLOCK = {"steps": 3, "period": 1, "horizon": 3, "start_date": "2021-01-04", "step_length": "1 day"}
FILES = {
    "states.csv": "Code;State;Beds;Opens;Zone\n01;Côte-Sud;4;04/01/2021;south\n"
    "02;North;1.000,5;13/01/2021;north\nTotal;;1.004,5;;\n",
    "ranks.csv": "name,rank\nNorth Province,2\ncote sud,3\n",
    "beds.csv": "state,step,beds\nCôte-Sud,0,8\nCôte-Sud,1,6\nNorth,0,1\nNorth,1,4\n",
    "north.csv": "1\n2\n3\n",
    "south.csv": "4\n5\n6\n",
    "towns.csv": "Name,adult,Elderly,infected,cap,solver\nA,50,10,2,,random\n007,40,30,1,1,\n",
}
STATES = {"file": "states.csv", "by": "State"}
LOCAL = {"backend": "local", "progress": False}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def scenario(sites, **keys):
    resources = {"beds": {"supply": 2, "whole": False}}
    return num_ics.Scenario(**CLOCK | {"resources": resources, "sites": sites} | keys)


def block(each=STATES, **keys):
    model = {"kind": "demand", "demand": [9, 9, 9], "beyond": "zero"}
    return {"each": each, "uses": "beds", "model": model} | keys


def test_a_block_is_the_same_as_its_sites_written_out():
    ranks = {"file": "ranks.csv", "names": {"North Province": "North"}}
    made = scenario(
        [
            block(
                name="{name} {{{Code}}}",
                region="{Code}",
                start="{Opens}",
                cap="{Beds}",
                floor={"column": "Beds", "times": 0.3, "round": "down"},
                weight={"column": "rank", "table": ranks},
                share={"column": "beds", "table": "beds.csv", "combine": "sum"},
                priority={"column": "beds", "table": "beds.csv", "where": {"step": 1}},
                model={"kind": "demand", "demand": "{Zone}.csv"},
            ),
            {"name": "other", "uses": "beds", "model": {"kind": "demand", "demand": [1]}},
        ],
        regions=[{"each": {"file": "states.csv", "by": "Code"}, "supply": "{Beds}", "lend": 0.5}],
    )
    keys = ("name", "region", "start", "cap", "floor", "weight", "share", "priority")
    rows = {
        "south.csv": ("Côte-Sud {01}", "01", 0, 4, 1, 3, 14, 6),
        "north.csv": ("North {02}", "02", 9, 1000.5, 300, 2, 5, 4),
    }
    sites = [
        dict(zip(keys, row, strict=True), uses="beds", model={"kind": "demand", "demand": file})
        for file, row in rows.items()
    ]
    regions = [{"name": n, "supply": z, "lend": 0.5} for n, z in (("01", 4), ("02", 1000.5))]
    written = scenario([*sites, made.sites[2]], regions=regions)
    assert describe(made) == describe(written)
    assert made.changed({}) == made
    assert made.changed({"step_length": "12 h"}).sites[1].start == 18


@pytest.mark.parametrize("sheet", ["towns.csv", {"file": "towns.csv"}, "frame"])
def test_a_sheet_has_a_key_in_each_column(sheet):
    sheet = pd.read_csv("towns.csv", dtype={"Name": str}) if sheet == "frame" else sheet
    sites = [
        {"name": name, "uses": "beds", "model": {"kind": "epidemic"} | model} | keys
        for name, model, keys in (
            (
                "A",
                {"population": {"adult": 50, "elderly": 10}, "infected": 2},
                {"solver": {"kind": "random"}},
            ),
            ("007", {"population": {"adult": 40, "elderly": 30}, "infected": 1}, {"cap": 1}),
        )
    ]
    assert describe(scenario(sheet)) == describe(scenario(sites))


def test_a_sheet_may_mix_kinds_and_take_the_rest_from_its_block():
    Path("sheet.csv").write_text(
        "site,kind,0-64,65+,r0,latent days,model.infectious_days,loss,contacts,demand,weight,note\n"
        'a,seir,900,100,2,3,5,infections,"[[3, 1], [2, 1]]",,,x\nb,demand,,,,,,,,"[1, 2]",7,y\n'
    )
    each = {"file": "sheet.csv", "as_keys": True, "ignore": ["note"]}
    a, b = scenario([{"each": each, "weight": 2}]).sites
    assert (a.model.population, a.model.contacts) == ({"0-64": 900, "65+": 100}, [[3, 1], [2, 1]])
    assert (a.model.latent_days, a.model.infectious_days, a.weight) == (3, 5, 2)
    assert (b.model.demand, b.weight) == ([1, 2], 7)


def test_changes_reach_sites_by_name_and_may_use_their_rows(monkeypatch, tmp_path):
    made = scenario([block(cap={"column": "Beds", "times": 2})])
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    for changes, caps in (
        ({"seed": 1}, [8, 2001]),
        ({"sites.North.cap": 5}, [8, 5]),
        ({"sites.*.cap.times": 4}, [16, 4002]),
        ({"sites.North.name": "N{", "sites.*.cap": "{Beds}"}, [4, 1000.5]),
    ):
        assert [site.cap for site in made.changed(changes).changed({}).sites] == caps


def test_a_study_varies_a_column_and_its_folder_knows_the_tables():
    made = scenario([block(cap={"column": "Beds", "times": 1})], resources={"beds": {"supply": 99}})
    vary = {"sites.*.cap.times": [1, 2]}
    study = num_ics.study(made, "out", runs=1, compare="equal", vary=vary, **LOCAL)
    assert list(study.runs["loss"]) == [3 * (9 - 4), 3 * (9 - 8)]
    assert json.loads(Path("out/result.json").read_text())["tables"][0]["file"] == "states.csv"
    assert "states.csv" in Path("out/report.html").read_text()

    Path("states.csv").write_text(FILES["states.csv"].replace(";4;", ";5;"))
    again = scenario(
        [block(cap={"column": "Beds", "times": 1})], resources={"beds": {"supply": 99}}
    )
    with pytest.raises(num_ics.InputError, match=r"`sites\.Côte-Sud\.cap` was 4\.0 and is now 5"):
        num_ics.study(again, "out", runs=1, compare="equal", vary=vary, resume=True, **LOCAL)


def test_each_file_is_parsed_once_and_warned_of_once(monkeypatch):
    rows = "".join(f"r{n},{step},{n + step}\n" for n in range(40) for step in range(3))
    Path("many.csv").write_text(f"region,step,beds\n{rows}Source: a survey\n")
    parsed, split = [], reader.split
    monkeypatch.setattr(reader, "split", lambda *given: parsed.append(given[1]) or split(*given))
    made = scenario([block("many.csv", model={"kind": "demand", "demand": "many.csv"})])
    setup = Setup(made.changed({"seed": 1}))
    assert (len(setup.agents), len(setup.warnings)) == (40, 1)
    assert parsed == ["many.csv"] * 2  # for its names, and for its amounts


def test_sites_share_one_copy_of_a_frame():
    frame = pd.read_csv("beds.csv")
    first, second = scenario([block(frame, model={"kind": "demand", "demand": frame})]).sites
    assert (first.name, second.name) == ("Côte-Sud", "North")
    assert first.model.demand.file is second.model.demand.file


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([block("states.csv")], 'could be in the column "Code", "State" or "Zone"'),
        ([block("none.csv")], "block 1, key `each`: there is no file"),
        ([block(STATES | {"without": ["Nord"]})], 'no "Nord" to leave out. Did you mean `North`'),
        ([block(cap="{Bed}")], 'site "Côte-Sud", key `cap`: states.csv has no column "Bed"'),
        ([block(cap={"column": "Beds", "time": 2})], "key `cap`: `time` is not a key here"),
        ([block(cap="{Zone}")], r"site \"Côte-Sud\" \(states.csv, line 2\), key `cap`: 'south'"),
        ([block(cap={"column": "Zone", "times": 2})], 'line 2, column "Zone": "south" is not a'),
        ([block(caps=1)], r"^[^\n]*`caps` is not a key here. Did you mean `cap`\?$"),
        ([block("beds.csv", cap="{beds}")], 'line 3, column "beds": "Côte-Sud" has another value'),
        ([block("towns.csv", cap="{cap}")], 'line 2, column "cap": the cell has no value'),
        (
            [block(cap={"column": "rank", "table": "ranks.csv"})],
            'ranks.csv has no row for "North" in the column "name". Did you mean `North Province`',
        ),
        ("ranks.csv", 'no kind of model has the key "rank"'),
        ("beds.csv", 'line 3, column "state": "Côte-Sud" is there twice'),
        ([block({"file": "ranks.csv", "as_keys": True})], 'the column "rank" is no key'),
    ],
)
def test_a_mistake_names_the_table_the_place_and_the_cause(sites, message):
    with pytest.raises(num_ics.InputError, match=message):
        scenario(sites)


def test_fifty_states_keep_their_own_ventilators(reference_data):
    shutil.copytree(reference_data / "ventilators", ".", dirs_exist_ok=True)
    states = {"file": "ventilator_table_calculated.csv", "without": ["District of Columbia"]}
    forecast = {"file": "AllStates.csv", "column": "Ventilators"}
    made = scenario(
        [block(states, region="{name}", model={"kind": "demand", "demand": forecast})],
        regions=[{"each": states, "supply": {"column": "VentCalc_2019", "times": 0.5}}],
        resources={"beds": {"supply": 0}},
        start_date="2020-04-15",
        steps=47,
        period=47,
    )
    assert num_ics.run(made, allocator="equal", **LOCAL).loss == pytest.approx(28_565.5)


def outbreaks(each="towns.csv", model=None, **keys):
    model = {"kind": "seir", "population": {"young": 60, "old": 40}, "infected": 1} | (model or {})
    model |= {"contacts": [[1, 1], [1, 1]], "fatality": 0.1}
    model |= {"r0": 2, "latent_days": 3, "infectious_days": 5}
    return scenario([block(each, model=model, **keys)])


CASES = {"table": "cases.csv", "column": "n"}
OLD = "name,date,n\nA,2020-12-28,2\n007,2020-12-28,3\n"


@pytest.mark.parametrize(
    ("cases", "keys", "is_stale"),
    [
        (OLD, {"model": {"infected": CASES}}, True),
        (OLD.replace("date", "as of"), {"model": {"immune": {"old": CASES}}}, True),
        (OLD, {"observed": {"vaccinated": {"old": CASES}}}, True),
        (OLD, {"each": "cases.csv", "model": {"infected": "{n}"}}, True),
        (OLD.replace("2020-12-28", "03/01/2021"), {"model": {"infected": CASES}}, False),
        (OLD, {"model": {"infected": CASES | {"where": {"date": "2020-12-28"}}}}, False),
        (OLD, {"cap": CASES}, False),
        (OLD.replace("date", "built"), {"each": "cases.csv", "model": {"infected": "{n}"}}, False),
        (
            f"{OLD}A,2021-01-04,1\n007,2021-01-04,1",
            {"model": {"immune": CASES | {"combine": "sum"}}},
            False,
        ),
    ],
)
def test_counts_from_cells_of_another_day_get_one_warning(cases, keys, is_stale):
    Path("cases.csv").write_text(cases)
    warnings = Setup(outbreaks(**keys)).warnings
    assert len(warnings) == is_stale
    assert all(text.startswith("cases.csv is dated 2020-12-28, but") for text in warnings)


def test_the_warning_of_another_day_follows_a_change():
    Path("cases.csv").write_text(OLD)
    made = outbreaks(observed={"vaccinated": {"old": CASES}})
    assert not Setup(made.changed({"start_date": "2020-12-28"})).warnings
    assert not Setup(made.changed({"sites.*.observed.vaccinated.old": 5})).warnings
    later = made.changed({"start_date": "2021-01-11"})
    assert [site.observed for site in later.sites] == [site.observed for site in made.sites]
    assert "those of 2021-01-11" in Setup(later).warnings[0]


def test_the_bundled_country_is_what_its_script_makes():
    script = Path(num_ics.__file__).parents[1] / "examples/make_country.py"
    num_ics.init("country", "bundled")
    for name, table in runpy.run_path(str(script))["tables"]().items():
        assert table.to_csv() == Path(f"bundled/{name}.csv").read_text()

    country = num_ics.load("bundled").changed({"resources.doses.deliveries.times": 0.5})
    run = num_ics.run(country.changed({"steps": 8, "horizon": 14}), allocator="population", **LOCAL)
    people = pd.read_csv("bundled/people.csv").groupby("region", sort=False)["people"].sum()
    assert list(run.allocations["amount"][:8]) == pytest.approx(
        list(30_000 / 7 * people / people.sum()), abs=1
    )


def test_the_script_for_italy_finds_every_region_in_every_file(reference_data):
    script = Path(num_ics.__file__).parents[1] / "examples/italy.py"
    italy = runpy.run_path(str(script))["scenario"](reference_data / "italy", supply=2, days=28)
    run = num_ics.run(italy, allocator="population", **LOCAL)
    doses = pd.read_csv(reference_data / "italy/consegne-vaccini-latest.csv")
    delivered = doses.query("data_consegna <= '2021-01-31'")["numero_dosi"].sum()
    assert run.stock["delivered"].sum() == pytest.approx(delivered)
    assert (len(italy.sites), list(run.markets["step"])) == (21, [0, 7, 14, 21])
    assert not run.record["warnings"]
