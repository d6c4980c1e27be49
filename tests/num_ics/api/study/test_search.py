"""The least supply that meets a target, and the best supply for a cost."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import num_ics
from num_ics.api.study.levels import Axis, cheapest, least

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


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
def test_the_least_supply_of_a_closed_form(leaks, start, answer):
    result = study(leaks(60, steps=1, supply=start), target_mean=2.5)  # 60 / (1 + y)
    assert (answer(result)["least_supply"], answer(result)["sure"]) == (23, True)
    assert len(result.search_levels) < 16


def test_a_divisible_supply_is_found_to_a_thousandth(leaks, answer):
    result = study(leaks(60, steps=1, resource={"whole": False}), target_mean=7)
    assert 60 / 7 - 1 <= answer(result)["least_supply"] <= 1.001 * (60 / 7 - 1)


@pytest.mark.parametrize("goal", [{"target_mean": 0.6}, {"target_loss": 0, "target_share": 0.8}])
def test_the_search_of_a_season_gives_a_full_grids_answer_in_half_the_runs(goal, answer, floods):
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


def test_the_search_keeps_to_floors_and_says_when_nothing_is_enough(leaks, said, answer):
    floored = study(leaks({"size": 6, "floor": 3}, steps=1, supply=9), target_mean=100)
    assert answer(floored)["least_supply"] == 3
    capped = study(leaks({"size": 60, "cap": 5}, steps=1), target_mean=1)
    assert answer(capped)["least_supply"] is None
    assert "no level tried is enough with “equal”, not even 4,096" in said(capped)


def test_a_search_of_deliveries_is_among_their_multiples(said, answer, wanting):
    scenario = wanting([10, 10, 10, 10], {"deliveries": {0: 4, 2: 4}, "whole": True})
    result = study(scenario, target_mean=16, compare="market")
    assert (answer(result)["least_supply"], answer(result)["least_scale"]) == (24, 3)
    assert "24 (3x) with “market”" in said(result)


def test_the_best_supply_for_a_cost(leaks, said):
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


@pytest.mark.parametrize(("target", "verdict"), [(7, "Yes"), (6, "No")])
def test_a_target_is_tested_on_the_own_supply_of_several_resources(
    target, verdict, said, doses_and_beds
):
    result = study(doses_and_beds(4, 5), runs=2, target_loss=target)
    assert f"Is the supply of doses and beds enough? {verdict}." in said(result)


def test_a_search_answers_for_its_own_resource_though_another_has_levels(said, doses_and_beds):
    scenario = doses_and_beds({"draw": "uniform", "low": 39.1, "high": 39.9}, 2)
    result = study(scenario, runs=16, target_mean=1, supply={"doses": "search", "beds": [1, 2]})
    assert result.least_supply(1, None)["least_supply"].tolist() == [40, 39]
    assert "at beds 1: 40 with" in said(result)
    assert "supply of beds" not in said(result)
    beds = result.least_supply(1, None, "beds").set_index("supply.doses")["least_supply"]
    assert beds[39] == 2


def test_sensitivity_is_given_at_the_supply_that_was_found(said, wanting):
    scenario = wanting([{"draw": "uniform", "low": 10, "high": 12}], {"supply": 1})
    text = said(study(scenario, runs=20, supply=[1, 2, 9], target_mean=3))
    assert "What moves the loss most? With “equal” at supply 9," in text


def test_no_loss_is_not_said_to_fall_and_a_tie_is_not_called_noise(said, wanting):
    scenario = wanting([8], {"supply": 1})
    scenario["sites"].append(wanting([0], {})["sites"][0] | {"name": "b"})
    text = said(study(scenario, runs=2, supply=[0, 8], compare=["need", "equal"]))
    assert "nothing is lost at 8, the most tried." in text
    assert "The mean loss is 8 unit-steps short of doses with 0." in text
    assert "In 1 of 2 they lose the same." in text
