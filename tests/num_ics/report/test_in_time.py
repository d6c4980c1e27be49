"""Results with schedules, stock, travel and lending, on cases that can be worked out by hand."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import num_ics
from num_ics import plots
from num_ics.cli import display
from num_ics.report.findings import cautions, findings
from num_ics.results.tables import TIME_TABLES

pytestmark = pytest.mark.filterwarnings("error")
QUIET = {"backend": "local", "progress": False}
NEW_SECTIONS = {"Shipments", "The plan", "Stock", "On the road"}


def answers(result):
    return " ".join(answer for _, answer in findings(result))


def printed(result, capsys):
    display.result(result, None, as_json=False)
    return " ".join(capsys.readouterr().out.split())


def test_a_plan_says_what_to_send_what_to_keep_and_what_comes_next(waves, capsys, page_of):
    plan = num_ics.plan(waves, **QUIET)
    send, keep, then, _ = (answer for _, answer in findings(plan))
    assert send == "Each day from 2021-01-04 to 2021-01-05, send 20 to early. That is 40 in all."
    assert keep == "60 stay in store."
    assert then.startswith("From 2021-01-06 to 2021-01-07, the expected use per day is 30 at late.")
    text = printed(plan, capsys)
    assert send in text
    assert "No other award would save more, among the schedules that the sites tried" in text
    assert "late 0 30 0 early 20 0 0" in text
    page = page_of(plan)
    assert ["early", "20", "40"] in page.rows
    assert ["All sites", "20", "30", "0"] in page.rows
    assert ["100", "40", "0", "60"] in page.rows
    assert "What the sites bid" not in page.texts


def test_a_later_plan_says_who_gives_up_units_and_when_they_arrive(demands):
    sites = {"a": [4, 4, 1, 1, 1, 1], "b": [0, 0, 0, 3, 3, 3]}
    with num_ics.Stepper(demands({"supply": 4, "whole": True, "lead_time": 1}, sites)) as stepper:
        stepper.advance()
        plan, market = stepper.plan(), stepper.advance()
    moves = "Take 3 from a. Send 3 to b. They arrive at step 3. The other 1 stay"
    assert answers(plan).startswith(moves)
    assert answers(market).startswith(moves)
    pd.testing.assert_frame_equal(plan.transit, market.transit)


def test_a_plan_names_the_sites_that_wait(demands):
    sites = {name: [2 * (step == turn) for step in range(6)] for turn, name in enumerate("abcd")}
    scenario = demands({"supply": 2}, sites, period=1, market={"bids": "schedule"})
    assert "Nothing is planned for d until step 3." in answers(num_ics.plan(scenario, **QUIET))


@pytest.mark.parametrize("job", [num_ics.plan, num_ics.run])
def test_every_output_has_the_tables_with_their_dates(job, waves, tmp_path, assert_same):
    scenario = waves | {"period": 3}  # so that the first period has some on the road
    result = job(scenario, tmp_path, **QUIET)
    assert_same(num_ics.load_result(tmp_path), result)
    num_ics.write_workbook(result, tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    answer = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for name in TIME_TABLES:
        table, written = getattr(result, name), pd.read_csv(tmp_path / f"{name}.csv")
        markets = [answer] if name in answer else answer["periods"]
        rows = pd.DataFrame([row for market in markets for row in market[name]])
        assert len(table) == len(written) == len(rows) == book[name].max_row - 1 > 0
        for steps in {"step", "start", "end", "arrives"} & set(table):
            column = "date" if steps == "step" else f"{steps}_date"
            dates = [f"2021-01-{4 + step:02}" for step in table[steps]]
            assert list(written[column]) == dates
            assert steps not in rows or list(rows[column]) == dates


def test_a_run_that_is_still_going_has_its_dates_on_disk(waves, tmp_path):
    def stop(situation):
        if situation.step == 4:
            raise KeyboardInterrupt
        return {}

    with pytest.raises(KeyboardInterrupt):
        num_ics.run(waves | {"step_length": "6 h"}, tmp_path, allocator=stop, **QUIET)
    dates = pd.read_csv(tmp_path / "allocations.csv")["date"].unique()
    assert list(dates) == ["2021-01-04T00:00:00", "2021-01-04T12:00:00"]


def test_constant_bids_on_a_supply_show_none_of_it(run, plan, page_of):
    for result in (run, plan):
        assert not NEW_SECTIONS & set(page_of(result).texts)
        assert not any(f'"{name}"' in json.dumps(result.to_dict()) for name in TIME_TABLES)
    for draw in (plots.schedules, plots.price_path, plots.stock, plots.transit):
        with pytest.raises(num_ics.InputError, match="this result has no"):
            draw(run)


def test_the_charts_hold_the_plan_and_the_stock(stocked, page_of):
    cells = plots.schedules(stocked).axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells, [[0, 30, 0], [20, 0, 0]], atol=1e-6)
    # A dose is worth what it saves at the early site, which is left short.
    np.testing.assert_allclose(plots.price_path(stocked).axes[0].lines[0].get_ydata()[:2], 1)

    def heights(band):
        grid = np.arange(0.5, 120)
        inside = band.get_paths()[0].contains_points
        return [inside([(step + 0.5, y) for y in grid]).sum() for step in range(6)]

    in_store, on_road = map(heights, plots.stock(stocked).axes[0].collections)
    assert (in_store, on_road) == ([80, 60, 30, 0, 0, 0], [0, 0, 30, 60, 30, 0])
    assert heights(plots.transit(stocked).axes[0].collections[0]) == on_road
    assert set(page_of(stocked).texts) >= NEW_SECTIONS


@pytest.mark.parametrize("allocator", ["market", "equal"])
def test_short_floors_and_expired_stock_are_findings(demands, allocator, page_of):
    stock = {"deliveries": {0: 4, 2: 50}, "shelf_life": 2}
    scenario = demands(stock, {"a": {"demand": [5] * 6, "floor": 3}})
    run = num_ics.run(scenario, allocator=allocator, **QUIET)
    assert "Of 54 delivered, 14 were spent, 40 expired (at step 4)" in answers(run)
    assert "Not in 2 of 3 periods, the first at step 0. The stock is too low" in answers(run)
    assert not cautions(run)
    assert "Were the floors met?" in page_of(run).texts
    assert "No. The stock is too low" in answers(num_ics.plan(scenario, **QUIET))


def test_lending_counts_only_what_serves_elsewhere(demands, page_of):
    # The city takes back 2 of its 10, the north has no use for its 4, and the south lacks 7.
    regions = [
        {"name": "north", "supply": 4, "lend": 1},
        {"name": "city", "parent": "north", "supply": 20, "lend": 0.5},
        {"name": "south", "supply": 1},
    ]
    sites = {
        "a": {"demand": [12] * 6, "region": "city"},
        "b": {"demand": [8] * 6, "region": "south"},
    }
    scenario = demands({"supply": 0}, sites, regions=regions)
    assert answers(num_ics.plan(scenario, **QUIET)).endswith(
        "Of the 14 on offer from city and north, 7 serve elsewhere. Borrowing is led by south (7)."
    )
    run = num_ics.run(scenario, **QUIET)
    assert "served elsewhere in 3 of 3 periods. The most was 7, of 14" in answers(run)
    assert any("Lent" in row for row in page_of(run).rows)

    regions = [{"name": "city", "deliveries": {0: 40}, "lend": 0.25}, {"name": "south"}]
    run = num_ics.run(demands({"deliveries": {}}, sites, regions=regions), **QUIET)
    assert "the deliveries to city (25%) goes into the coordinator's store" in answers(run)
    assert ["the coordinator", "10", "0", "0", "0"] in page_of(run).rows


def test_a_printed_plan_gives_its_gap_once_and_no_rate_of_crews(demands, capsys):
    sites = {"ridge": {"demand": [2, 2, 1, 1, 0, 0], "loss_unit": "homes"}}
    scenario = demands({"supply": 3}, sites, step_length="1 hour", market={"bids": "schedule"})
    plan = num_ics.plan(scenario, **QUIET)
    plan.markets["gap"] = 7.25
    text = printed(plan, capsys)
    assert "the expected use in each hour is 1 at ridge" in text
    assert "could cut the loss by 7.25 homes more at most" in text
    assert (text.count("7.25"), "utility" in text) == (1, False)
    plan.notes.loc[0] = 0, "gap", "Another award could save at most 7.25 more."
    assert printed(plan, capsys).count("7.25") == 1


def test_a_search_for_bundles_draws_no_curves(leaks, page_of, capsys):
    scenario = leaks(["a"], resources={name: {"supply": 2} for name in ["pumps", *"xyz"]})
    plan = num_ics.plan(scenario.changed({"sites.a.uses": ["pumps", *"xyz"]}), **QUIET)
    page = page_of(plan)
    assert plan.gap_covers == "offers"
    assert not {"What the sites bid", "The plan"} & set(page.texts)
    assert "among the bundles that the sites tried" in page.source
    assert "among the bundles that the sites tried" in printed(plan, capsys)
    with pytest.raises(num_ics.InputError, match="no samples"):
        plots.samples(plan)


def test_many_sites_and_periods_stay_readable(demands, page_of, capsys):
    sites = {f"site {n}": [1 + n % 7] * 20 for n in range(40)}
    scenario = demands({"supply": 200, "lead_time": 1}, sites, steps=1, period=1, horizon=20)
    plan = num_ics.plan(scenario, **QUIET)
    assert len(answers(plan)) < 600
    assert "the first 5 of 20 periods" in printed(plan, capsys)
    page = page_of(plan)
    assert any("the 15 of 40 sites that get most" in chart for chart in page.charts)
    assert "doses per step, in the first 12 of 20 periods" in page.texts


def test_the_page_counts_the_markets_that_deliveries_call(demands, page_of):
    scenario = demands({"deliveries": {0: 5, 1: 5}}, {"a": [5] * 6})
    with num_ics.Stepper(scenario, allocator="equal") as stepper:
        stepper.advance()
        assert "1 of 4 periods" in page_of(stepper.result()).source
        while not stepper.finished:
            stepper.advance()
        assert "· 4 periods" in page_of(stepper.result()).source


def test_a_study_of_deliveries(waves, page_of, capsys):
    vary = {"resources.doses.deliveries": [{0: 60}, {0: 100}]}
    study = num_ics.study(
        waves, runs=2, compare=["market", "need"], vary=vary, target_loss=25, **QUIET
    )
    losses = study.summary.query("allocator == 'market'")["loss_mean"]
    assert losses.tolist() == pytest.approx([60, 20])
    assert 'only with “market” at resources.doses.deliveries {"0": 100}.' in answers(study)
    assert "more runs" not in answers(study)  # nothing here is left to chance
    assert "no level" not in answers(study)
    assert "nan" not in printed(study, capsys)
    assert ['{"0": 100}', "market", "yes", "100", "yes"] in page_of(study).rows


def test_a_stock_that_nobody_uses_and_a_site_that_opens_late(demands, page_of):
    scenario = demands({"deliveries": {0: 6}}, {"a": {"demand": [1] * 6, "start": 4}})
    scenario["resources"]["spare"] = {"deliveries": {0: 3}}
    plan, run = num_ics.plan(scenario, **QUIET), num_ics.run(scenario, **QUIET)
    assert {"Send none in steps 0 to 1.", "6 stay in store."} <= set(page_of(plan).texts)
    assert "Of 3 delivered, 0 were spent and 3 are left in store." in page_of(run).source
