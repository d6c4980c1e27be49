"""Losses in the sites' own units, against counts and closed forms."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import num_ics
from num_ics import plots
from num_ics.cli import display
from num_ics.report.findings import cautions, findings
from num_ics.report.units import quantity

QUIET = {"backend": "local", "progress": False}
LOST = "What was lost?"


def one_site(model, steps=4, keys=(), **site):
    site = {"name": "a", "uses": "units", "model": model} | site
    clock = {"steps": steps, "period": 2, "horizon": 2, "sampling": {"rollouts": 2}}
    return clock | {
        "resources": {"units": {"supply": 0, "whole": True}},
        "sites": [site],
        **dict(keys),
    }


def unaided(scenario):
    return num_ics.run(scenario, allocator="equal", **QUIET)


@pytest.fixture(scope="module")
def mixed():
    """With two pumps, 2 deaths and 1 home are lost in a day unless both go to one site."""
    sites = [
        {"name": name, "uses": "pumps", "weight": weight, "loss_unit": unit}
        | {"model": {"kind": "demand", "demand": [wanted] * 4, "beyond": "zero"}}
        for name, weight, unit, wanted in (("town", 50, "deaths", 3), ("dyke", 1, "homes", 2))
    ]
    clock = {"steps": 4, "period": 2, "horizon": 2, "step_length": "1 day"}
    return clock | {"resources": {"pumps": {"supply": 2, "whole": True}}, "sites": sites}


def test_a_run_gives_each_unit_then_the_total_and_what_was_saved(mixed, tmp_path, capsys):
    run = num_ics.run(mixed, tmp_path, compare="equal", **QUIET)
    said = dict(findings(run))
    assert said[LOST].startswith(
        "4 deaths and 8 homes in 4 days. The weighted total is 208, counting 50 for each death "
        "and 1 for each home."
    )
    assert said["How does that compare with an equal split?"] == (
        "On the same disaster, the loss with an equal split was 8 deaths and 4 homes. With the "
        "market it was 4 fewer deaths and 4 more homes, so the weighted loss was 48.5% lower."
    )
    loaded = num_ics.load_result(tmp_path)
    assert findings(loaded) == findings(run)
    assert loaded.to_dict()["lost"] == {"deaths": 4, "homes": 8}
    assert pd.read_csv(tmp_path / "impacts.csv")["amount"].tolist() == [4, 8]
    ours, theirs = (line.get_ydata() for line in plots.comparison(run).axes[0].lines)
    assert (ours[-1], theirs[-1]) == (208, 404)
    display.result(run, None, as_json=False)
    assert "4 deaths 200" in " ".join(capsys.readouterr().out.split())
    num_ics.write_workbook(run, tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert "50 for each death" in list(book["findings"].values)[-1][1]


def test_a_comparison_meets_the_same_luck_and_can_be_added_later(leaks, tmp_path, no_report):
    scenario = leaks()
    alone = num_ics.run(scenario, tmp_path, **QUIET)
    run = num_ics.run(scenario, tmp_path, resume=True, compare=["need"], **QUIET)
    assert run.loss == alone.loss
    rule = num_ics.run(scenario, allocator="need", **QUIET)
    stored = num_ics.load_result(tmp_path).to_dict()["compared"]["need"]
    assert stored["site_losses"] == pytest.approx(rule.to_dict()["site_losses"])
    for wrong in ("market", ["equal", "equal"], "equl", "fixed"):
        with pytest.raises(num_ics.InputError):
            num_ics.run(scenario, compare=wrong, **QUIET)


def test_a_resumed_run_keeps_its_comparisons_while_their_units_hold(
    leaks, tmp_path, no_report, caplog
):
    first = num_ics.run(leaks(), tmp_path, compare="need", **QUIET).to_dict()["compared"]
    assert num_ics.run(leaks(), tmp_path, resume=True, **QUIET).to_dict()["compared"] == first
    num_ics.run(leaks(), tmp_path, resume=True, compare="equal", **QUIET)
    assert list(num_ics.load_result(tmp_path).record["compared"]) == ["need", "equal"]
    renamed = leaks().changed({"sites.*.loss_unit": "litres"})
    num_ics.run(renamed, tmp_path, resume=True, compare="equal", **QUIET)
    stored = num_ics.load_result(tmp_path).record["compared"]
    assert {name: list(rival["lost"]) for name, rival in stored.items()} == {"equal": ["litres"]}
    assert "comparison with need, equal is in other units" in caplog.text


def test_a_unit_that_the_allocator_does_not_touch_shows_no_difference(mixed):
    model = {"kind": "demand", "demand": [0.1, 0.7, 0.2, 0.3], "beyond": "zero"}
    apart = {"name": "farm", "uses": "feed", "loss_unit": "cattle", "model": model}
    resources = mixed["resources"] | {"feed": {"supply": 0}}
    scenario = mixed | {"resources": resources, "sites": [*mixed["sites"], apart]}
    run = num_ics.run(scenario, compare="equal", **QUIET)
    assert "as many cattle" in findings(run)[1].answer


def test_a_studys_interval_stands_beside_the_value_that_it_is_of():
    fire = {"kind": "wildfire", "size": [8, 8], "cost": np.arange(1.0, 65).reshape(8, 8)}
    study = num_ics.study(one_site(fire), runs=3, compare="equal", **QUIET)
    cells, value = study.mean_impacts.set_index("measure")["amount_mean"][["extent", "lost"]]
    assert dict(findings(study))["What is lost on average?"].startswith(
        f"With “equal”, {quantity(cells, 'cells')} in 4 steps. "
        f"The loss is {quantity(value, 'units of value')} (95% interval"
    )


def test_a_plan_and_a_study_use_the_units(mixed, page_of):
    stake = dict(findings(num_ics.plan(mixed, **QUIET)))["What is at stake?"]
    assert "Over the next 2 days" in stake
    assert "cut their loss by 4 deaths and 0 homes" in stake
    sized = num_ics.Scenario(**mixed).changed({"sites.*.residents": 1000})
    study = num_ics.study(sized, runs=2, compare=["market", "equal"], **QUIET)
    assert study.mean_impacts["amount_mean"].tolist() == [4, 8, 8, 4]
    assert study.impact_differences["verdict"].tolist() == ["better", "worse"]
    said = dict(findings(study))
    assert "4 deaths and 8 homes in 4 days" in said["What is lost on average?"]
    assert (
        "That is 4 fewer deaths and 4 more homes." in said["Does the market beat an equal split?"]
    )
    assert "dyke loses 4 more homes" in said["Who is worse off under the market?"]
    assert ["Allocator", "town (deaths)", "dyke (homes)"] in page_of(study).rows


def test_a_weight_that_is_varied_does_not_change_the_units(mixed):
    study = num_ics.study(
        mixed, runs=1, compare="equal", vary={"sites.town.weight": [1, 9]}, **QUIET
    )
    assert study.mean_impacts.query("unit == 'deaths'")["amount_mean"].tolist() == [8, 8]
    assert "a varying amount for each death" in dict(findings(study))["What is lost on average?"]


@pytest.mark.parametrize(
    ("keys", "unit", "size"),
    [
        ({}, "cells", 1),
        ({"cost": 7}, "cells", 1),
        ({"cell_size": 30, "cost": 2}, "hectares", 0.09),
        ({"cell_size": 30, "cost": np.arange(1.0, 65).reshape(8, 8)}, "units of value", 0.09),
    ],
)
def test_a_fires_amount_is_what_burnt(keys, unit, size):
    run = unaided(one_site({"kind": "wildfire", "size": [8, 8]} | keys, weight=3))
    burnt = size * np.isin(run.pictures["a"].values, [1, 2, 3]).sum()
    row = run.impacts.iloc[0]
    assert row["unit"] == unit
    assert row["extent" if unit == "units of value" else "amount"] == pytest.approx(burnt)


@pytest.mark.parametrize(
    ("length", "combine", "expected"),
    [
        (None, "mean", "8 unit-steps short of units in 4 steps."),
        ("1 week", "mean", "8 unit-weeks short of units in 4 weeks."),
        ("30 minutes", "sum", "8 units short of units in 2 hours."),
    ],
)
def test_time_is_named_only_if_steps_have_a_length(length, combine, expected):
    model = {"kind": "demand", "demand": [2] * 4, "combine": combine, "beyond": "zero"}
    run = unaided(one_site(model, keys={"step_length": length}))
    assert dict(findings(run))[LOST] == expected


def test_a_run_says_how_deadly_its_disease_is():
    model = {"kind": "seir", "population": {"0-59": 900, "60+": 100}, "contacts": [[5, 1], [9, 2]]}
    model |= {"r0": 2, "latent_days": 2, "infectious_days": 4, "infected": 50}
    run = unaided(one_site(model | {"fatality": {"0-59": 0.01, "60+": 0.2}}))
    assert dict(findings(run))["How deadly is the disease?"] == (
        "It kills from 1% (0-59) to 20% (60+) of the infected. Over all groups, that is 2.9%."
    )
    dead = run.counts.query("measure == 'dead'")["value"]
    assert run.to_dict()["lost"] == {"deaths": pytest.approx(dead.iloc[-1])}
    assert plots.course(run).axes[1].lines[0].get_ydata().tolist() == dead.tolist()
    cases = unaided(one_site(model | {"loss": "infections"}))
    assert "infections" in dict(findings(cases))[LOST]
    assert "How deadly is the disease?" not in dict(findings(cases))


def test_sites_with_no_unit_are_not_given_one(leaks):
    run = unaided(leaks(["a", "b"]).changed({"sites.b.loss_unit": "homes"}))
    a, b = run.losses.groupby("site")["loss"].sum()
    assert dict(findings(run))[LOST].startswith(
        f"{b:.3g} homes and a further {a:.3g} at sites that"
    )
    earlier = replace(run, record={k: v for k, v in run.record.items() if k != "reporting"})
    assert dict(findings(earlier))[LOST].startswith(f"{run.loss:.3g} in 5 steps")


def test_a_simulation_names_its_loss_or_is_told_how(leaks):
    def reporting(found):
        kind = type("Own", (type(leaks().sites[0].model),), {"num_ics_reporting": lambda _: found})
        return unaided(leaks(["a"]).changed({"sites.a.model": kind(10)}))

    run = reporting(num_ics.Reporting("litres", 1000))
    assert run.to_dict()["lost"] == {"litres": pytest.approx(1000 * run.loss)}
    faults = {"units_per_loss": 0, "curves": "wet", "fatality": 0.1, "mean_fatality": np.nan}
    for wrong in ("litres", *(num_ics.Reporting(**{key: bad}) for key, bad in faults.items())):
        with pytest.raises(num_ics.InputError, match='site "a": `num_ics_reporting`'):
            reporting(wrong)


def test_a_table_can_name_its_loss():
    table = pd.DataFrame({"site": "a", "crews": [0, 1, 2], "loss": [9, 4, 3]})
    market = num_ics.allocate(table, 1, loss_unit="homes")
    assert findings(market)[0].answer == "1 to a. One more unit would cut the loss by 1 home."


def test_one_of_anything_is_singular():
    units = ["people displaced", "casualties", "unit-days short of beds", "damage to gas", "losses"]
    ones = ["person displaced", "casualty", "unit-day short of beds", "damage to gas", "loss"]
    assert [quantity(1, unit) for unit in units] == [f"1 {one}" for one in ones]
    assert quantity(1, "species lost") == "1 species lost"


def test_cautions_count_what_they_leave_out_and_include_unsettled_mixing():
    scenario = one_site({"kind": "demand", "demand": [1, 1, 1, 1]})
    study = num_ics.study(scenario, runs=2, compare="equal", **QUIET)
    study.record["warnings"] = [f"warning {n}" for n in range(20)]
    shown = [note for note in cautions(study) if note.startswith("warning")]
    assert f"… and {20 - len(shown)} more notes." in cautions(study)
    run = num_ics.run(scenario, **QUIET)
    run.tables["notes"] = pd.DataFrame({"step": [0], "kind": "mixing", "note": ""})
    assert "That was so in 1 of 2 periods" in " ".join(cautions(run))
