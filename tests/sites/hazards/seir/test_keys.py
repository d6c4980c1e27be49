import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.scenario.setup import Setup
from sites.hazards.seir.model import INFECTED, VACCINATED


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contacts": np.ones((3, 3))}, "3 rows, and `population` has 4 groups"),
        ({"contacts": [[1] * 4, [1] * 3, [1] * 4, [1] * 4]}, 'row for "20-49" has a length of 3'),
        ({"contacts": None}, "`model.contacts`: it is missing"),
        ({"contacts": np.zeros((4, 4))}, "no infection can keep spreading"),
        ({"fatality": None}, "`fatality` is missing"),
        ({"fatality": {}}, '`model.fatality`: there is nothing for "0-19"'),
        ({"population": pd.Series([5, 6], ["70+", "70+"])}, '"70\\+" is there 2 times'),
        ({"infected": pd.Series([5, 6], ["70+", "70+"])}, '"70\\+" is there 2 times'),
        ({"infected": "60%", "immune": "50%"}, 'in the group "0-19", which has 220,000'),
        ({"infected": "150%"}, '"150%" is not a share'),
        ({"daily_limit": "120%"}, '"120%" is not a share'),
        ({"latent_days": 0}, "`model.latent_days`.*0.01"),
        ({"transmission": 0.3}, "never changes is set by `r0`"),
        ({"transmission": {"2021-03-01": 0.5}}, "`model.transmission`.*has no calendar"),
        ({"transmission": {5: -1}}, "model.transmission"),
        ({"uncertainty": {"efficacy": 0.2}}, "`efficacy` could reach 1.08"),
        ({"uncertainty": {"uptake": 0.2}}, "`uptake` is not a key here"),
        ({"chance": True, "doses": {"whole": False}}, "Set `whole = true`"),
        ({"solver": {"kind": "priority", "groups": ["70"]}}, "Did you mean `70\\+`"),
        ({"solver": {"kind": "priority", "groups": [["70+"], ["70+"]]}}, "more than once"),
        ({"solver": "priority"}, "groups.*missing"),
        ({"top": {"step_length": "9000 weeks"}}, "steps of integration"),
        ({"site": {"observed": {"infected": 2e6}}}, "would come to .* Lower the counts"),
        ({"site": {"observed": {"vaccinated": {"70+": 2e5}}}}, "the vaccinated would come to"),
        ({"site": {"observed": {"dead": {"old": 2}}}}, '"old" is not a group'),
    ],
)
def test_a_wrong_key_is_named_with_its_remedy(scenario, keys, message):
    with pytest.raises(num_ics.InputError, match=f'site "region".*{message}'):
        Setup(scenario(**keys))


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,1\n9,-2", "line 3: -2 cannot multiply"), ("4,1\n4,2", "line 3: .* same time as line 2")],
)
def test_a_wrong_row_of_transmission_is_named(scenario, tmp_path, rows, message):
    (tmp_path / "levels.csv").write_text(f"step,factor\n{rows}\n")
    with pytest.raises(num_ics.InputError, match=f"levels.csv, {message}"):
        Setup(scenario(transmission=tmp_path / "levels.csv"))


def test_doses_that_can_do_nothing_are_warned_of(scenario):
    (warning,) = Setup(scenario(top={"horizon": 14}, protection_days=14)).warnings
    assert "Lengthen the horizon" in warning
    (warning,) = Setup(scenario(doses={"whole": True}, daily_limit=0.5)).warnings
    assert "none is given" in warning


def test_counts_seen_at_the_start_are_as_if_the_model_had_them(region, play):
    seen = {"infected": 5000, "immune": {"70+": "10%"}}
    site, stated = region(), region(**seen)
    observed = play(site, [9000] * 40, site.observe(site.start(0), seen))
    assert observed[1] == pytest.approx(play(stated, [9000] * 40)[1])


def test_the_vaccinated_who_are_seen_are_as_if_the_site_had_given_the_doses(region, play):
    site = region("proportional", infected=0)
    seen = site.observe(site.start(0), {"vaccinated": 300_000})
    given = play(site, [300_000] + [5000] * 40)
    assert play(site, [0] + [5000] * 40, seen)[1] == pytest.approx(given[1])
    undone = site.observe(seen, {"vaccinated": 0})
    assert play(site, [9000] * 40, undone)[1] == pytest.approx(play(site, [9000] * 40)[1], rel=1e-3)


def test_more_may_be_vaccinated_than_were_thought_willing(region):
    site = region(exposed=0, infected=0)
    counts = site.counts(site.observe(site.start(0), {"vaccinated": "95%"}))
    assert counts["protected"] == pytest.approx(0.9 * 950_000)


def test_a_count_keeps_the_pattern_of_ages_and_carries_the_exposed_with_it(region, play):
    site = region()
    state = play(site, [4000] * 30)[0]
    before, after = site.counts(state), site.observe(state, {"infected": 20_000})
    ratio = 20_000 / before["infected"]
    assert after["people"][INFECTED] == pytest.approx(ratio * state["people"][INFECTED])
    assert site.counts(after)["exposed"] == pytest.approx(ratio * before["exposed"])
    assert site.observe(state, before | {"immune": None})["people"] == pytest.approx(
        state["people"]
    )


@pytest.mark.parametrize("chance", [False, True])
def test_any_observation_leaves_a_state_that_adds_up(region, play, model, chance):
    sizes, random = dict.fromkeys(model["population"], 500), np.random.default_rng(0)
    site = region("proportional", population=sizes, infected=90, protection_days=5, chance=chance)
    for case in range(60):
        state = play(site, [random.choice([0, 20, 150])] * 12, key=case)[0]
        keys = [k for k in ("infected", "exposed", "immune", "dead") if random.random() < 0.5]
        seen = {key: int(random.integers(200)) for key in keys}
        seen["vaccinated"] = int(random.integers(2000))
        state = site.observe(state, seen)
        assert {key: site.counts(state)[key] for key in seen} == pytest.approx(seen)
        for people, waiting in (
            (each["people"], each["waiting"]) for each in (state, play(site, [50] * 9, state)[0])
        ):
            assert people[:6].sum(axis=0) == pytest.approx(500)
            assert min(people.min(), waiting.min()) >= 0
            assert (people[6:10] <= people[:4] + 1e-9).all()
            assert (people[6] + waiting.sum(axis=0) <= people[0] + 1e-9).all()
            assert (people[VACCINATED] + people[6:10].sum(axis=0) <= 500 + 1e-9).all()
            assert not (chance and (people % 1).any())


def test_deaths_that_are_seen_join_the_loss(scenario):
    with num_ics.Stepper(scenario(top={"steps": 20}), backend="local") as stepper:
        stepper.advance()
        stepper.observe("region", dead=500)
        stepper.advance()
        result = stepper.result()
    assert result.loss == pytest.approx(result.counts.query("measure == 'dead'")["value"].max())
    assert result.loss > 500
