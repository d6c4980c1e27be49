"""Infection between sites, beside closed forms and a model of all the sites together."""

import numpy as np
import pytest

import num_ics
from num_ics.engine import checkpoint
from num_ics.scenario.setup import Setup

DISEASE = {"kind": "seir", "latent_days": 2, "infectious_days": 4, "loss": "infections"}


def country(*models, mixing, supply=0, steps=300, **keys):
    sites = [
        {"name": name, "uses": "doses", "model": m if not isinstance(m, dict) else DISEASE | m}
        for name, m in zip("abc", models, strict=False)
    ]
    clock = {"steps": steps, "period": steps, "horizon": steps}
    resources = {"doses": {"supply": supply}}
    return num_ics.Scenario(
        **clock | {"resources": resources, "sites": sites, "mixing": mixing} | keys
    )


def losses(result):
    return result.losses.groupby("site")["loss"].sum().to_numpy()


@pytest.mark.parametrize("groups", [{"all": 2e5}, {"young": 1.5e5, "old": 5e4}])
def test_coupled_regions_end_at_the_final_size(run, groups):
    """The second region cannot keep an outbreak going alone, and may have other groups."""
    r0, shares = (
        np.array([2.5, 0.9, 1.6]),
        np.array([[0.9, 0.1, 0], [0.3, 0.7, 0], [0, 0.05, 0.95]]),
    )
    sizes = np.array([*groups.values()])
    alike = {"population": groups, "contacts": [sizes.tolist()] * len(groups) / sizes.sum()}
    alike["contacts"] = alike["contacts"].tolist()
    models = [{"population": 1e6, "infected": 10}, alike, {"population": 5e5}]
    mixing = {"a": {"b": 0.1}, "b": {"a": 0.3}, "c": {"b": 0.05}}
    scenario = country(*(m | {"r0": r} for m, r in zip(models, r0, strict=True)), mixing=mixing)
    attacked = np.ones(3)
    for _ in range(500):
        attacked = -np.expm1(-r0 * (shares @ attacked))
    found = losses(run(scenario, allocator="equal")) / [1e6, 2e5, 5e5]
    assert found == pytest.approx(attacked, rel=0.005)


class Source(num_ics.MixingSimulation):
    """Linear: a dose takes a thousandth off its share for a step. It loses what it meets."""

    stochastic = False

    def __init__(self, share, harm=0.0):
        self.share, self.harm = share, harm

    def start(self, key):
        return {"share": np.array([self.share])}

    def infectious_share(self, state):
        return state["share"]

    def step_among(self, state, award, key, home, infectious):
        after = {"share": np.maximum(self.share - award / 1000, 0)}
        return num_ics.Step(after, self.harm * (home * state["share"][0] + infectious[0]), award)

    def need(self, state):
        return state["share"][0]


@pytest.mark.parametrize("bids", ["constant", "schedule"])
@pytest.mark.parametrize(("discount", "weight", "priority"), [(1, 1, 1), (0.5, 3, 7)])
def test_a_dose_is_worth_what_it_saves_elsewhere(bids, discount, weight, priority):
    scenario = country(
        *(Source(0.5), Source(0.0, harm=8000), Source(0.5, harm=1000)),
        **{"mixing": {"b": {"a": 0.25}}, "supply": 10, "steps": 4, "discount": discount},
        market={"bids": bids},
    ).changed({"sites.b.weight": weight, "sites.a.weight": 5, "sites.a.priority": priority})
    plan = num_ics.plan(scenario, progress=False)
    assert plan.allocations["amount"].tolist() == pytest.approx([10, 0, 0])
    saved = 10 * weight * 8000 * 0.25 / 1000 * sum(discount**t for t in (1, 2, 3))
    assert plan.explanations["gain"][0] == pytest.approx(saved / priority)


def test_the_reported_loss_has_no_charges_and_a_closed_site_passes_nothing_on(run):
    scenario = country(Source(0.5), Source(0.0, harm=8), mixing={"b": {"a": 0.25}}, steps=6)
    result = run(scenario.changed({"sites.a.start": 1, "sites.a.end": 4}))
    assert result.losses.query("site == 'b'")["loss"].tolist() == [0, 1, 1, 1, 0, 0]
    assert result.loss == 3


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_a_site_with_no_cases_bids_only_if_cases_can_reach_it(bids):
    models = {"population": 1e5, "r0": 2, "infected": 50}, *[{"population": 1e5, "r0": 2}] * 2
    scenario = country(*models, mixing={"b": {"a": 0.05}}, supply=900, steps=80)
    scenario = scenario.changed({"market.bids": bids, "sites.a.cap": 0})
    assert num_ics.plan(scenario, progress=False).allocations["amount"].tolist() == [0, 900, 0]


def test_the_harm_by_differences_is_that_of_the_models_gradient():
    model = DISEASE | {"population": 1e5, "r0": 1.8, "infected": 5}
    scenario = country(model, model, mixing={"b": {"a": 0.1}})
    site = Setup(scenario).agents[0].simulation
    outside = num_ics.Outside(0.9, np.geomspace(1e-6, 1e-3, 40)[:, None], np.full((40, 1), 500.0))
    arguments = site.start(0), np.full((40, 1), 100.0), np.zeros(1, np.int64), 0.99, outside
    exact, rough = site.exchange(*arguments), num_ics.MixingSimulation.exchange(site, *arguments)
    assert rough.infectious == pytest.approx(exact.infectious)
    by_stretch = [(e.harm * outside.infectious).reshape(8, 5).sum(axis=1) for e in (exact, rough)]
    assert by_stretch[1] == pytest.approx(by_stretch[0], rel=0.01)


def test_the_market_comes_near_a_central_optimiser_and_resumes(
    script, run, assert_same, tmp_path, monkeypatch
):
    problem = script("benchmarks/country.py")
    case = problem["instance"](4, 3)
    none, best = problem["optimum"](*case, days=168, useful=6)
    scenario = problem["scenario_of"](*case, days=168)
    assert run(scenario.changed({"sites.*.cap": 0}), allocator="equal").loss == pytest.approx(
        none, rel=1e-3
    )
    result = run(scenario)
    assert (none - result.loss) / (none - best) > 0.97

    def save_then_stop(folder, state, periods, save=checkpoint.save):
        save(folder, state, periods)
        if periods == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "save", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path / "out")
    assert_same(run(scenario, out=tmp_path / "out", resume=True), result)


def test_a_site_that_cannot_mix_is_named(leak, run):
    with pytest.raises(num_ics.InputError, match='`mixing`: site "b" cannot pass infection on'):
        run(country(Source(0.5), leak(3), mixing={"b": {"a": 0.1}}))


def test_an_impossible_share_is_refused(run):
    with pytest.raises(num_ics.SiteError, match="not a share from 0 to 1"):
        run(country(Source(40.0), Source(0.0), mixing={"b": {"a": 0.1}}))
