"""Studies that are cut short, or taken up again with another question."""

from functools import partial

import pytest

import num_ics
from num_ics.api.study import runner
from num_ics.report.findings import cautions, findings

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


QUESTIONS = {
    "least": {"target_mean": 5, "runs": 16},
    "best": {"unit_cost": 2, "runs": 4},
    "precise": {"precision": "3%", "supply": ["1x"], "runs": 160},
    "all": {"target_loss": 6, "supply": "search", "unit_cost": 2, "precision": 9, "runs": 4},
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_resumes_and_reloads(
    question, leaks, tmp_path, monkeypatch, assert_same, said
):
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


def test_a_search_that_is_resumed_as_given_levels_names_the_flag(leaks, tmp_path, no_report):
    ask = partial(study, leaks(5, steps=1), tmp_path, runs=2)
    ask(target_mean=1)
    with pytest.raises(num_ics.InputError, match=r"was a search \(--supply pumps=search\), and is"):
        ask(target_loss=1, resume=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"supply": [1, 2, 3]}, "`supply` was 1.0, 2.0 and is now 1.0, 2.0, 3.0"),
        ({"compare": ["equal", "need"]}, "`allocator` was 'equal' and is now 'equal', 'need'"),
        ({"vary": {"period": [1, 5]}}, "`period` was not varied and is now 1, 5"),
    ],
)
def test_other_cases_are_refused_by_what_differs(leaks, tmp_path, no_report, change, message):
    ask = partial(study, leaks(5, steps=1), tmp_path, runs=1, supply=[1, 2])
    ask()
    with pytest.raises(num_ics.InputError, match=f"cannot be resumed: {message}. Undo"):
        ask(resume=True, **change)
