"""Incidents that arise at random, under every way of running a scenario."""

import json
from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import num_ics
from num_ics.cli import display
from num_ics.report.findings import findings
from num_ics.scenario.setup import Setup

SIZE = {"draw": "uniform", "low": 1, "high": 4}
TOWN = {"name": "town", "uses": "pumps", "model": {"kind": "demand", "demand": {0: 1.5, 9: 3}}}
REGION = {"kind": "seir", "population": {"all": 1000}, "latent_days": 2, "infectious_days": 4}
REGION |= {"r0": SIZE | {"shared": "r0"}, "loss": "infections", "infected": 10}
OUTBREAK = {"uses": "pumps", "model": REGION, "solver": {"kind": "proportional"}}


def starts(setup, run):
    return [site.start for site in setup.of_run(run).scenario.sites[len(setup.sites) :]]


def test_incidents_are_a_poisson_process_with_the_rate_of_each_date(floods):
    rate = {date(2024, 12, 1): 7, date(2025, 1, 6): 0, date(2025, 1, 8): 2.8}
    dated = {"start_date": "2025-01-01", "step_length": "1 day"}
    window = {"start": 3, "end": date(2025, 1, 11)}
    setup = Setup(floods(arises={"rate": rate, "per": "1 week"}, template=window, **dated))
    runs = [starts(setup, run) for run in range(400)]
    by_step = Counter(step for steps in runs for step in steps)
    assert sorted(by_step) == [3, 4, 7, 8, 9]
    expected = 400 * np.array([1, 1, 0.4, 0.4, 0.4])
    misfit = ([by_step[step] for step in sorted(by_step)] - expected) ** 2 / expected
    assert stats.chi2(5).sf(misfit.sum()) > 0.01
    counts = np.bincount(np.minimum([*map(len, runs)], 7))
    chances = np.diff([0, *stats.poisson(3.2).cdf(range(7)), 1])
    assert stats.chisquare(counts, 400 * chances).pvalue > 0.01


def test_a_higher_rate_or_a_longer_season_keeps_every_incident(floods):
    base = floods(demand=SIZE)
    for changes in ({"sites.flood.arises.rate": 0.9}, {"steps": 40}):
        for run in range(3):
            few, many = (
                {(d.site, d.key, d.value) for d in Setup(each).of_run(run).draws}
                for each in (base, base.changed(changes))
            )
            assert few < many


def test_each_district_takes_its_rates_from_its_rows_of_a_file(floods, tmp_path):
    (file := tmp_path / "rates.csv").write_text("name,step,rate\neast,0,2\neast,3,0\nwest,17,2\n")
    template = {"name": "{name}", "each": file, "region": "{name}"}
    keys = {"regions": [{"each": file, "supply": 50}], "pumps": {"supply": 0}}
    scenario = floods(arises={"rate": file, "lasts": 2}, template=template, **keys)
    run = num_ics.run(scenario, backend="local")
    steps = run.draws.groupby("template")["step"]
    assert steps.max()["east"] < 3
    assert steps.min()["west"] >= 17
    assert run.loss == 0  # as each is served by its own region


def test_the_mean_loss_of_a_season_is_that_of_an_infinite_server_queue(floods):
    """The incidents that are open in a step are Poisson, and each wants two of the three pumps."""
    study = num_ics.study(floods(), runs=200, compare="need", backend="local")
    short = np.maximum(2 * np.arange(40) - 3, 0)
    exact = sum(stats.poisson(0.3 * min(t + 1, 4)).pmf(range(40)) @ short for t in range(20))
    losses = study.runs["loss"]
    assert abs(losses.mean() - exact) < 3 * losses.sem()
    assert study.site_losses["site"].tolist() == ["flood"]
    assert study.site_losses["loss_mean"].item() == pytest.approx(losses.mean())


def test_an_incident_may_keep_its_own_clock(floods):
    model = {"kind": "demand", "demand": [1, 4, 2], "beyond": "zero"}
    arises = {"rate": 0.3, "clock": "incident"}
    scenario = floods(arises=arises, template={"model": model}, pumps={"supply": 0})
    losses = num_ics.run(scenario, allocator="equal", backend="local").losses.groupby("site")[
        "loss"
    ]
    assert len(losses) > 2
    for _, own in losses:
        assert own.tolist() == [1, 4, 2, *[0] * 20][: len(own)]


def test_real_fires_draw_their_place_and_weather_and_are_mapped_on_the_runs_clock(floods, tmp_path):
    for name, speed in (("calm", 0), ("windy", 9)):
        rows = "".join(f"{hour},{speed},270\n" for hour in range(9))
        (tmp_path / f"{name}.csv").write_text(f"hour,wind_speed,wind_from\n{rows}")
    files = [tmp_path / "calm.csv", tmp_path / "windy.csv"]
    model = {"kind": "fireline", "vegetation": [[1] * 12 + [9] * 8] * 12, "cell_size": 100}
    model |= {"fuels": {1: "C-2", 9: "non-fuel"}, "ffmc": 88, "bui": 60, "uncertainty": 0}
    model |= {"weather": {"draw": "choice", "values": files}, "outbreak": {"draw": "place"}}
    scenario = floods(
        arises={"rate": 0.4, "lasts": 2, "clock": "incident"},
        template={"model": model, "solver": {"kind": "none"}},
        pumps={"supply": 0, "whole": True},
        step_length="1 hour",
    )
    run = num_ics.run(scenario, allocator="equal", backend="local")
    drawn = run.draws.pivot(index="site", columns="key", values="value")
    assert drawn["start"].max() > 9  # when the files would be over on the run's clock
    assert {*run.fires} == {*drawn.index}
    for name, (column, row, _, start) in drawn.iterrows():
        arrival = run.fires[name].arrival
        assert arrival[int(row), int(column)] == start
        assert np.nanmax(arrival) <= start + 2
        assert np.isnan(arrival[:, 12:]).all()
    firsts = drawn.sort_values("start").drop_duplicates("model.weather")
    assert len(firsts) == 2
    for name, (column, row, file, _) in firsts.astype(int).iterrows():
        stated = model | {"weather": files[file - 1], "outbreak": [[row, column]]}
        changes = {"sites.flood.model": stated, "sites.flood.arises": None, "steps": 2}
        alone = num_ics.run(scenario.changed(changes), allocator="equal", backend="local")
        assert alone.loss == run.losses.groupby("site")["loss"].sum()[name]


STOCK = {"deliveries": {0: 14, 8: 9, 11: 6}, "lead_time": 1, "shelf_life": 9}
CREWS = {"supply": 3, "whole": True, "lead_time": 2, "least_stay": 2}
MIXED = [OUTBREAK | {"name": "a"}, OUTBREAK | {"name": "b"}]
FOREST = {"kind": "lattice", "size": [12, 12], "fire_size": SIZE | {"whole": True}}
FORESIGHT = {
    "constant": ([TOWN], {"pumps": {"supply": 3, "whole": True}}),
    "chance": (
        [TOWN | {"model": FOREST}],
        {"pumps": {"supply": 3, "whole": True}, "template": {"model": FOREST}},
    ),
    "stock": ([TOWN], {"pumps": STOCK}),
    "constant bids on a stock": ([TOWN], {"pumps": STOCK, "market": {"bids": "constant"}}),
    "travel": ([TOWN], {"pumps": CREWS, "template": {"lead_time": 3}}),
    "floors": ([TOWN], {"pumps": STOCK, "template": {"floor": 1}}),
    "regions": (
        [TOWN | {"region": "r"}],
        {"regions": [{"name": "r", "supply": 1, "cap": 2}], "template": {"region": "r"}},
    ),
    "mixing": (MIXED, {"pumps": {"deliveries": {6: 90}}, "mixing": {"a": {"b": 0.1}}}),
}


def tables_before(step, scenario, allocator):
    with num_ics.Stepper(scenario, allocator=allocator) as stepper:
        while stepper.step < step:
            stepper.advance()
        tables = [(name, t) for name, t in stepper.result().tables.items() if name != "impacts"]
        return stepper.step, {
            name: t[t["step"] < step].reset_index(drop=True) for name, t in tables
        }


@pytest.mark.parametrize(
    ("case", "allocator"), [*((case, "market") for case in FORESIGHT), ("stock", "equal")]
)
def test_nothing_before_an_incident_depends_on_it(floods, case, allocator):
    others, keys = FORESIGHT[case]
    arises = {"rate": {2: 0.4}, "lasts": 5}
    scenario = floods(*others, demand=SIZE, arises=arises, steps=14, horizon=9, **keys)
    steps = starts(Setup(scenario), 0)
    count = next(n for n in range(1, len(steps)) if steps[n] % 5 and steps[n] > steps[n - 1])
    for until, changes in ((steps[0], {"times": 0}), (steps[count], {"most": count})):
        cut = scenario.changed({"sites.flood.arises": arises | changes})
        market, tables = tables_before(until, scenario, allocator)
        assert market == until
        for name, table in tables_before(until, cut, allocator)[1].items():
            pd.testing.assert_frame_equal(tables[name], table, rtol=1e-9, obj=name)


def test_a_stock_balances_when_incidents_cut_periods_short(floods):
    run = num_ics.run(floods(TOWN, demand=SIZE, pumps=STOCK), backend="local")
    flows, last = run.stock.sum(numeric_only=True), run.stock.iloc[-1]
    assert flows["delivered"] == 29
    left = last["on_road"] + last["in_store"]
    assert flows["spent"] + flows["expired"] + left == pytest.approx(29)


def test_floors_give_way_when_too_many_incidents_are_open(floods):
    run = num_ics.run(floods(arises=1, template={"floor": 1}), backend="local")
    last = run.allocations.query("step == step.max()")["amount"]
    assert len(last) > 3
    assert last.tolist() == pytest.approx([3 / len(last)] * len(last))
    assert "floor" in {*run.notes["kind"]}


@pytest.mark.parametrize("pumps", [{"supply": 3}, STOCK], ids=["supply", "stock"])
def test_a_season_with_no_incident_loses_nothing(floods, pumps, tmp_path, assert_same):
    scenario, local = floods(arises=0, pumps=pumps), {"backend": "local"}
    run = num_ics.run(scenario, tmp_path / "run", **local)
    plan = num_ics.plan(scenario, tmp_path / "plan")
    study = num_ics.study(scenario, tmp_path / "study", runs=2, **local)
    assert run.loss == 0
    assert plan.allocations.empty
    assert not study.runs["loss"].any()
    assert "No incident arose" in dict(findings(run))["What was drawn?"]
    for name, result in {"run": run, "plan": plan, "study": study}.items():
        assert_same(result, num_ics.load_result(tmp_path / name))
        assert json.dumps(result.to_dict(), allow_nan=False)


def test_a_stepper_and_a_plan_show_the_run_and_nothing_ahead(floods, assert_same):
    scenario = floods(TOWN, demand=SIZE, pumps=CREWS)
    run = num_ics.run(scenario, backend="local")
    late = run.draws.iloc[-1]
    assert late["site"] not in json.dumps(num_ics.plan(scenario).to_dict())
    with num_ics.Stepper(scenario) as stepper:
        with pytest.raises(num_ics.InputError, match="no site is named"):
            stepper.state(late["site"])
        while stepper.step < late["step"]:
            stepper.advance()
        assert stepper.state(late["site"])
        pd.testing.assert_frame_equal(stepper.plan().draws, run.draws)
        while not stepper.finished:
            stepper.advance()
        assert_same(stepper.result(), run)


def test_a_run_and_a_study_resume_to_the_same_season(floods, tmp_path, assert_same):
    scenario, stops = floods(demand=SIZE, pumps=STOCK, steps=12), {"_left": 1}

    class Halting:
        def __call__(self, situation):
            if situation.step > 8 and stops.pop("_left", 0):
                raise KeyboardInterrupt
            return {site: {"pumps": 0} for site in situation.sites["site"]}

    keys = {"allocator": Halting(), "backend": "local"}
    with pytest.raises(KeyboardInterrupt):
        num_ics.run(scenario, tmp_path / "run", **keys)
    assert num_ics.load_result(tmp_path / "run").draws["step"].max() <= 8
    resumed = num_ics.run(scenario, tmp_path / "run", resume=True, **keys)
    assert_same(resumed, num_ics.run(scenario, **keys))

    keys = {"compare": "need", "backend": "local", "resume": True}
    num_ics.study(scenario, tmp_path / "study", runs=2, **keys)
    longer = num_ics.study(scenario, tmp_path / "study", runs=4, **keys)
    assert_same(longer, num_ics.study(scenario, runs=4, compare="need", backend="local"))
    first = longer.draws.query("run == 0")
    pd.testing.assert_frame_equal(first, resumed.draws)
    with pytest.raises(num_ics.InputError, match=r"arises.rate` was 0.3 and is now 0.4"):
        num_ics.study(
            scenario.changed({"sites.flood.arises.rate": 0.4}), tmp_path / "study", runs=4, **keys
        )


def test_every_case_meets_the_same_seasons(floods):
    """With no pumps, the loss is all the demand, whoever shares them out."""
    vary = {"sites.flood.weight": [1, 2]}
    keys = {"runs": 2, "supply": [0, 3], "compare": ["market", "need"], "backend": "local"}
    study = num_ics.study(floods(demand=SIZE), vary=vary, **keys)
    sizes = study.draws.query("key != 'start'")
    wanted = sizes["value"] * np.minimum(4, 20 - sizes["step"]) * sizes["sites.flood.weight"]
    wanted = wanted.groupby([sizes["sites.flood.weight"], sizes["run"]]).sum()
    for _, runs in study.runs.query("supply == 0").groupby("allocator"):
        assert runs["loss"].tolist() == pytest.approx(wanted.tolist())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arises": -1}, r"key `arises`: -1 cannot be used"),
        ({"arises": {"lasts": 3}}, r"key `arises.rate`: it is missing"),
        ({"arises": {"rate": 1, "lasts": 0}}, r"key `arises.lasts`: 0 cannot"),
        ({"arises": {"rate": 1, "per": "1 week"}}, r"key `arises.per`.*steps have no length"),
        ({"arises": {"rate": 1, "lasts": "a month"}}, r"key `arises.lasts`.*no fixed length"),
        ({"arises": {"rate": {"2025-01-01": 1}}}, r"key `arises.rate`.*is a date"),
        ({"arises": SIZE | {"high": 700}}, r"can expect 14,000 incidents"),
        ({"arises": SIZE | {"low": -1}}, r"it can draw -1"),
        ({"template": {"floor": 2, "cap": 1}}, r"floor is above its cap"),
        ({"mixing": {"flood": {"a": 0.1}}}, r'"flood" is a template'),
        ({"template": {"name": "a"}}, r'2 are named "a"'),
        ({"template": {"name": "b"}}, r'site "b@3": the incidents of "b" get names like this'),
    ],
)
def test_a_wrong_template_is_refused(floods, keys, message):
    with pytest.raises(num_ics.InputError, match=message):
        Setup(floods(OUTBREAK | {"name": "a"}, TOWN | {"name": "b@3"}, **keys))


def test_a_plan_before_any_incident_says_so_in_place_of_an_empty_table(capsys):
    display.result(num_ics.plan("random-fires", progress=False), None, as_json=False)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith("No site is open")
    assert "No incident has arisen so far" in printed
