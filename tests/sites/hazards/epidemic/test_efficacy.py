import numpy as np
import pytest

import num_ics
from sites.hazards.epidemic.environment import Vaccinations
from sites.hazards.epidemic.model import INFECTED, VACCINATED

KEYS = np.arange(20_000)


def test_a_dose_protects_all_or_nothing(build):
    """However long the exposure, only the share whose dose failed can be infected."""
    star = [["case", person] for person in range(4000)]
    table = {"transmission": 0.2, "death": {"adult": 0}, "recovery_time": 500, "efficacy": 0.7}
    site = build("random", contacts=star, infected=["case"], **table)
    state = site.start(0)
    for t in range(1, 30):
        state = site.step(state, np.array([4000]), t).state
        assert (site.need(state) - 1) / 4000 == pytest.approx(0.3 * (1 - 0.8**t), abs=0.02)


def test_the_state_does_not_tell_whose_dose_failed(build):
    star = [["case", person] for person in range(50)]
    site = build("random", contacts=star, infected=["case"], transmission=0.5, efficacy=0.6)
    state = site.step(site.start(0), np.array([50]), 1).state
    escaped = state["unprotected"][state["status"] == VACCINATED]
    assert 25 < len(escaped) < 50
    assert escaped == pytest.approx(0.4 * 0.5 / (0.6 + 0.4 * 0.5))


@pytest.mark.parametrize("solver", ["risk", "ppo", "random"])
def test_a_vaccine_that_never_works_changes_no_death(build, solver):
    useless, idle = build(solver, efficacy=0), build("none")
    deaths = [s.forecast(s.start(1), np.array([[2]]), KEYS[:30], 40, 1.0) for s in (useless, idle)]
    assert deaths[0] == pytest.approx(deaths[1])


def test_nobody_gets_a_second_dose(build):
    site = build("risk", efficacy=0.2)
    spent = site.forecast_schedules(site.start(1), np.full((1, 9, 1), 60.0), KEYS[:9], 1).spent
    assert 90 < spent.sum(axis=2).max() <= 95


def test_those_who_are_seen_to_be_vaccinated_may_be_infected(build):
    table = {"contacts": [["a", "b"]], "infected": ["a"], "transmission": 1, "efficacy": 0.75}
    site = build(**table)
    state = site.observe(site.start(0), {"vaccinated": ["b"]})
    ill = [site.step(state, np.zeros(1), key).state["status"][1] == INFECTED for key in range(1500)]
    assert np.mean(ill) == pytest.approx(0.25, abs=0.035)


def test_an_observation_keeps_what_is_known_of_earlier_doses(build):
    site = build("risk", efficacy=0.5)
    state = site.step(site.start(1), np.array([20]), 0).state
    assert len(np.unique(state["unprotected"])) > 2
    seen = {"vaccinated": int(site.counts(state)["vaccinated"])}
    np.testing.assert_equal(site.observe(state, seen), state)


@pytest.mark.parametrize("table", [{"efficacy": 0.5}, {"efficacy": 0.5, "importation": 0.3}])
def test_training_rewards_count_the_infections_of_the_vaccinated(build, table):
    site = build("oldest-first", population={"adult": 12}, infected=[3, 9], **table)
    episodes, total, playing = Vaccinations([site], [12], 300), np.zeros(300), 60
    for move in range(12 * playing):  # everyone is vaccinated in the first step
        total += episodes.act(np.full(300, move % 12))[0]
    deaths = site.forecast(site.start(0), np.array([[12]]), KEYS[:4000], playing, 1.0).mean()
    assert (2 - total.mean()) * site.town.worst == pytest.approx(deaths, rel=0.12)


def test_every_new_key_keeps_the_contract():
    model = {"kind": "epidemic", "population": {"0-39": 30, "40+": 30}, "infected": 4}
    model |= {"fatality": {"0-39": 0.1, "40+": 0.6}, "efficacy": 0.6, "importation": 0.5}
    num_ics.check_simulation(model, solver={"kind": "ppo"})
