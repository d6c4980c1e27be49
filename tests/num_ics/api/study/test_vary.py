"""Studies that vary keys of the scenario."""

from functools import partial

import pandas as pd

import num_ics

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


def test_a_level_holds_though_its_resources_whole_table_is_varied(wanting):
    vary = {"resources.doses": [{"supply": 1}, {"supply": 1, "whole": True}]}
    result = study(wanting([9], {"supply": 1}), supply=[2, 4], vary=vary, runs=1)
    assert result.summary["loss_mean"].tolist() == [7, 7, 5, 5]


def test_a_path_leads_through_a_step_that_is_no_text(wanting):
    demand = {0: {"draw": "uniform", "low": 3, "high": 3}}
    vary = {"sites.a.model.demand.0.high": [3, 50]}
    exact, wide = study(wanting(demand, {"supply": 1}), vary=vary, runs=3).summary["loss_mean"]
    assert exact == 2 < wide


def test_a_varied_key_that_a_later_one_undoes_is_warned_of(wanting, caplog):
    ask = partial(study, wanting([3], {"supply": 1}), runs=1)
    one, every = {"sites.a.weight": [1, 9]}, {"sites.*.weight": [2]}
    assert "`sites.a.weight` has no effect" in ask(vary=one | every).warnings[0]
    assert caplog.text.count("has no effect") == 1
    assert not ask(vary=every | one).warnings


def test_a_warning_that_all_settings_share_is_logged_once_in_each_study(wanting, tmp_path, caplog):
    (tmp_path / "need.csv").write_text("step,demand\n1,3\n")
    from_file = {"sites.a.model.demand": tmp_path / "need.csv"}
    scenario = num_ics.load(wanting([3, 3], {"supply": 1})).changed(from_file)
    for studies in (1, 2):
        (warning,) = study(scenario, vary={"sites.a.weight": [1, 2, 3]}, runs=1).warnings
        assert caplog.messages == [warning] * studies


def test_draws_have_no_dates_of_a_calendar_that_was_varied_away(tmp_path, no_report, floods):
    scenario = floods(5, 1) | {"start_date": "2021-06-01", "step_length": "1 day"}
    assert set(study(scenario, runs=1).draws["date"].astype(str)) == {"2021-06-01"}
    assert (
        "date" not in study(scenario, tmp_path, runs=1, vary={"start_date": ["2021-07-01"]}).draws
    )
    assert "date" not in pd.read_csv(tmp_path / "draws.csv")
