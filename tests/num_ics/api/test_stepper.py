"""A run taken one period at a time, with observations."""

import sys
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import num_ics
from num_ics.engine.backend import Local
from num_ics.engine.backend_choice import BackendChoice

run = partial(num_ics.run, backend="local", progress=False)


def test_stepping_equals_running_and_a_plan_is_the_next_market(towns, assert_same):
    with num_ics.Stepper(towns) as stepper:
        while not stepper.finished:
            planned = stepper.plan().allocations
            assert planned.equals(stepper.advance().allocations)
        assert_same(stepper.result(), run(towns))


def test_an_observation_moves_the_next_award(awards, leaks):
    with num_ics.Stepper(leaks(60, 24)) as stepper:
        assert awards(stepper.advance()) == [[3, 1]]
        stepper.observe("a", size=0)
        assert awards(stepper.advance()) == [[0, 4]]


def test_orders_follow_the_ground_data_and_deaths_found_there_count(towns):
    with num_ics.Stepper(num_ics.load(towns).changed({"sites.east.cap": 0})) as stepper:
        immune = [f"p{n}" for n in range(5, 30)]
        stepper.observe("west", infected=["p1"], dead=["p3", "p4"], vaccinated=immune)
        assert set(stepper.plan().orders["person"]) <= {"p0", "p2"}
        assert stepper.advance().tables["losses"].query("site == 'west'")["loss"].iloc[0] >= 2
        with pytest.raises(num_ics.InputError, match=r"west.*Did you mean `infected`"):
            stepper.observe("west", infectd=["p1"])


@pytest.mark.parametrize(("end", "last"), [(None, 11), (4, 3)])
def test_deaths_found_after_a_sites_last_step_go_on_that_step(towns, end, last):
    quiet = {"sites.west.model.infected": 0, "sites.west.end": end}
    with num_ics.Stepper(num_ics.load(towns).changed(quiet), allocator="equal") as stepper:
        while stepper.step <= last:
            stepper.advance()
        stepper.observe("west", dead=["p3"])
        stepper.observe("west", dead=["p3", "p4"])
        while not stepper.finished:
            stepper.advance()
        losses = stepper.result().losses.query("site == 'west' and loss > 0")
    assert losses[["step", "loss"]].to_numpy().tolist() == [[last, 2]]


def test_its_results_keep_the_warnings_about_a_table_of_sites(leak, tmp_path):
    (tmp_path / "towns.csv").write_text("name\nAlba\nALBA\n")
    each = {"file": tmp_path / "towns.csv", "by": "name"}
    scenario = num_ics.Scenario(
        **{"steps": 1, "period": 1, "horizon": 1, "resources": {"pumps": {"supply": 1}}},
        sites=[{"each": each, "uses": "pumps", "model": leak(1)}],
    )
    with num_ics.Stepper(scenario) as stepper:
        (warning,) = stepper.advance().record["warnings"]
    assert "spell them alike" in warning


@pytest.mark.parametrize("method", ["plan", "advance"])
def test_a_lost_connection_is_named_and_the_finished_periods_stay(leaks, monkeypatch, method):
    ray = SimpleNamespace(is_initialized=lambda: True)  # a stand-in, with the sites kept here
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setattr(BackendChoice, "backend", lambda _, setup: nullcontext(Local(setup)))
    with num_ics.Stepper(leaks(9, 4), backend="ray") as stepper:
        stepper.advance()
        monkeypatch.setattr(Local, "ask", Mock(side_effect=ConnectionError("some other fault")))
        with pytest.raises(ConnectionError, match="some other fault"):
            getattr(stepper, method)()
        ray.is_initialized = lambda: False
        with pytest.raises(num_ics.SiteError, match="connection to the cluster was lost"):
            getattr(stepper, method)()
    assert stepper.result().losses["step"].unique().tolist() == [0, 1]
