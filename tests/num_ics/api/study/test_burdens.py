"""Who bears the loss."""

from functools import partial

import pytest

import num_ics

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


def test_who_bears_the_loss(leaks, said):
    sites = {"size": 60, "residents": 1000}, {"size": 4, "residents": 10, "hectares": 8}
    result = study(leaks(*sites, steps=1), runs=2, compare=["market", "equal"])
    per_head = result.burdens.query("per == 'head'")
    assert per_head["burden"].tolist() == pytest.approx([0.012, 0.4, 0.02, 0.4 / 3])
    assert per_head["relative"].iloc[1] == pytest.approx(0.4 / (16 / 1010))
    assert result.burdens.query("per == 'hectare'")["burden"].tolist() == pytest.approx(
        [0.5, 1 / 6]
    )
    assert result.site_differences["verdict"].tolist() == ["better", "worse"]
    assert "With “market”, b bears most: 400 per 1,000 people" in said(result)
    assert "worse off under the market? Against an equal split, b loses 2.67 more" in said(result)


def test_towns_and_maps_know_their_size(tmp_path):
    header = "ncols 4\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 200\n"
    (tmp_path / "map.asc").write_text(f"{header}1 1 1 0\n1 1 0 0\n")
    fire = {"kind": "wildfire", "vegetation": tmp_path / "map.asc", "outbreak": [[0, 0]]}
    fire["fuels"] = {0: 0, 1: 1}
    town = {"kind": "epidemic", "population": {"adult": 20, "elderly": 10}}
    sites = [{"name": model["kind"], "uses": "x", "model": model} for model in (fire, town)]
    clock = {"steps": 1, "period": 1, "horizon": 1}
    scenario = clock | {"resources": {"x": {"supply": 0, "whole": True}}, "sites": sites}
    sizes = study(scenario, runs=1).burdens[["site", "per", "size"]].to_numpy().tolist()
    assert sizes == [["epidemic", "head", 30], ["wildfire", "hectare", 5 * 4]]


def test_burdens_are_those_of_the_setting_whose_best_supply_is_named(leaks, said):
    scenario = leaks({"size": 9, "residents": 5}, {"size": 9, "residents": 50}, steps=1)
    vary = {"sites.*.weight": [5, 0.1]}
    text = said(study(scenario, runs=2, supply=[2, 8], unit_cost=1, vary=vary))
    assert "at sites.*.weight 5, 8 pumps" in text
    assert "for each head at supply 8, sites.*.weight 5?" in text


def test_fires_that_share_a_map_have_no_size_unless_they_state_one(tmp_path):
    for name in ("shared", "own"):
        header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 200\n"
        (tmp_path / f"{name}.asc").write_text(f"{header}1 1\n")

    def fire(name, file, outbreak=((0, 0),), **keys):
        model = {"kind": "wildfire", "vegetation": tmp_path / file, "fuels": {1: 1}}
        return {"name": name, "uses": "x", "model": model | {"outbreak": outbreak}} | keys

    sites = [
        fire("fixed", "shared.asc"),
        fire("drawn", "shared.asc", {"draw": "place"}, arises=3),
        fire("stated", "shared.asc", hectares=3),
        fire("apart", "own.asc"),
    ]
    clock = {"steps": 1, "period": 1, "horizon": 1}
    scenario = clock | {"resources": {"x": {"supply": 0, "whole": True}}, "sites": sites}
    sizes = study(scenario, runs=2).burdens[["site", "size"]].to_numpy().tolist()
    assert sizes == [["stated", 3], ["apart", 2 * 4]]
