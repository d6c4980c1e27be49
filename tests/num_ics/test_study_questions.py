"""The planner's questions: precision, the least and the best supply, multiples, and burdens."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import num_ics
from num_ics.api.study import runner
from num_ics.api.study.levels import Axis, cheapest, least
from num_ics.cli.commands import app
from num_ics.report.findings import cautions, findings
from num_ics.results.precision import Precision
from sites.intervals import Intervals

study = partial(num_ics.study, compare="equal", backend="local", progress=False)
ONE_STEP = {"steps": 1, "period": 1, "horizon": 1}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("num_ics.report.page.write_report", lambda result, path: None)


def said(result):
    return " ".join(f"{question} {answer}" for question, answer in findings(result))


def answer(result):
    return result.to_dict()["least_supply"][0]


def wanting(demand, resource, **keys):
    """One site that loses whatever it wants and does not get."""
    site = {"name": "a", "uses": "doses", "model": {"kind": "demand", "demand": demand}}
    clock = {"steps": len(demand), "period": 1, "horizon": len(demand)}
    return clock | {"resources": {"doses": resource}, "sites": [site | keys.pop("site", {})]} | keys


def doses_and_beds(doses, beds):
    """Each is wanted by one site, and has a supply of 1."""
    sites = [
        {"name": name, "uses": name, "model": {"kind": "demand", "demand": [demand]}}
        for name, demand in (("doses", doses), ("beds", beds))
    ]
    resources = {site["uses"]: {"supply": 1, "whole": True} for site in sites}
    return ONE_STEP | {"resources": resources, "sites": sites}


def floods(rate, supply):
    """A Poisson number N of floods each want a pump, so the loss is (N − supply)⁺."""
    keys = {"arises": rate, "residents": 10}
    return wanting([1], {"supply": supply, "whole": True}, site=keys)


@pytest.mark.parametrize("guess", [0, 1, 37, 1000])
def test_bisection_finds_every_threshold(guess):
    axis = Axis(0, 1000, 1)
    for threshold in [*range(70), 999, 1000]:
        assert least(axis, lambda z, t=threshold: z >= t, guess, 1, 0) == threshold
    assert least(axis, lambda z: False, guess, 1, 0) is None


def test_the_cheapest_level_is_that_of_brute_force_though_the_loss_falls_in_jumps():
    rng = np.random.default_rng(0)
    for _ in range(200):
        loss = np.cumsum(rng.exponential(20, 201) * (rng.random(201) < 0.05))[::-1]
        price, start = rng.uniform(0.3, 3), int(rng.integers(1, 100))
        totals = loss + price * np.arange(201)
        found = cheapest(Axis(0, 200, 1), lambda z, x=loss: x[int(z)], price.__mul__, start, 0, 0)
        assert totals[int(found)] == pytest.approx(totals.min())


@pytest.mark.parametrize("start", [0, 4, 500])
def test_the_least_supply_of_a_closed_form(leaks, start):
    result = study(leaks(60, steps=1, supply=start), target_mean=2.5)  # 60 / (1 + y)
    assert (answer(result)["least_supply"], answer(result)["sure"]) == (23, True)
    assert len(result.search_levels) < 16


def test_a_divisible_supply_is_found_to_a_thousandth(leaks):
    result = study(leaks(60, steps=1, resource={"whole": False}), target_mean=7)
    assert 60 / 7 - 1 <= answer(result)["least_supply"] <= 1.001 * (60 / 7 - 1)


@pytest.mark.parametrize("goal", [{"target_mean": 0.6}, {"target_loss": 0, "target_share": 0.8}])
def test_the_search_of_a_season_gives_a_full_grids_answer_in_half_the_runs(goal):
    found = study(floods(4, 1), runs=64, supply="search", compare="need", **goal)
    grid = study(floods(4, 1), runs=64, supply=range(13), compare="need", **goal)
    assert answer(found)["least_supply"] == answer(grid)["least_supply"]
    assert abs(answer(found)["least_supply"] - stats.poisson.ppf(0.8, 4)) <= 1
    assert found.search_levels["runs"].sum() <= len(grid.runs) / 2
    assert len(found.runs.merge(grid.runs)) == len(found.runs)
    # A template's people are those of its incidents: ten for each unit of loss without pumps.
    assert grid.burdens["burden"][0] == pytest.approx(0.1)


def test_each_allocator_and_setting_has_its_own_least_supply(leaks):
    vary = {"sites.b.weight": [1, 2]}
    result = study(leaks(60, 1, steps=1), target_mean=8, compare=["equal", "market"], vary=vary)
    found = result.least_supply(8, None)
    assert found["allocator"].tolist() == ["equal", "market"] * 2
    for row in found.to_dict("records"):
        a, b = np.mgrid[:40, :40]
        losses = 60 / (1 + a) + row["sites.b.weight"] / (1 + b)
        allowed = (a - b == (a + b) % 2) | (row["allocator"] == "market")
        assert row["least_supply"] == (a + b)[allowed & (losses <= 8)].min()
    assert set(result.differences["verdict"]) == {"better"}


def test_the_search_keeps_to_floors_and_says_when_nothing_is_enough(leaks):
    floored = study(leaks({"size": 6, "floor": 3}, steps=1, supply=9), target_mean=100)
    assert answer(floored)["least_supply"] == 3
    capped = study(leaks({"size": 60, "cap": 5}, steps=1), target_mean=1)
    assert answer(capped)["least_supply"] is None
    assert "no level tried is enough with “equal”, not even 4,096" in said(capped)


def test_a_search_of_deliveries_is_among_their_multiples():
    scenario = wanting([10, 10, 10, 10], {"deliveries": {0: 4, 2: 4}, "whole": True})
    result = study(scenario, target_mean=16, compare="market")
    assert (answer(result)["least_supply"], answer(result)["least_scale"]) == (24, 3)
    assert "24 (3x) with “market”" in said(result)


def test_the_best_supply_for_a_cost(leaks):
    # 100 / (1 + y) + y is least at 9.
    searched = study(leaks(100, steps=1), unit_cost=1)
    assert [(row["supply"], row["total"]) for row in searched.to_dict()["best_supply"]] == [(9, 19)]
    assert "9 pumps: a cost of 9 and a mean loss of 10, or 19 in all" in said(searched)
    given = study(leaks(100, steps=1), runs=2, supply=[1, 3, 4], unit_cost=1)
    assert given.total_costs["excess"].tolist() == pytest.approx([27, 4, 0])
    assert "a better one may lie beyond" in said(given)


def test_a_supply_that_is_worth_nothing_is_found_in_few_levels(leaks):
    result = study(leaks(10, steps=1, resource={"whole": False}), unit_cost=20)
    assert result.to_dict()["best_supply"][0]["supply"] == 0
    assert len(result.search_levels) < 15


def test_costs_of_two_resources_add_up(leaks):
    resources = {"pumps": {"supply": 1}, "bags": {"supply": 2}}
    scenario = leaks(16, {"size": 36, "uses": "bags"}, resources=resources, steps=1)
    levels, costs = {"pumps": "search", "bags": ["0.5x", "1x", "2x"]}, {"pumps": 1, "bags": 4}
    (best,) = study(scenario, supply=levels, unit_cost=costs).to_dict()["best_supply"]
    assert best["supply"] == pytest.approx({"pumps": 3, "bags": 2}, rel=0.01)


@pytest.mark.parametrize(
    ("resource", "keys", "supplies", "losses"),
    [
        ({"supply": 5, "whole": True}, {}, [2, 5, 10], [32, 20, 0]),
        ({"supply": {0: 2, 3: 6}}, {}, [1.5, 3, 6], [34, 28, 18]),
        ({"deliveries": dict.fromkeys(range(4), 3), "whole": True}, {}, [6, 12, 24], [34, 28, 16]),
        (
            {"supply": 1},
            {"regions": [{"name": "r", "supply": 2}], "site": {"region": "r"}},
            [1.5, 3, 6],
            [34, 28, 16],
        ),
        (
            {"deliveries": {0: 2}},
            {"regions": [{"name": "r", "deliveries": {1: 6}}], "site": {"region": "r"}},
            [4, 8, 16],
            [36, 32, 24],
        ),
    ],
)
def test_multiples_of_rates_schedules_deliveries_and_regions(resource, keys, supplies, losses):
    result = study(wanting([10] * 4, resource, **keys), runs=1, supply=["2x", "0.5x", "1x"])
    assert result.summary["scale"].tolist() == [0.5, 1, 2]
    assert result.summary["supply"].tolist() == supplies
    assert result.summary["loss_mean"].tolist() == pytest.approx(losses)
    assert result.unit_values["value"].tolist() == pytest.approx(
        -np.diff(losses) / np.diff(supplies)
    )


def test_a_multiple_of_a_file_of_deliveries_that_is_also_varied(tmp_path):
    (tmp_path / "d.csv").write_text("step,doses\n0,3\n2,5\n")
    scenario = wanting([10] * 4, {"deliveries": {"file": tmp_path / "d.csv"}, "whole": True})
    vary = {"resources.doses.deliveries.times": [1, 3]}
    result = study(scenario, runs=1, supply=["0.5x", "1x"], vary=vary)
    assert result.summary["loss_mean"].tolist() == [36, 28, 32, 16]


def test_runs_are_added_until_the_precision_is_reached(leaks):
    # Losses of 10 ± 2 need (1.96 × 2 / 0.29)² = 183 runs. The looks are at 100, 150 and 225.
    scenario = leaks(50, noise=0.2, steps=1)
    result = study(scenario, precision="2.9%")
    (row,), losses = result.summary.to_dict("records"), result.runs["loss"]
    assert row["runs"] in (150, 225)
    assert (
        0.971 * row["loss_mean"] <= row["loss_low"] < row["loss_high"] <= 1.029 * row["loss_mean"]
    )
    earlier = losses[: row["runs"] * 2 // 3]
    assert stats.ttest_1samp(earlier, 0).confidence_interval().high > 1.029 * earlier.mean()
    assert result.to_dict()["precision"]["reached"]
    assert not any("finished" in note for note in cautions(result))
    capped = study(scenario, precision=0.29, runs=40)
    assert capped.summary["runs"].tolist() == [40]
    assert "Is it precise enough? No. After 40 runs" in said(capped)
    assert study(leaks(50), precision="1%").summary["runs"].tolist() == [2]


def test_coverage_survives_the_stopping_rule():
    rng, precision, held = np.random.default_rng(0), Precision.of(6), []
    for _ in range(300):
        losses = (rng.random(5000) < 0.12) * 100 * rng.lognormal(-0.5, 1, 5000)
        seen = Intervals.among([losses])
        looks = precision.looks(5000, is_exact=False)
        runs = next((n for n in looks if precision.holds_for(seen, losses[:n])), 5000)
        held.append(seen.mean(losses[:runs]).low <= 12 <= seen.mean(losses[:runs]).high)
    assert np.mean(held) > 0.92


def test_who_bears_the_loss(leaks):
    sites = {"size": 60, "residents": 1000}, {"size": 4, "residents": 10, "hectares": 8}
    result = study(leaks(*sites, steps=1), runs=2, compare=["market", "equal"])
    per_head = result.burdens.query("per == 'head'")
    assert per_head["burden"].tolist() == pytest.approx([0.012, 0.4, 0.02, 0.4 / 3])
    assert per_head["relative"].iloc[1] == pytest.approx(0.4 / (16 / 1010))
    assert result.burdens.query("per == 'hectare'")["burden"].tolist() == pytest.approx(
        [0.5, 1 / 6]
    )
    assert result.site_differences["verdict"].tolist() == ["better", "worse"]
    assert "With “market”, b most: 400 per 1,000 people" in said(result)
    assert "worse off under the market? Against “equal”, b loses 2.67 more" in said(result)


def test_towns_and_maps_know_their_size(tmp_path):
    header = "ncols 4\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 200\n"
    (tmp_path / "map.asc").write_text(f"{header}1 1 1 0\n1 1 0 0\n")
    fire = {"kind": "wildfire", "vegetation": tmp_path / "map.asc", "outbreak": [[0, 0]]}
    fire["fuels"] = {0: 0, 1: 1}
    town = {"kind": "epidemic", "population": {"adult": 20, "elderly": 10}}
    sites = [{"name": model["kind"], "uses": "x", "model": model} for model in (fire, town)]
    scenario = ONE_STEP | {"resources": {"x": {"supply": 0, "whole": True}}, "sites": sites}
    sizes = study(scenario, runs=1).burdens[["site", "per", "size"]].to_numpy().tolist()
    assert sizes == [["epidemic", "head", 30], ["wildfire", "hectare", 5 * 4]]


def test_it_says_how_many_runs_a_verdict_needs_and_what_may_have_been_missed(leaks):
    scenario = leaks(9, 5, noise=1, steps=1)
    result = study(scenario, runs=30, compare=["need", "equal"], target_loss=99, target_share=0.99)
    needed = result.differences["runs_needed"][0]
    assert f"about {needed:,.0f} runs would tell" in said(result)
    assert answer(result)["runs_needed"] == 300  # 0.99³⁰⁰ is just under 0.05
    assert "fewer than 1 of 11" in " ".join(cautions(result))


QUESTIONS = {
    "least": {"target_mean": 5, "runs": 16},
    "best": {"unit_cost": 2, "runs": 4},
    "precise": {"precision": "3%", "supply": ["1x"], "runs": 160},
    "all": {"target_loss": 6, "supply": "search", "unit_cost": 2, "precision": 9, "runs": 4},
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_resumes_and_reloads(question, leaks, tmp_path, monkeypatch, assert_same):
    scenario = leaks({"size": 50, "residents": 9}, {"size": 5, "residents": 2}, noise=0.2, steps=1)
    ask, written = partial(study, scenario, **QUESTIONS[question]), []
    whole, write = ask(), runner.write_trial

    def write_and_stop(folder, job, trial):
        write(folder, job, trial)
        written.append(job)
        if len(written) in (3, 13):
            raise KeyboardInterrupt

    monkeypatch.setattr(runner, "write_trial", write_and_stop)
    for resume in (False, True):
        with pytest.raises(KeyboardInterrupt):
            ask(tmp_path, resume=resume)
        begun = num_ics.load_result(tmp_path)
        assert "cut short" in " ".join(cautions(begun))
        assert "is enough?" not in said(begun)
    assert_same(ask(tmp_path, resume=True), whole)
    assert len(written) == len(set(written))
    loaded = num_ics.load_result(tmp_path)
    assert_same(loaded, whole)
    assert (loaded.to_dict(), said(loaded)) == (whole.to_dict(), said(whole))
    page = (tmp_path / "report.html").read_text()
    assert all(question in page for question, _ in findings(whole) if "“" not in question)
    assert "Loss per head" in page


def test_a_search_can_be_resumed_with_another_question(leaks, tmp_path, assert_same, no_report):
    ask = partial(study, leaks(50, noise=0.2, steps=1), runs=8)
    ask(tmp_path, unit_cost=2)
    assert_same(ask(tmp_path, target_mean=3, resume=True), ask(target_mean=3))
    assert_same(num_ics.load_result(tmp_path), ask(target_mean=3))
    assert not (tmp_path / "total_costs.csv").exists()
    (tmp_path / "total_costs.csv").write_text("mine")
    with pytest.raises(num_ics.InputError, match=r"total_costs.csv is yours"):
        ask(tmp_path, unit_cost=2, resume=True)


def test_varied_schedules_are_multiplied_and_searched():
    vary = {"resources.doses.supply": [{0: 1, 1: 3}, {0: 3, 1: 1}]}
    ask = partial(study, wanting([2, 6], {"supply": 1}), vary=vary, runs=1)
    assert ask(supply=["1x", "2x"]).summary["loss_mean"].tolist() == [4, 5, 0, 4]
    found = ask(supply="search", target_mean=0).least_supply(0, None)
    assert found["least_scale"].tolist() == pytest.approx([2, 6], rel=1e-3)


def test_a_level_holds_though_its_resources_whole_table_is_varied():
    vary = {"resources.doses": [{"supply": 1}, {"supply": 1, "whole": True}]}
    result = study(wanting([9], {"supply": 1}), supply=[2, 4], vary=vary, runs=1)
    assert result.summary["loss_mean"].tolist() == [7, 7, 5, 5]


@pytest.mark.parametrize(("target", "verdict"), [(7, "Yes"), (6, "No")])
def test_a_target_is_tested_on_the_own_supply_of_several_resources(target, verdict):
    result = study(doses_and_beds(4, 5), runs=2, target_loss=target)
    assert f"Is the supply of doses and beds enough? {verdict}." in said(result)


def test_a_search_answers_for_its_own_resource_though_another_has_levels():
    scenario = doses_and_beds({"draw": "uniform", "low": 39.1, "high": 39.9}, 2)
    result = study(scenario, runs=16, target_mean=1, supply={"doses": "search", "beds": [1, 2]})
    assert result.least_supply(1, None)["least_supply"].tolist() == [40, 39]
    assert "at beds 1: 40 with" in said(result)
    assert "supply of beds" not in said(result)
    beds = result.least_supply(1, None, "beds").set_index("supply.doses")["least_supply"]
    assert beds[39] == 2


def test_burdens_are_those_of_the_setting_whose_best_supply_is_named(leaks):
    scenario = leaks({"size": 9, "residents": 5}, {"size": 9, "residents": 50}, steps=1)
    vary = {"sites.*.weight": [5, 0.1]}
    text = said(study(scenario, runs=2, supply=[2, 8], unit_cost=1, vary=vary))
    assert "at sites.*.weight 5, 8 pumps" in text
    assert "for each head at supply 8, sites.*.weight 5?" in text


def test_sensitivity_is_given_at_the_supply_that_was_found():
    scenario = wanting([{"draw": "uniform", "low": 10, "high": 12}], {"supply": 1})
    text = said(study(scenario, runs=20, supply=[1, 2, 9], target_mean=3))
    assert "What moves the loss most? With “equal” at supply 9," in text


def test_no_loss_is_not_said_to_fall_and_a_tie_is_not_called_noise():
    scenario = wanting([8], {"supply": 1})
    scenario["sites"].append(wanting([0], {})["sites"][0] | {"name": "b"})
    text = said(study(scenario, runs=2, supply=[0, 8], compare=["need", "equal"]))
    assert "nothing is lost at 8, the most tried. The mean loss is 8 with 0." in text
    assert "In 1 of 2 they lose the same." in text


def test_a_search_that_is_resumed_as_given_levels_names_the_flag(leaks, tmp_path, no_report):
    ask = partial(study, leaks(5, steps=1), tmp_path, runs=2)
    ask(target_mean=1)
    with pytest.raises(num_ics.InputError, match=r"was a search \(--supply pumps=search\), and is"):
        ask(target_loss=1, resume=True)


def test_a_path_leads_through_a_step_that_is_no_text():
    demand = {0: {"draw": "uniform", "low": 3, "high": 3}}
    vary = {"sites.a.model.demand.0.high": [3, 50]}
    exact, wide = study(wanting(demand, {"supply": 1}), vary=vary, runs=3).summary["loss_mean"]
    assert exact == 2 < wide


def test_a_varied_key_that_a_later_one_undoes_is_warned_of():
    ask = partial(study, wanting([3], {"supply": 1}), runs=1)
    one, every = {"sites.a.weight": [1, 9]}, {"sites.*.weight": [2]}
    assert "`sites.a.weight` has no effect" in ask(vary=one | every).warnings[0]
    assert not ask(vary=every | one).warnings


def test_draws_have_no_dates_of_a_calendar_that_was_varied_away(tmp_path, no_report):
    scenario = floods(5, 1) | {"start_date": "2021-06-01", "step_length": "1 day"}
    assert set(study(scenario, runs=1).draws["date"].astype(str)) == {"2021-06-01"}
    assert (
        "date" not in study(scenario, tmp_path, runs=1, vary={"start_date": ["2021-07-01"]}).draws
    )
    assert "date" not in pd.read_csv(tmp_path / "draws.csv")


def test_a_search_is_precise_at_its_answer_though_other_levels_lose_nothing(tmp_path, no_report):
    scenario = wanting([{"draw": "uniform", "low": 0, "high": 4}], {"supply": 4, "whole": True})
    result = study(scenario, tmp_path, target_mean=1.5, precision="30%", runs=150)
    assert answer(result)["least_supply"] == 1  # which loses 9/8 on average
    assert set(result.summary["runs"]) == {100}
    assert set(study(scenario, target_mean=0, precision=0.1, runs=150).summary["runs"]) == {100}
    result = study(scenario, tmp_path, unit_cost=0.65, precision="30%", runs=150, resume=True)
    assert result.summary["loss_mean"].min() == 0
    assert set(result.summary["runs"]) == {100}
    assert num_ics.load_result(tmp_path).to_dict()["precision"]["reached"]


def test_the_flags(towns, tmp_path, capsys, no_report):
    def call(*flags):
        fixed = ["--out", str(tmp_path / "o"), "--overwrite", "--backend", "local", "--runs", "2"]
        app(["study", str(towns), *fixed, "--compare", "need", *flags], standalone_mode=False)
        return capsys.readouterr().out

    vary = {"sites.*.solver": [{"kind": "none"}], "sites.east.solver.kind": ["none", "risk"]}
    flags = ['sites.*.solver={ kind = "none" }', "sites.east.solver.kind=none, risk"]
    printed = call("--supply", "doses=0.5x,2x", "--vary", flags[0], "--vary", flags[1], "--json")
    direct = study(towns, runs=2, compare="need", supply=["0.5x", "2x"], vary=vary)
    assert json.loads(printed) == direct.to_dict()
    assert pd.DataFrame(json.loads(printed)["summary"])["supply"].tolist() == [1, 1, 6, 6]
    text = " ".join(
        call("--unit-cost", "doses=9", "--target-mean", "99", "--precision", "5%").split()
    )
    assert "within 99: 0 with “need”" in text
    assert "is best? With “need”, 0 doses" in text
    assert "Is it precise enough?" in text
    for flag, message in (("period", "lacks a path or a value"), ("period=[1,2", "not valid TOML")):
        with pytest.raises(num_ics.InputError, match=message):
            call("--vary", flag)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": None}, "give a number of `runs`, or a `precision`"),
        ({"precision": "0%"}, "is no precision"),
        ({"precision": "tight"}, "is no precision"),
        ({"supply": "search"}, "needs something to find"),
        ({"supply": ["1x", 3]}, "mix amounts and multiples"),
        ({"supply": ["-1x"]}, "multiples such as"),
        ({"supply": ["1x", "1.1x"]}, "both come to 3 doses"),
        ({"target_mean": 1, "target_loss": 2}, "one target"),
        ({"target_mean": np.nan}, "no target"),
        ({"vary": {"resources.dose.supply": [1, 2]}}, "Did you mean `doses`"),
        ({"vary": {"resources.*.supply": [1, 2]}}, "no resource is named"),
        ({"target_mean": 1, "target_share": 0.95}, "a mean has none"),
        ({"target_mean": "10"}, "is no target. Give a number"),
        ({"target_loss": 10, "target_share": "95%"}, "is no target. Give a number"),
        (
            {"vary": {"sites.*.uses": [["doses"]], "sites.*.uses.0": ["doses"]}},
            "Give the whole list",
        ),
        ({"unit_cost": 0}, "no unit cost"),
        ({"unit_cost": {"dose": 1}}, "Did you mean `doses`"),
        ({"unit_cost": 1, "vary": {"resources.doses.supply": [{0: 1}]}}, "no single number"),
        ({"supply": "search", "unit_cost": 1, "vary": {"resources.doses.supply": [1]}}, "twice"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(towns, tmp_path, options, message):
    with pytest.raises(num_ics.InputError, match=message):
        study(towns, tmp_path / "out", **{"runs": 2} | options)
    assert not (tmp_path / "out").exists()
