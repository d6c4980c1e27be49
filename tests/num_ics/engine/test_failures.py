"""A site that fails, hangs or breaks its contract."""

import time
import traceback
from functools import partial

import numpy as np
import pytest

import num_ics

run = partial(num_ics.run, backend="local", progress=False)


def failing(method, age, times=99):
    left = [times]

    def hook(called, now, step):
        if (called, now) == (method, age) and left[0]:
            left[0] -= 1
            raise ZeroDivisionError("the gauge broke")

    return {"size": 24, "hook": hook}


def test_a_passing_fault_changes_nothing(leaks, assert_same):
    assert_same(run(leaks(60, failing("step", 3, times=2))), run(leaks(60, 24)))


def test_a_lasting_one_names_the_site_and_keeps_what_was_finished(leaks, tmp_path, assert_same):
    with pytest.raises(num_ics.SiteError, match=r'site "b" failed at step 4.*gauge broke'):
        run(leaks(60, failing("forecast", 4)), tmp_path)
    assert num_ics.load_result(tmp_path).markets["step"].tolist() == [0, 2]
    assert_same(run(leaks(60, 24), tmp_path, resume=True), run(leaks(60, 24)))


def test_by_option_its_last_curve_is_bid_and_marked(awards, leaks):
    result = run(leaks(60, failing("forecast", 2), faults={"on_failure": "stale"}))
    assert awards(result) == [[3, 1]] * 3
    assert result.explanations.query("stale")[["step", "site"]].to_numpy().tolist() == [[2, "b"]]
    assert "gauge broke" in result.notes["note"].iloc[0]


@pytest.mark.parametrize("release", [False, True], ids=["kept", "from the tables"])
def test_a_failed_run_goes_on_with_stale_curves(leaks, tmp_path, assert_same, release):
    def scenario(rule):
        noise = 0 if release else 0.2
        return leaks(60, failing("forecast", 2), noise=noise, faults={"on_failure": rule})

    with pytest.raises(num_ics.SiteError):
        run(scenario("stop"), tmp_path)
    if release:  # which kept no curves under "stop"
        arrays = dict(np.load(tmp_path / "checkpoint.npz"))
        kept = {name: arrays[name] for name in arrays if not name.startswith("curve")}
        np.savez(tmp_path / "checkpoint.npz", **kept)
    assert_same(run(scenario("stale"), tmp_path, resume=True), run(scenario("stale")))


def test_says_why_a_stale_curve_cannot_help(leaks):
    for method, reason in ("forecast", "no earlier curve"), ("step", "look-ahead only"):
        with pytest.raises(num_ics.SiteError, match=reason):
            run(leaks(failing(method, 0), faults={"on_failure": "stale"}))


@pytest.mark.parametrize("job", [run, partial(num_ics.study, runs=1, backend="local")])
def test_the_sites_own_exception_is_the_cause(leaks, job):
    with pytest.raises(num_ics.SiteError) as caught:
        job(leaks(failing("step", 1)))
    cause = caught.value.__cause__
    assert isinstance(cause, ZeroDivisionError)
    assert traceback.extract_tb(cause.__traceback__)[-1].name == "hook"


def test_a_site_that_hangs_is_cut_short(leaks):
    site = {"size": 1, "hook": lambda *_: time.sleep(3600)}
    with pytest.raises(num_ics.SiteError, match=r"deadline of 0\.1 s"):
        num_ics.study(leaks(site, faults={"deadline": 0.1}), runs=1, backend="local")


def test_the_last_curve_survives_a_resume(leaks, tmp_path, assert_same):
    def scenario(*others):
        return leaks(*others, failing("forecast", 2), noise=0.2, faults={"on_failure": "stale"})

    with pytest.raises(num_ics.SiteError):
        run(scenario(failing("step", 2)), tmp_path)
    assert_same(run(scenario(24), tmp_path, resume=True), run(scenario(24)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": np.nan}, "NaN"),
        ({"spent": np.array([9.0])}, r"spent \[9.0\] of an award of \[4.0\]"),
        ({"state": {"age": np.array(0), "size": np.array(1), "x": object()}}, "plain array"),
    ],
)
def test_a_site_that_breaks_the_contract_is_named(leaks, change, message):
    site = {"size": 1, "hook": lambda method, age, step: step and step._replace(**change)}
    with pytest.raises(num_ics.SiteError, match=f'site "a".*{message}'):
        run(leaks(site))


@pytest.fixture
def finished_site(leak, leaks):
    """Site a needs the pumps in step 0 only, and is then asked whether they may leave early."""

    def make(failures, **keys):
        class Finished(leak):
            def need(self, state):
                return 1e3 * (state["age"] == 0)

            def has_loss_ahead(self, state):
                nonlocal failures
                if (failures := failures - 1) >= 0:
                    raise ZeroDivisionError("the gauge broke")
                return False

        sites = {"size": 1, "model": Finished(1)}, 1
        return leaks(*sites, steps=2, period=1, resource={"least_stay": 2}, **keys)

    return make


def test_asking_whether_units_may_leave_follows_the_failure_policy(finished_site, awards):
    by_need = partial(run, allocator="need")
    assert awards(by_need(finished_site(2))) == [[4, 0], [0, 4]]
    with pytest.raises(num_ics.SiteError, match=r'site "a" failed at step 1.*gauge broke'):
        by_need(finished_site(3))
    with num_ics.Stepper(finished_site(3, faults={"on_failure": "stale"}), allocator="need") as s:
        assert [awards(s.advance()) for _ in range(2)] == [[[4, 0]]] * 2
        assert "serve their least stay" in s.result().record["warnings"][0]


def test_a_warning_of_an_earlier_period_outlives_an_interruption(
    finished_site, tmp_path, monkeypatch, no_report
):
    def interrupt(*_):
        raise KeyboardInterrupt

    scenario = finished_site(3, faults={"on_failure": "stale"})
    with monkeypatch.context() as patch:
        patch.setattr("num_ics.api.periods.History.result", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(scenario, tmp_path, allocator="need")
    resumed = run(scenario, tmp_path, allocator="need", resume=True)
    for result in resumed, num_ics.load_result(tmp_path):
        assert ["serve their least stay" in warning for warning in result.warnings] == [True]


def test_a_failure_in_a_comparison_is_named_and_the_run_is_kept(leaks, tmp_path):
    def needs_a_pump(method, age, step):
        if method == "step" and not step.spent.any():
            raise RuntimeError("flooded")

    def nothing(situation):
        return {}

    scenario = leaks({"size": 9, "hook": needs_a_pump})
    with pytest.raises(num_ics.SiteError, match=r'comparison with nothing, site "a" failed'):
        num_ics.run(scenario, tmp_path, compare=nothing, backend="local", progress=False)
    assert num_ics.load_result(tmp_path).losses["step"].tolist() == list(range(6))
