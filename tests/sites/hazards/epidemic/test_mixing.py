import numpy as np
import pytest

import num_ics
from sites.hazards.epidemic.model import INFECTED, VACCINATED
from sites.hazards.epidemic.settings import Epidemic
from sites.keys import fold
from sites.mixing import Outside

KEYS = np.arange(4000)
NO_CHARGE = np.zeros((0, 1))


def column(*values):
    return np.array(values, float)[:, None]


def steady(infectious, home=0.9):
    return Outside(home, column(infectious), NO_CHARGE)


def by_steps(site, state, schedule, key, discount, outside):
    """The loss with its charges, the pending loss, the doses and the infectious shares."""
    loss, spent, shares = 0.0, [], []
    for t, award in enumerate(schedule):
        shares.append(site.infectious_share(state))
        loss += outside.charge[t] @ shares[-1] if t < len(outside.charge) else 0
        met = outside.infectious[min(t, len(outside.infectious) - 1)]
        state, deaths, used = site.step_among(state, award, fold(key, t), outside.home, met)
        loss += discount**t * deaths
        spent.append(used)
    return loss, discount ** len(schedule) * site.pending_loss(state), spent, shares


def test_a_person_meets_the_graph_at_home_and_the_infectious_share_elsewhere(build):
    """Each of 5,000 people has three contacts with a case and one with somebody well."""
    pairs = [[k, other, weight] for k in range(5000) for other, weight in (("a", 3), ("b", 1))]
    site = build(contacts=pairs, infected=["a"], transmission=0.2, importation=500)
    after = site.step_among(site.start(0), np.zeros(1), 1, 0.6, np.array([0.4 * 0.25])).state
    escapes = 0.8 ** (0.6 * 3 + 0.4 * 0.25 * 4) * np.exp(-500 / 5002)
    assert site.group_sizes() == {"all": 5002}
    assert site.infectious_share(after) == pytest.approx([1 - escapes], abs=0.02)


def test_importation_is_the_mean_number_of_cases_in_a_step(build):
    site = build(population={"adult": 5000}, infected=0, importation=2.5)
    cases = [site.need(site.step(site.start(0), np.zeros(1), key).state) for key in range(400)]
    assert (np.mean(cases), np.var(cases)) == pytest.approx((2.5, 2.5), rel=0.15)


@pytest.mark.parametrize("solver", Epidemic.solvers)
def test_with_everyone_at_home_the_numbers_are_those_of_a_town_alone(build, solver):
    site, schedules = build(solver), np.arange(60.0).reshape(3, 20, 1) % 4
    given = site.start(1), schedules, KEYS[:20], 0.98
    alone = site.forecast_schedules(*given)
    np.testing.assert_equal(site.forecast_among(*given, steady(0, home=1)), alone)


@pytest.mark.parametrize("solver", Epidemic.solvers)
@pytest.mark.parametrize("table", [{}, {"efficacy": 0.4}, {"efficacy": 0.8, "importation": 0.1}])
@pytest.mark.parametrize("met", [(0, 0.05, 0, 0, 0.1, 0), (0.03, 0, 0.01)])
def test_look_ahead_among_others_equals_stepping(build, solver, table, met):
    site, outside = build(solver, **table), Outside(0.8, column(*met), column(3, 0, 2, 5))
    state = site.step(site.start(2), np.array([15]), 0).state
    schedules = np.random.default_rng(0).integers(4, size=(2, 25, 1)).astype(float)
    forecast = site.forecast_among(state, schedules, KEYS[:3], 0.97, outside)
    shares = np.zeros((3, 25, 1))
    for row, key in np.ndindex(2, 3):
        *parts, shares[key] = by_steps(site, state, schedules[row], key, 0.97, outside)
        assert (forecast.loss[row, key], forecast.pending[row, key]) == pytest.approx(parts[:2])
        ill = shares[key, :, 0] > 0
        assert np.array_equal(forecast.spent[row, key][ill], np.array(parts[2])[ill])
    passed = site.exchange(state, schedules[1], KEYS[:3], 0.97, outside).infectious
    assert passed == pytest.approx(shares.mean(axis=0))


@pytest.mark.parametrize("table", [{}, {"efficacy": 0.5, "importation": 0.2}])
def test_mesa_takes_the_same_course_among_others(build, table):
    rng = np.random.default_rng(0)
    rows = [[*rng.integers(80, size=2), rng.exponential(2)] for _ in range(300)]
    table = table | {"contacts": rows, "infected": 2}
    compiled, mesa = (build("risk", engine=engine, **table) for engine in ("compiled", "mesa"))
    ours, theirs, failures = compiled.start(3), mesa.start(3), 0
    for t in range(40):
        given = np.ones(1), fold(5, t), 0.7, np.array([0.02 * (t % 3)])
        dosed = ours["status"] == VACCINATED
        ours, theirs = (
            compiled.step_among(ours, *given).state,
            mesa.step_among(theirs, *given).state,
        )
        np.testing.assert_equal(ours, theirs)
        failures += np.count_nonzero(ours["status"][dosed] == INFECTED)
    assert compiled.counts(ours)["recovered"] > 5
    assert (failures > 0) == ("efficacy" in table)


def test_the_harm_to_people_who_pass_nothing_on_has_a_closed_form(build):
    """With no contact at home, a person is infected by step t with 1 − exp(−hazard × Σ shares)."""
    ring = [[k, (k + 1) % 40] for k in range(40)]
    table = {"transmission": 0.3, "infected": 0, "fatality": 0.2, "efficacy": 0.25}
    site = build("random", contacts=ring, **table)
    hazard, doses = -2 * np.log(0.7), column(40, *[0] * 29)
    harm = site.exchange(site.start(0), doses, KEYS[:1500], 1.0, steady(0.04, home=0)).harm
    expected = 40 * 0.75 * 0.2 * hazard * np.exp(-hazard * 0.04 * 30)
    assert harm[:, 0] == pytest.approx(np.full(30, expected), rel=0.1)


@pytest.mark.parametrize("cases", [0, 5])
def test_the_harm_is_the_slope_of_the_look_ahead(build, cases):
    site, doses = build("oldest-first", infected=cases, efficacy=0.7), np.ones((20, 1))
    state, outside = site.start(1), Outside(0.9, np.zeros((20, 1)), np.full((20, 1), 2.0))
    harm = site.exchange(state, doses, KEYS[:1500], 0.97, outside).harm
    for steps in (slice(0, 5), slice(5, 20)):
        more = np.zeros((20, 1))
        more[steps] = 0.04 / len(more[steps]) / (1 if cases else 4)
        before, after = (
            sum(site.forecast_among(state, doses[None], KEYS, 0.97, each)[:2]).mean()
            for each in (outside, outside._replace(infectious=more))
        )
        assert (harm * more).sum() == pytest.approx(after - before, rel=0.15)


def test_a_town_with_no_cases_gives_its_doses_sensibly(build):
    deaths = {}
    for solver in Epidemic.solvers:
        site = build(solver, infected=0)
        forecast = site.forecast_among(
            site.start(0), np.ones((1, 50, 1)), KEYS[:200], 1, steady(0.01)
        )
        deaths[solver] = (forecast.loss + forecast.pending).mean()
    assert max(deaths["risk"], deaths["ppo"]) < 0.85 * deaths["oldest-first"]
    assert deaths["oldest-first"] < deaths["random"] < deaths["none"]


def test_orders_are_what_the_step_among_others_does(build):
    site, award, outside = build("risk", infected=1), np.array([12]), steady(0.05)
    state = site.prepare_among(site.start(1), award[None], outside)
    ordered = {int(action["person"]) for action in site.orders(state, award, 3)["actions"]}
    after = site.step_among(state, award, 3, outside.home, outside.infectious[0]).state
    assert ordered == {*np.flatnonzero(after["status"] == VACCINATED)}
    assert site.orders(state, award, 3) != site.orders(site.start(1), award, 3)


@pytest.mark.parametrize("bids", ["constant", "schedule"])
@pytest.mark.parametrize("importation", [0, 0.1])
def test_a_town_with_no_cases_gets_spare_doses_only_if_cases_can_arrive(bids, importation):
    model = {"kind": "epidemic", "population": {"adult": 20, "elderly": 80}, "infected": 0}
    sites = [{"name": "town", "uses": "doses", "model": model | {"importation": importation}}]
    timing = {"steps": 10, "period": 5, "horizon": 10, "market": {"bids": bids}}
    resources = {"doses": {"supply": 20, "whole": True}}
    plan = num_ics.plan(
        num_ics.Scenario(**timing, resources=resources, sites=sites), backend="local"
    )
    orders = plan.sites["town"]
    assert len(orders["actions"]) >= 10 if importation else not orders["actions"]
    assert any("`importation`" in note for note in orders["notes"]) == (not importation)


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_in_a_run_cases_cross_over_and_the_town_that_had_none_bids(bids):
    def town(name, cases, engine):
        model = {"kind": "epidemic", "population": {"adult": 30, "elderly": 30}, "infected": cases}
        return {"name": name, "uses": "doses", "model": model | {"engine": engine, "efficacy": 0.8}}

    def run(supply, engine="compiled"):
        scenario = num_ics.Scenario(
            **{"steps": 15, "period": 15, "horizon": 15, "market": {"bids": bids}},
            resources={"doses": {"supply": supply, "whole": True}},
            sites=[town("sick", 30, engine), town("well", 0, engine)],
            mixing={"well": {"sick": 0.3}},
        )
        return num_ics.run(scenario, backend="local")

    idle, served = run(0), run(8)
    deaths = [each.losses.groupby("site")["loss"].sum()["well"] for each in (idle, served)]
    assert deaths[0] > deaths[1]
    assert served.allocations.set_index("site")["amount"]["well"] > 0
    assert run(8, "mesa").counts.equals(served.counts)
