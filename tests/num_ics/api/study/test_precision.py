"""How many runs a study needs."""

from functools import partial

import numpy as np
from scipy import stats

import num_ics
from num_ics.report.findings import cautions
from num_ics.results.precision import Precision
from sites.intervals import Intervals

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


def test_runs_are_added_until_the_precision_is_reached(leaks, said):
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


def test_it_says_how_many_runs_a_verdict_needs_and_what_may_have_been_missed(leaks, said, answer):
    scenario = leaks(9, 5, noise=1, steps=1)
    result = study(scenario, runs=30, compare=["need", "equal"], target_loss=99, target_share=0.99)
    assert result.differences["runs_needed"][0] > 10_000  # the two are nearly alike
    assert "even 10,000 runs may not tell" in said(result)
    result.differences["runs_needed"] = 1200.0
    assert "about 1,200 runs would tell" in said(result)
    assert answer(result)["runs_needed"] == 300  # 0.99³⁰⁰ is just under 0.05
    assert "fewer than 1 run in 11" in " ".join(cautions(result))


def test_no_absurd_number_of_runs_is_named(leaks, said, tmp_path):
    asked = {"compare": ["need", "equal"], "target_loss": 99, "target_share": 0.999999}
    result = study(leaks(9, 5, noise=1, steps=1), runs=30, precision="0.01%", **asked)
    result.differences["runs_needed"] = 1_900_000.0  # as for a difference that is nearly zero
    assert "even 10,000 runs may not tell" in said(result)
    assert "to be sure: over 10,000 in all" in said(result)
    assert "take over 10,000 runs: ask for less precision" in said(result)
    num_ics.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert ">over 10,000<" in page
    assert "1,900,000" not in page


def test_a_search_is_precise_at_its_answer_though_other_levels_lose_nothing(
    tmp_path, no_report, answer, wanting
):
    scenario = wanting([{"draw": "uniform", "low": 0, "high": 4}], {"supply": 4, "whole": True})
    result = study(scenario, tmp_path, target_mean=1.5, precision="30%", runs=150)
    assert answer(result)["least_supply"] == 1  # which loses 9/8 on average
    assert set(result.summary["runs"]) == {100}
    assert set(study(scenario, target_mean=0, precision=0.1, runs=150).summary["runs"]) == {100}
    result = study(scenario, tmp_path, unit_cost=0.65, precision="30%", runs=150, resume=True)
    assert result.summary["loss_mean"].min() == 0
    assert set(result.summary["runs"]) == {100}
    assert num_ics.load_result(tmp_path).to_dict()["precision"]["reached"]
