import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.stats import poisson

import num_ics
from coordinator.errors import InputError
from sites.hazards.epidemic import training
from sites.hazards.epidemic.settings import Epidemic

PEOPLE = {"80+": 6, "0-9": 12, "10-19": 12, "20-39": 26, "40-59": 26, "60-79": 18}
FATALITY = {"0-19": 0.0001, "20-39": 0.004, "40-59": 0.03, "60-79": 0.2, "80+": 0.5}
LINE = [[1, 2], [2, 3], [3, 4]]


def orders(site, doses=0):
    return site.orders(site.start(0), np.array([doses]), 0)


def groups_served(site):
    return [action["group"] for action in orders(site, 1000)["actions"]]


@pytest.mark.parametrize("mean", [0.01, 3, 14, 400])
@pytest.mark.parametrize("fatality", [0, 1e-9, 0.05, 0.999, 1])
def test_a_fatality_is_the_share_of_infections_that_kill(build, fatality, mean):
    site = build(population={"elderly": 1}, fatality=fatality, recovery_time=mean)
    steps, death = np.arange(2000), site.town.death[2]
    survival = (1 - death) ** np.maximum(steps, 1)
    assert poisson.pmf(steps, mean) @ (1 - survival) == pytest.approx(fatality, rel=1e-5, abs=0)
    assert orders(site)["fatality"] == {"elderly": pytest.approx(fatality, rel=1e-9, abs=0)}


def test_five_percent_of_the_infected_die(build):
    site = build(population={"elderly": 300}, infected=300, fatality={"elderly": 0.05})
    deaths, _ = site.roll_out(site.start(0), np.zeros((1, 1)), np.arange(400), 60, 1.0)
    assert deaths.mean() == pytest.approx(15, abs=0.6)


def test_bands_that_match_the_built_in_groups_give_the_same_town(build, caplog):
    own = build("risk", population={"65+": 30, "<18": 20, "18-64": 50}, mean_degree=8.24)
    np.testing.assert_equal(own.town, build("risk").town)
    assert "built-in chances of death" in caplog.text


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_each_band_has_its_people_its_fatality_and_its_place(build, form, caplog):
    site = build(population=form(PEOPLE), fatality=form(FATALITY))
    assert dict(zip(site.roster.groups, np.bincount(site.town.group), strict=True)) == PEOPLE
    expected = {"0-9": 0.0001, "10-19": 0.0001} | dict(list(FATALITY.items())[1:])
    assert orders(site)["fatality"] == pytest.approx(expected)
    built_in = build(population={"teen": 24, "adult": 52, "elderly": 24})
    assert np.array_equal(site.town.neighbour, built_in.town.neighbour)
    assert not caplog.text


def test_oldest_first_goes_by_the_bands_ages(build):
    table = {"fatality": {"0-9": 0.3, "10-59": 0.001, "60+": 0.1}, "infected": 0}
    site = build("oldest-first", population=PEOPLE, **table)
    assert list(dict.fromkeys(groups_served(site))) == sorted(PEOPLE, reverse=True)
    site = build("oldest-first", contacts=LINE, people={1: 5, 2: 70, 3: 30, 4: 80}, **table)
    assert groups_served(site) == ["60+", "60+", "10-59", "0-9"]


def test_one_fatality_serves_any_named_groups(build):
    site = build(contacts=LINE, people={1: "nurse", 2: "Resident"}, fatality=0.02)
    assert orders(site)["fatality"] == pytest.approx(
        dict.fromkeys(["nurse", "resident", "adult"], 0.02)
    )


def test_the_ranking_solvers_beat_oldest_first_with_other_bands(build):
    deaths = {}
    for solver in ("risk", "ppo", "oldest-first", "random"):
        site = build(solver, population=PEOPLE, fatality=FATALITY, infected=5, efficacy=0.9)
        deaths[solver] = site.forecast(site.start(1), np.ones((1, 1)), np.arange(400), 50, 1).mean()
    assert max(deaths["risk"], deaths["ppo"]) < 0.9 * deaths["oldest-first"]
    assert deaths["oldest-first"] < 0.9 * deaths["random"]


def test_training_varies_a_town_within_its_own_bands(monkeypatch):
    monkeypatch.setattr(training, "_TOWNS", 12)
    model = Epidemic(population=PEOPLE, fatality=FATALITY, infected=0, importation=0.2)
    towns = training._training_towns(model, 1)
    assert {(site.roster.groups, site.people) for site in towns} == {(tuple(sorted(PEOPLE)), 100)}
    assert len({site.town.group.tobytes() for site in towns}) == 12


def test_a_group_that_fatality_leaves_out_is_pointed_out(build, caplog):
    build(fatality={"teen": 0.0001, "elderly": 0.05})
    assert 'leaves out "adult", where a built-in chance of death kills 13.1%' in caplog.text
    caplog.clear()
    build(fatality={"teen": 0.0001, "elderly": 0.05}, death={"adult": 0.001})
    assert not caplog.text


def test_the_built_in_fatality_is_shown_without_a_warning(build, caplog):
    site = build()
    assert "1.39% (teen), 13.1% (adult), 75.3% (elderly)" in orders(site)["notes"][0]
    assert "75.3% (elderly)" in site.picture(site.start(0)).title
    assert "notes" not in orders(build(fatality=0.01))
    assert not caplog.text


@pytest.mark.parametrize("example", ["demo", "five-towns"])
def test_the_bundled_towns_state_their_chances_and_so_get_no_note(build, example):
    towns = [site.model for site in num_ics.load(example).sites if site.model.kind == "epidemic"]
    assert towns
    for town in towns:
        given = orders(build(**town.model_dump(exclude_unset=True)))
        assert given["fatality"]["elderly"] == pytest.approx(0.753, abs=1e-3)
        assert "notes" not in given


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"population": {"0-17": 5, "adult": 5}}, '"adult" is no age band'),
        ({"population": {"0-17": 5, "10-30": 5}}, '`population` has "0-17" and "10-30", which'),
        ({"population": {"0-17": 0}}, "from 1 to"),
        ({"population": {"0-17": 2.5}}, "valid integer"),
        ({"population": PEOPLE, "fatality": {"0-64": 0.1, "65+": 0.2}}, '"60-79", with no chance'),
        ({"population": PEOPLE, "fatality": {"old": 0.1}}, '`fatality` has "old", which is no age'),
        ({"population": PEOPLE, "fatality": {"0+": 0.1, "9+": 0.2}}, "`fatality` has.*overlap"),
        ({"fatality": FATALITY}, "write `population` in age bands"),
        ({"fatality": {"adult": 0.1}, "death": {"Adult": 0.2}}, '"adult" has both'),
        ({"fatality": 0.1, "death": {"teen": 0.2}}, '"teen" has both'),
        ({"fatality": 5}, "less than or equal to 1"),
        ({"efficacy": 70}, "less than or equal to 1"),
        ({"contacts": LINE, "fatality": {"eldery": 0.2}}, "`fatality` has.*Did you mean"),
        ({"contacts": LINE, "people": {1: 9}, "fatality": {"80+": 0.1}}, "age under `fatality`"),
    ],
)
def test_bad_bands_and_shares_are_refused_with_the_cause(build, table, message):
    with pytest.raises((InputError, ValidationError), match=message):
        build(**table)
