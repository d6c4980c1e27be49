"""Uncertain keys: their distributions, their random keys, their files, and what is refused."""

import pickle
import shutil
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import num_ics
from num_ics.scenario.season.distributions import EDGE, draw_of
from num_ics.scenario.setup import Setup
from sites.files.maps import reader
from sites.hazards import registry

QUANTILES = [EDGE, 0.001, 0.13, 0.5, 0.77, 0.999, 1 - EDGE]
SEIR = {"kind": "seir", "population": {"all": 1000}, "r0": 2, "latent_days": 2}
SEIR |= {"infectious_days": 4, "fatality": 0.01, "infected": 5}


def uniform(low, high, **keys):
    return {"draw": "uniform", "low": low, "high": high} | keys


def choice(*values, **keys):
    return {"draw": "choice", "values": list(values)} | keys


def models(scenario, runs, site=0):
    setup = Setup(scenario)
    return [setup.of_run(run).scenario.sites[site].model for run in range(runs)]


@pytest.mark.parametrize(
    ("keys", "known"),
    [
        (uniform(2, 5), stats.uniform(2, 3)),
        (uniform(2, 5, whole=True), stats.randint(2, 6)),
        (uniform(1, 5, draw="triangular", mode=2), stats.triang(0.25, 1, 4)),
        (uniform(1, 5, draw="triangular", mode=5), stats.triang(1, 1, 4)),
        (uniform(1, 5, draw="pert", mode=2), stats.beta(2, 4, 1, 4)),
        ({"draw": "normal", "mean": 3, "sd": 2}, stats.norm(3, 2)),
        (uniform(0, 4, draw="normal", mean=3, sd=2), stats.truncnorm(-1.5, 0.5, 3, 2)),
        ({"draw": "normal", "mean": 0, "sd": 1, "low": 5}, stats.truncnorm(5, np.inf)),
        ({"draw": "lognormal", "median": 4, "sigma": 0.5}, stats.lognorm(0.5, scale=4)),
        (
            {"draw": "lognormal", "mean": np.exp(0.5), "sd": np.sqrt(np.e**2 - np.e)},
            stats.lognorm(1),
        ),
        ({"draw": "poisson", "mean": 0.3}, stats.poisson(0.3)),
        ({"draw": "poisson", "mean": 4000}, stats.poisson(4000)),
        (
            uniform(1, 3, draw="poisson", mean=2),
            stats.rv_discrete(values=([1, 2, 3], [3 / 8, 3 / 8, 2 / 8])),
        ),
    ],
)
def test_each_distribution_has_scipys_quantiles(keys, known):
    quantiles = [q + 1e-12 * (q == 0.5) for q in QUANTILES]  # a tie between two counts
    numbers = [draw_of(keys).number(quantile) for quantile in quantiles]
    assert numbers == pytest.approx(known.ppf(quantiles), rel=1e-6)


def test_runs_draw_independently_from_the_stated_distributions(one_site):
    demand = [{"draw": "lognormal", "median": 4, "sigma": 1}, 7, choice(1, 2, weights=[1, 3])]
    drawn = np.array(
        [m.demand for m in models(one_site({"kind": "demand", "demand": demand}), 600)]
    )
    assert stats.kstest(drawn[:, 0], stats.lognorm(1, scale=4).cdf).pvalue > 0.01
    assert stats.binomtest(int((drawn[:, 2] == 2).sum()), 600, 0.75).pvalue > 0.01
    assert stats.spearmanr(drawn[:, 0], drawn[:, 2]).pvalue > 0.01
    assert set(drawn[:, 1]) == {7}


def test_another_uncertain_key_or_site_changes_no_draw(floods):
    before = floods(demand=uniform(1, 3))
    other = {
        "name": "a",
        "uses": "pumps",
        "model": {"kind": "demand", "demand": {0: uniform(0, 1)}},
    }
    arises = {"rate": 0.3, "lasts": uniform(2, 6)}
    after = floods(other, demand=uniform(1, 3), arises=arises, template={"weight": uniform(1, 2)})
    for run in range(5):
        few, many = (set(Setup(each).of_run(run).draws) for each in (before, after))
        assert few
        assert few < many


def test_a_shared_draw_is_one_quantile_at_every_site(tmp_path):
    (tmp_path / "regions.csv").write_text("name,most\nnorth,3\nsouth,5\n")
    model = SEIR | {"r0": uniform(1, 2, shared="virus"), "uptake": uniform(0, 1)}
    model |= {"latent_days": uniform(1, {"column": "most"}, shared="virus", reverse=True)}
    sites = [{"each": tmp_path / "regions.csv", "uses": "doses", "model": model}]
    clock = {"steps": 2, "period": 2, "horizon": 2}
    scenario = num_ics.Scenario(**clock, resources={"doses": {"supply": 1}}, sites=sites)
    for changed in (scenario, scenario.changed({"seed": 3})):
        for north, south in zip(models(changed, 5), models(changed, 5, 1), strict=True):
            assert north.r0 == south.r0
            assert north.latent_days == pytest.approx(3 - 2 * (north.r0 - 1))
            assert south.latent_days == pytest.approx(5 - 4 * (north.r0 - 1))
            assert north.uptake != south.uptake


def test_a_sheet_of_sites_may_hold_draws_and_rates(tmp_path):
    cell = '"{ 0 = { draw = ""uniform"", low = 1, high = 2 } }"'
    rows = f"name,kind,demand,arises\na,demand,{cell},\nb,demand,{cell},2\n"
    (tmp_path / "sites.csv").write_text(rows)
    keys = {"steps": 4, "period": 2, "horizon": 2, "resources": {"pumps": {"supply": 1}}}
    sites = Setup(num_ics.Scenario(**keys, sites=tmp_path / "sites.csv")).of_run(0).scenario.sites
    assert len(sites) > 2
    assert all(site.name.startswith("b@") for site in sites[2:])
    assert all(1 < site.model.demand["0"] < 2 for site in sites)


def test_a_draw_keeps_the_unit_that_it_is_written_in(one_site, floods):
    for model in models(one_site(SEIR | {"infected": uniform("1%", "2%")}), 3):
        assert 1 < float(model.infected.removesuffix("%")) < 2
    arises = {"rate": 5, "lasts": uniform("12 hours", "3 days")}
    sites = Setup(floods(arises=arises, step_length="12 hours")).of_run(0).scenario.sites[1:]
    assert {site.end - site.start for site in sites} == {1, 2, 3, 4, 5, 6}


def test_a_distribution_can_be_changed_and_each_run_keeps_its_quantile(one_site):
    scenario = one_site(SEIR | {"r0": uniform(1, 2)})
    wider = scenario.changed({"sites.a.model.r0.high": 3})
    for one, other in zip(models(scenario, 3), models(wider, 3), strict=True):
        assert other.r0 - 1 == pytest.approx(2 * (one.r0 - 1))
    assert Setup(scenario.changed({"sites.a.model.r0": 2})).season is None
    assert Setup(one_site(SEIR).changed({"sites.a.model.r0": uniform(1, 2)})).season


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"r0": {"draw": "normal", "mean": 1.5, "sd": 0.5}},
            r'site "a", key `model.r0`: it can draw -1.49.*greater than or equal to 0.*`low`',
        ),
        ({"uptake": choice(0.5, 0.9, 2, 1)}, r"key `model.uptake`: it can draw 2"),
        ({"fatality": {"all": uniform(0, 2)}}, r"key `model.fatality.all`: it can draw 2"),
        ({"r0": uniform(2, 1)}, r"key `model.r0`: `low` is above `high`"),
        ({"r0": uniform(1, uniform(0, 3))}, r"`low` is above `high`"),
        ({"r0": {"draw": "uniform", "low": 1}}, r"key `model.r0`: .*`high`.* missing"),
        ({"r0": uniform(1, 2, hihg=3)}, r"Did you mean `high`"),
        ({"r0": uniform(1, 2, draw="unifrom")}, r"Did you mean `uniform`"),
        ({"r0": uniform(1, "2%")}, r"some of its numbers have a unit"),
        ({"r0": uniform("a", "b")}, r"Give numbers, percentages"),
        ({"r0": uniform(1, 2, draw="pert", mode=3)}, r"`mode` is not between"),
        ({"r0": choice(1, 2, weights=[1])}, r"2 `values` and 1 `weights`"),
        ({"r0": choice()}, r"key `model.r0.values`"),
        ({"r0": {"draw": "lognormal", "median": 1, "sd": 1}}, r"either `median` and `sigma`"),
        ({"r0": {"draw": "lognormal", "median": 1, "sigma": 500}}, r"too large"),
        ({"r0": uniform(50, 60, draw="normal", mean=1, sd=1)}, r"cut off all its values"),
        ({"contacts": choice([[1]], "gone.csv")}, r"it can draw gone.csv.*no file"),
        ({"kind": choice("seir", "demand")}, r"a table with a `kind`"),
        ({"r0": uniform(1, 2), "latent_days": -1}, r"key `model.latent_days`: -1 cannot be used"),
    ],
)
def test_a_draw_that_can_be_invalid_is_refused_on_loading(one_site, keys, message):
    with pytest.raises(num_ics.InputError, match=message):
        one_site(SEIR | keys)


def test_draws_are_tried_together_and_only_where_they_are_allowed(one_site):
    lattice = {"kind": "lattice", "persist": uniform(0.5, 0.9), "suppress": uniform(0.3, 0.6)}
    with pytest.raises(num_ics.InputError, match=r"`persist` draws 0.5 and `suppress` draws 0.6"):
        one_site(lattice)
    one_site(lattice | {key: lattice[key] | {"shared": "x"} for key in ("persist", "suppress")})
    with pytest.raises(num_ics.InputError, match="Add whole = true"):
        one_site({"kind": "lattice", "fire_size": uniform(2, 5)})
    for key in ("priority", "floor", "start"):
        with pytest.raises(num_ics.InputError, match=f"key `{key}.*it cannot be drawn"):
            one_site(SEIR, **{key: uniform(1, 2)})
    with pytest.raises(num_ics.InputError, match="key `weight`: it can draw -1"):
        one_site(SEIR, weight=uniform(-1, 2))


@pytest.fixture
def forest(tmp_path):
    """A scenario file beside its maps. Water, which cannot burn, fills the first two columns."""
    folder = tmp_path / "forest"
    folder.mkdir()
    for name, code in (("wet", 3), ("dry", 1)):
        (folder / f"{name}.csv").write_text(f"5,5,{code},{code},{code},{code}\n" * 4)
    (folder / "chance.csv").write_text("9,0,0,0,0,0\n0,0,1,0,0,0\n0,0,0,0,0,3\n0,0,0,0,0,0\n")
    (folder / "scenario.toml").write_text("""
        steps = 4
        period = 2
        horizon = 2
        resources.crews = { supply = 1, whole = true }
        [[sites]]
        name = "fire"
        uses = "crews"
        arises = 1
        [sites.model]
        kind = "wildfire"
        vegetation = { draw = "choice", values = ["wet.csv", { file = "dry.csv" }] }
        outbreak = { draw = "place" }
    """)
    return folder


def outbreaks(scenario):
    sites = Setup(scenario.changed({"sites.fire.arises": 120})).of_run(0).scenario.sites
    return [site.model.outbreak for site in sites[1:]]


@pytest.mark.parametrize("kind", ["wildfire", "spread"])
def test_a_place_is_drawn_evenly_on_ground_that_can_burn(forest, kind):
    scenario = num_ics.load(forest).changed({"sites.fire.model.kind": kind})
    counts = Counter(outbreaks(scenario.changed({"sites.fire.solver": {"kind": "none"}})))
    assert counts.keys() == {((row, column),) for row in range(4) for column in range(2, 6)}
    assert stats.chisquare([*counts.values()]).pvalue > 0.01


def test_a_place_follows_its_likelihood_and_takes_in_its_nearest_cells(forest):
    place = {"draw": "place", "likelihood": forest / "chance.csv", "cells": 4}
    found = outbreaks(num_ics.load(forest).changed({"sites.fire.model.outbreak": place}))
    counts = Counter(frozenset(cells) for cells in found)
    east = frozenset({(2, 5), (1, 5), (3, 5), (2, 4)})
    assert counts.keys() == {east, frozenset({(1, 2), (0, 2), (2, 2), (1, 3)})}
    assert stats.binomtest(counts[east], len(found), 0.75).pvalue > 0.01


def test_incidents_on_a_generated_map_share_it_and_never_start_in_its_lakes(floods):
    model = {"kind": "wildfire", "size": [8, 8], "outbreak": [{"draw": "place"}] * 2}
    keys = {"template": {"model": model}, "pumps": {"supply": 1, "whole": True}}
    template, *fires = Setup(floods(arises=3, **keys)).of_run(0).agents
    ground = template.simulation.landscape.ground.factor
    assert not ground.all()
    assert all((fire.simulation.landscape.ground.factor == ground).all() for fire in fires)
    assert any(len({*fire.simulation.landscape.outbreak}) == 2 for fire in fires)


def test_incidents_hold_a_large_map_once_and_keep_what_differs(floods):
    model = {"kind": "wildfire", "size": [100, 100], "ignite": uniform(0.1, 0.3)}
    keys = {"template": {"model": model}, "pumps": {"supply": 1, "whole": True}, "steps": 1}
    season = Setup(floods(arises=5, **keys)).of_run(0)
    one, other = (agent.simulation.landscape for agent in season.agents[-2:])
    assert one.ground.factor is other.ground.factor
    assert one.still.cost is other.still.cost
    ratio = season.draws[-3].value / season.draws[-1].value
    assert np.allclose(one.still.calm, ratio * other.still.calm)


def test_a_place_needs_ground(forest, one_site):
    (forest / "chance.csv").write_text("1,1,0,0,0,0\n" * 4)
    changes = {"sites.fire.model.outbreak.likelihood": forest / "chance.csv"}
    with pytest.raises(num_ics.InputError, match=r"key `model.outbreak`: no cell that can burn"):
        Setup(num_ics.load(forest).changed(changes))
    with pytest.raises(num_ics.InputError, match="does not say where its ground is"):
        Setup(one_site({"kind": "lattice", "cost": {"draw": "place"}}))


def test_a_study_finds_a_bad_file_among_the_choices_before_any_run(forest, tmp_path):
    (forest / "wet.csv").write_text("77,77\n77,77\n")
    scenario = num_ics.load(forest).changed({"sites.fire.model.vegetation.weights": [1e-9, 1]})
    with pytest.raises(num_ics.InputError, match=r'site "fire".*wet.csv.*77'):
        num_ics.study(scenario, tmp_path / "out", runs=2, backend="local")
    assert not (tmp_path / "out").exists()


def test_a_study_reads_each_map_once_and_builds_only_what_is_drawn(forest, monkeypatch):
    read, built = Counter(), Counter()

    def counting(owner, name, counts, label):
        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: counts.update([label(*a)]) or call(*a))

    counting(reader, "_read_file", read, lambda source, *_: source.file.name)
    counting(num_ics.scenario.agents, "build", built, lambda *given: given[2].site)
    scenario = num_ics.load(forest)
    town = {"name": "town", "uses": "crews", "model": {"kind": "demand", "demand": {0: 1}}}
    scenario = scenario.changed({"sites": [*scenario.sites, town]})
    Setup(scenario).check_draws()
    checks = built["fire"]
    read.clear()
    built.clear()
    keys = {"runs": 4, "supply": [0, 1], "compare": ["equal", "need"], "backend": "local"}
    incidents = (num_ics.study(scenario, **keys).draws["key"] == "start").sum()
    assert read == {"wet.csv": 1, "dry.csv": 1}
    assert built == {"town": 1, "fire": checks + incidents}


def test_a_node_that_lacks_the_files_draws_the_same_season(forest):
    (forest / "rates.csv").write_text("step,rate\n0,0\n2,3\n")
    changes = {"sites.fire.model.outbreak.likelihood": forest / "chance.csv"}
    changes |= {"sites.fire.arises": {"rate": forest / "rates.csv"}}
    setup = Setup(num_ics.load(forest).changed(changes))
    sent, here = pickle.dumps(setup), setup.of_run(1)
    shutil.rmtree(forest)
    there = pickle.loads(sent).of_run(1)
    assert len(here.sites) > 2
    assert there.draws == here.draws


def test_the_record_keeps_the_draws_and_the_hash_of_every_choice(forest, tmp_path):
    keys = {"allocator": "need", "backend": "local"}
    num_ics.run(forest, tmp_path / "out", **keys)
    model = num_ics.load_result(tmp_path / "out").record["scenario"]["sites"][0]["model"]
    assert model["outbreak"] == {"draw": "place"}
    assert model["vegetation"]["values"][0]["file"] == "wet.csv"
    (forest / "dry.csv").write_text("5,5,2,2,2,2\n" * 4)
    with pytest.raises(num_ics.InputError, match=r"dry.csv\) has changed"):
        num_ics.run(forest, tmp_path / "out", resume=True, **keys)


class Spill(num_ics.plugins.ModelSettings):
    at: list[tuple[int, int]]
    depth: dict[str, float]


def test_a_plug_in_has_draws_and_places(monkeypatch, one_site, leak):
    shore = np.array([[0, 0, 0], [0, 0, 1]])
    kind = num_ics.plugins.Hazard(Spill, lambda m, *_: leak(m.depth["x"]), ground=lambda *_: shore)
    point = type("Point", (), {"load": lambda: kind, "dist": None})
    monkeypatch.setitem(registry.BUILT_IN, "spill", point)
    model = {"kind": "spill", "at": {"draw": "place"}, "depth": {"x": uniform(3, 6)}}
    run = num_ics.run(one_site(model), backend="local")
    drawn = run.draws.set_index("key")["value"]
    assert (drawn["model.at.row"], drawn["model.at.column"]) == (1, 2)
    assert run.loss == pytest.approx(2 * drawn["model.depth.x"] / 3)
