"""The rules, and an allocator of one's own."""

from functools import partial

import numpy as np
import pytest

import num_ics

run = partial(num_ics.run, backend="local", progress=False)


def test_rules_do_no_look_ahead(awards, leaks):
    calls = []
    sites = (
        {"size": 30, "share": 1, "hook": lambda m, *_: calls.append(m)},
        {"size": 10, "share": 4},
    )
    scenario = leaks(*sites, supply=5)
    assert awards(run(scenario, allocator="equal")) == [[3, 2], [2, 3], [3, 2]]
    assert awards(run(scenario, allocator="need")) == [[4, 1]] * 3
    assert awards(run(scenario, allocator="fixed")) == [[1, 4]] * 3
    assert set(calls) == {"step"}


def test_ones_own_sees_the_situation_and_may_ask_for_samples(awards, leaks):
    def worst_first(situation):
        assert situation.sites["need"].tolist() == [1, 8]
        worst = situation.samples().sort_values("utility")["site"].iloc[0]
        return {worst: situation.supply}

    result = run(leaks(1, 8), allocator=worst_first)
    assert awards(result) == [[0, 4]] * 3
    assert result.to_dict()["periods"][0]["prices"] == {"pumps": None}


@pytest.mark.parametrize(
    ("award", "message"),
    [
        ({"a": {"pumps": 3}, "b": {"pumps": 2}}, "1 short"),
        ({"a": {"pumps": 0.5}}, "whole number"),
        ({"a": {"pumps": -1}}, "from 0"),
        ({"a": {"pumps": np.nan}}, "nan"),
        ({"z": {"pumps": 1}}, '"z" is not in'),
        ([1, 2], "should return"),
    ],
)
def test_ones_own_is_held_to_the_limits(leaks, award, message):
    with pytest.raises(num_ics.InputError, match=message):
        run(leaks(1, 8), allocator=lambda situation: award)


def test_samples_on_a_grid_too_large_to_fit_are_refused():
    class Workshop(num_ics.Simulation):
        def start(self, key):
            return {}

        def step(self, state, award, key):
            return num_ics.Step(state, 1 / (1 + award.min()), award)

        def need(self, state):
            return 1.0

    resources = {name: {"supply": 9} for name in "abcdef"}
    site = {"name": "shop", "uses": list(resources), "model": Workshop()}
    scenario = num_ics.Scenario(steps=1, period=1, horizon=1, resources=resources, sites=[site])
    with pytest.raises(num_ics.InputError, match='too large for the 6 resources of site "shop"'):
        run(scenario, allocator=lambda situation: situation.samples())
