"""The shares of variance, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.report.findings import findings
from num_ics.results.sensitivity import Input, inputs_of, sensitivity


def shares(columns, losses):
    inputs = {name: x if isinstance(x, Input) else Input(x) for name, x in columns.items()}
    return pd.DataFrame(sensitivity(inputs, losses)).set_index("input").loc[[*columns]]


def test_the_shares_of_ishigamis_function():
    a, b, c = np.random.default_rng(0).uniform(-np.pi, np.pi, (3, 4000))
    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    exact = np.array([first, second, 0]) / (first + second + 0.08 * np.pi**8 / 225)
    found = shares({"a": a, "b": b, "c": c}, np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    assert found["share"].tolist() == pytest.approx(exact, abs=0.03)
    assert (found["share_high"] - found["share_low"]).max() < 0.06
    assert found["verdict"].tolist()[:2] == ["matters"] * 2


def test_intervals_cover_the_share_and_idle_inputs_are_seldom_named():
    chance, covered, named = np.random.default_rng(0), [], []
    for _ in range(150):
        x = chance.standard_normal((6, 60))
        found = shares(dict(enumerate(x[:5])), x[0] + x[5])
        covered.append(found["share_low"][0] <= 0.5 <= found["share_high"][0])
        named.append((found["verdict"][1:] == "matters").any())
    assert np.mean(covered) >= 0.9
    assert np.mean(named) <= 0.1


def test_a_choice_with_no_order_has_a_mean_for_each_value():
    chance = np.random.default_rng(0)
    picks = chance.integers(30, size=600)
    found = shares({"file": Input(picks, in_classes=True)}, picks % 2 + chance.normal(0, 0.5, 600))
    assert found["share"].item() == pytest.approx(0.5, abs=0.08)


def test_too_few_runs_or_one_disaster_give_no_false_precision():
    x = np.arange(30.0)
    assert not list(sensitivity({"x": Input(x[:19])}, x[:19]))
    assert not list(sensitivity({"x": Input(x)}, 0 * x))
    found = shares({"x": x}, 1.0 * (x == 29))
    assert found.iloc[0][["share_low", "share_high", "verdict"]].tolist() == [0, 1, "within noise"]


def test_a_draw_of_each_incident_takes_none_of_the_effect_of_their_number():
    chance = np.random.default_rng(0)
    counts = chance.poisson(1.5, 3000)
    runs = np.repeat(np.arange(3000), counts)
    draws = pd.DataFrame({"run": runs, "quantile": chance.random(len(runs))})
    draws = draws.assign(value=draws["quantile"], template="t", key="k", input="t.k", text="")
    found = shares(inputs_of(draws, list(range(3000))), counts.astype(float))
    assert found["share"].item() < 0.005


def test_shares_that_add_up_to_more_than_the_whole_are_explained(floods):
    """The draw that sets the rate acts through the number of floods, which decides the loss."""
    arises = {"rate": 10, "times": {"draw": "uniform", "low": 0, "high": 2}}
    scenario = floods(arises=arises, steps=1, pumps={"supply": 0})
    study = num_ics.study(scenario, runs=20, compare="equal", backend="local")
    assert study.sensitivity["share"].sum() > 1
    assert "can add up to over 100%" in dict(findings(study))["What moves the loss most?"]


def test_a_study_finds_the_shares_of_a_compound_poisson_loss(floods, tmp_path):
    """The loss is 4·U + the sum of N sizes, with N ~ Poisson(2) and U and the sizes uniform."""
    size = {"draw": "uniform", "low": 0, "high": 2}
    towns = [
        {"name": name, "uses": "pumps", "model": {"kind": "demand", "demand": [drawn]}}
        for name, drawn in (("a", size | {"shared": "rain"}), ("b", size | {"shared": "rain"}))
    ]
    idle = {"name": "c", "uses": "pumps", "model": {"kind": "demand", "demand": [0, size]}}
    scenario = floods(*towns, idle, demand=size, arises=2, steps=1, pumps={"supply": 0})
    study = num_ics.study(scenario, tmp_path, runs=400, compare="equal", backend="local")
    found = study.sensitivity.set_index("input")
    total = 16 / 12 + 2 * (1 + 1 / 3)
    for name, exact in (("rain", 16 / 12 / total), ("flood.incidents", 2 / total)):
        assert found.loc[name, "share_low"] < exact < found.loc[name, "share_high"]
        assert found.loc[name, "share"] == pytest.approx(exact, abs=0.1)
    assert found.index[:3].tolist() == ["flood.incidents", "rain", "flood.model.demand[0]"]
    assert found["verdict"].tolist() == ["matters"] * 3 + ["within noise"]
    assert found.loc["rain", "loss_if_high"] - found.loc["rain", "loss_if_low"] == pytest.approx(
        8 / 3, abs=0.6
    )
    assert "flood.incidents" in dict(findings(study))["What moves the loss most?"]
    assert "What moves the loss</" in (tmp_path / "report.html").read_text()
