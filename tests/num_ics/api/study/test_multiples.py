"""Levels of supply that are multiples of the scenario's own."""

from functools import partial

import numpy as np
import pytest

import num_ics

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


@pytest.mark.parametrize(
    ("resource", "keys", "supplies", "losses"),
    [
        ({"supply": 5, "whole": True}, {}, [2, 5, 10], [32, 20, 0]),
        ({"supply": {0: 2, 3: 6}}, {}, [1.5, 3, 6], [34, 28, 18]),
        ({"deliveries": dict.fromkeys(range(4), 3), "whole": True}, {}, [6, 12, 24], [34, 28, 16]),
        (
            {"supply": 1},
            {"regions": [{"name": "r", "supply": 2}], "site": {"region": "r"}},
            [1.5, 3, 6],
            [34, 28, 16],
        ),
        (
            {"deliveries": {0: 2}},
            {"regions": [{"name": "r", "deliveries": {1: 6}}], "site": {"region": "r"}},
            [4, 8, 16],
            [36, 32, 24],
        ),
    ],
)
def test_multiples_of_rates_schedules_deliveries_and_regions(
    resource, keys, supplies, losses, wanting
):
    result = study(wanting([10] * 4, resource, **keys), runs=1, supply=["2x", "0.5x", "1x"])
    assert result.summary["scale"].tolist() == [0.5, 1, 2]
    assert result.summary["supply"].tolist() == supplies
    assert result.summary["loss_mean"].tolist() == pytest.approx(losses)
    assert result.unit_values["value"].tolist() == pytest.approx(
        -np.diff(losses) / np.diff(supplies)
    )


def test_a_multiple_of_a_file_of_deliveries_that_is_also_varied(tmp_path, wanting):
    (tmp_path / "d.csv").write_text("step,doses\n0,3\n2,5\n")
    scenario = wanting([10] * 4, {"deliveries": {"file": tmp_path / "d.csv"}, "whole": True})
    vary = {"resources.doses.deliveries.times": [1, 3]}
    result = study(scenario, runs=1, supply=["0.5x", "1x"], vary=vary)
    assert result.summary["loss_mean"].tolist() == [36, 28, 32, 16]


def test_varied_schedules_are_multiplied_and_searched(wanting):
    vary = {"resources.doses.supply": [{0: 1, 1: 3}, {0: 3, 1: 1}]}
    ask = partial(study, wanting([2, 6], {"supply": 1}), vary=vary, runs=1)
    assert ask(supply=["1x", "2x"]).summary["loss_mean"].tolist() == [4, 5, 0, 4]
    found = ask(supply="search", target_mean=0).least_supply(0, None)
    assert found["least_scale"].tolist() == pytest.approx([2, 6], rel=1e-3)
