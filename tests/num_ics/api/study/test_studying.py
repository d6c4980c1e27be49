from functools import partial

import numpy as np
import pytest
from scipy import stats

import num_ics

study = partial(num_ics.study, backend="local", progress=False)


def test_the_tables_are_those_found_by_hand(leaks):
    result = study(leaks(60, 24, 2, steps=1), runs=2, supply=[6, 3], compare=["equal", "market"])
    assert result.summary[["supply", "allocator"]].to_numpy().tolist() == [
        [3, "equal"], [3, "market"], [6, "equal"], [6, "market"],
    ]  # fmt: skip
    assert result.summary["loss_mean"].tolist() == pytest.approx([43, 34, 86 / 3, 22])
    assert result.site_losses["loss_mean"][3:6].tolist() == pytest.approx([20, 12, 2])
    assert result.differences["difference"].tolist() == pytest.approx([-9, 22 - 86 / 3])
    assert result.differences["verdict"].tolist() == ["better"] * 2
    assert result.unit_values["value"].tolist() == pytest.approx([(43 - 86 / 3) / 3, 4])


def test_the_statistics_are_those_of_the_runs(leaks):
    result = study(leaks(9, 4, noise=0.5), runs=20, compare=["need", "equal"])
    need, equal = (
        runs["loss"].to_numpy() for _, runs in result.runs.groupby("allocator", sort=False)
    )
    summary, difference = result.summary.iloc[0], result.differences.iloc[0]
    assert summary["loss_median"] == pytest.approx(np.median(need))
    assert summary["loss_worst_tenth"] == pytest.approx(np.sort(need)[-2:].mean())
    # Student's t on the side of the short tail, and a little further on that of the long one.
    student = stats.ttest_rel(need, equal).confidence_interval()
    beyond = [
        student.low - difference["difference_low"],
        difference["difference_high"] - student.high,
    ]
    short, long = beyond if stats.skew(need - equal) > 0 else beyond[::-1]
    assert short == pytest.approx(0, abs=1e-12)
    assert 0 < long < 0.25 * (student.high - student.low)


def test_intervals_cover_the_true_mean_95_times_in_100(leaks):
    """With two pumps each a loses 3 and b loses 1; by need a has three and loses 2.25, b 1.5."""
    scenario = leaks(9, 3, noise=0.5, steps=1)
    result = study(scenario, runs=6, compare=["need", "equal"], vary={"seed": range(400)})
    means, differences = result.summary.query("allocator == 'equal'"), result.differences
    covered = (means["loss_low"] <= 4) & (means["loss_high"] >= 4)
    assert covered.mean() == pytest.approx(0.95, abs=0.025)
    covered = (differences["difference_low"] <= -0.25) & (differences["difference_high"] >= -0.25)
    assert covered.mean() == pytest.approx(0.95, abs=0.025)


def test_runs_are_paired_and_the_first_is_the_plain_run(leaks):
    scenario = leaks(5, 5, noise=0.5)
    result = study(scenario, runs=5)
    assert result.runs["loss"].nunique() == 5  # all three allocators give each site two pumps
    assert result.differences["verdict"].tolist() == ["within noise"] * 2
    assert result.runs["loss"][0] == pytest.approx(num_ics.run(scenario, backend="local").loss)


def test_the_least_supply_that_meets_a_target(leaks):
    # The loss is 12 (1 + 0.1 Z) / (1 + y): under 4.2 seldom at 1, in 69% of runs at 2, always at 3.
    result = study(leaks(12, noise=0.1, steps=1), runs=60, supply=range(5), compare="equal")
    columns = ["least_supply", "sure"]
    assert result.least_supply(4.2, 0.5)[columns].iloc[0].tolist() == [2, True]
    assert result.least_supply(4.2, 0.9)[columns].iloc[0].tolist() == [3, True]
    assert result.least_supply(4.2, 0.99)[columns].iloc[0].tolist() == [3, False]
    assert np.isnan(result.least_supply(1)["least_supply"][0])


def test_any_parameter_can_be_varied(towns):
    vary = {"sites.*.model.transmission": [0.0, 0.3], "sites.east.solver.kind": ["none", "risk"]}
    summary = study(towns, runs=8, compare=["equal"], vary=vary).summary
    quiet, quiet_too, untreated, treated = summary["loss_mean"]
    assert quiet == quiet_too < treated < untreated


def test_several_resources_and_a_single_run(leaks):
    resources = {"pumps": {"supply": 1}, "bags": {"supply": 2}}
    scenario = leaks(8, {"size": 9, "uses": "bags"}, resources=resources, steps=1)
    summary = study(scenario, runs=1, supply={"pumps": [0, 3]}, compare="equal").to_dict()[
        "summary"
    ]
    assert [row["supply"] for row in summary] == [{"pumps": 0, "bags": 2}, {"pumps": 3, "bags": 2}]
    assert [(row["loss_mean"], row["loss_ci"]) for row in summary] == [
        (11, [11, 11]),
        (5, [5, 5]),
    ]
    (by_chance,) = study(leaks(8, noise=0.1), runs=1, compare="equal").to_dict()["summary"]
    assert by_chance["loss_ci"] == [None, None]


def test_a_study_can_grow_but_not_change(towns, tmp_path, assert_same):
    out = tmp_path / "out"
    study(towns, out, runs=2, supply=[1, 2])
    assert_same(
        study(towns, out, runs=3, supply=[1, 2], resume=True), study(towns, runs=3, supply=[1, 2])
    )
    assert_same(num_ics.load_result(out), study(towns, runs=3, supply=[1, 2]))
    with pytest.raises(num_ics.InputError, match=r"`supply` was 1.0, 2.0 and is now 1.0, 4.0"):
        study(towns, out, runs=3, supply=[1, 4], resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "0 runs"),
        ({"runs": 10**9}, "too many"),
        ({"supply": [1.5]}, "whole units"),
        ({"supply": [-1]}, "greater than or equal to 0"),
        ({"supply": {"dose": [1]}}, "Did you mean `doses`"),
        ({"compare": ["markt"]}, "Did you mean `market`"),
        ({"compare": ["fixed"]}, "key `share`"),
        ({"compare": ["need", "need"]}, 'the name "need" twice'),
        ({"compare": []}, "`compare` is empty"),
        ({"vary": {"sites.eats.weight": [1]}}, "Did you mean `east`"),
        ({"vary": {"horizn": [1]}}, "Did you mean `horizon`"),
        ({"target_loss": 3, "target_share": 90}, "at most 1"),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_written(towns, tmp_path, options, message):
    with pytest.raises(num_ics.InputError, match=message):
        study(towns, tmp_path / "out", **{"runs": 2} | options)
    assert not (tmp_path / "out").exists()
