from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from coordinator.errors import InputError
from sites.hazards.epidemic.settings import EpidemicObservation


@pytest.fixture
def site(build):
    names = ["007", "Ann", "Bo", "Cy", "NA"]
    return build("risk", contacts=pairwise(names), infected=["Cy"])


def observe(site, state=None, **seen):
    given = EpidemicObservation(**seen).model_dump(mode="json", exclude_unset=True)
    observed = EpidemicObservation(**given)
    fields = {name: getattr(observed, name) for name in observed.model_fields_set}
    return site.observe(state or site.start(0), fields)


def test_observed_cases_replace_the_assumed_ones_and_decide_the_orders(site):
    state = observe(site, infected=["007"], vaccinated=["NA"])
    assert state["status"].tolist() == [1, 0, 0, 0, 3]
    assert site.orders(state, np.ones(1), 0)["actions"] == [{"person": "Ann", "group": "adult"}]


def test_what_is_not_observed_is_kept(site):
    state = observe(site, infected={"Ann": 6, "Bo": 2}, dead=["NA"])
    state = observe(site, state, infected=["Ann", "007"], recovered=["Bo"])
    assert state["status"].tolist() == [1, 1, 2, 0, 4]
    assert state["days"].tolist() == [0, 6, 0, 0, 0]


def test_someone_ill_for_very_long_has_one_step_left(site):
    state = observe(site, infected={"Ann": 10**30}, vaccinated=["007", "Bo"])
    assert site.pending_loss(state) == pytest.approx(0.01)
    assert site.need(site.step(state, np.zeros(1), 0).state) == 0


@pytest.mark.parametrize(
    "text",
    [
        "person,status,days\n007,infected,3\nNA,dead,\nBo,vaccinated,\nAnn,susceptible,\n",
        "Ward list\n\nDays ill; STATUS ;ID\n3,0;Infected;007\n\n;DEAD;NA\n;vaccinated ;Bo\n",
        "007\tinfected\t3\nNA\tdead\t0\nBo\tvaccinated\t0\nBo\tvaccinated\t0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_says_the_same_as_the_lists(site, tmp_path, text, encoding):
    (tmp_path / "seen.csv").write_text(text, encoding)
    listed = observe(site, infected={"007": 3}, dead=["NA"], vaccinated=["Bo"])
    np.testing.assert_equal(observe(site, table=tmp_path / "seen.csv"), listed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("person,status\nAnn,infectd\n", "line 2.*Did you mean `infected`"),
        ("person,status\nAnne,infected\n", '"Anne", who is not in this town'),
        ("person,status\nAnn,infected\nAnn,dead\n", "both infected and dead"),
        ("person,status,days\nAnn,infected,-1\n", "line 2.*whole number"),
        ("person,status,days\nAnn,infected,1\nAnn,infected,2\n", "line 3.*other days"),
        ("person,age\nAnn,50\n", "which columns"),
    ],
)
def test_a_bad_table_is_refused_by_name(site, tmp_path, text, message):
    (tmp_path / "seen.csv").write_text(text)
    with pytest.raises(InputError, match=f"seen.csv.*{message}"):
        observe(site, table=tmp_path / "seen.csv")


def test_contradictions_are_refused(site):
    with pytest.raises(InputError, match="both infected and recovered"):
        observe(site, infected=["Bo"], recovered=["Bo"])
    with pytest.raises(ValidationError, match="or the lists beside it"):
        observe(site, infected=["Bo"], table=__file__)


def from_table(site, tmp_path, text, **keys):
    (tmp_path / "seen.csv").write_text(text)
    return observe(site, table={"file": tmp_path / "seen.csv", **keys})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("id,status,days_infected\nAnn,Positive,4\nBo,deceased,\nCy,unvaccinated,\n", {}),
        ("case_id,state,Days since onset\nAnn,I,4\nBo,D,\nCy,not infected,\nTotal,3,4\n", {}),
        ("```\nid,status,days\n,,(days)\nAnn,ill,4\nBo,dead,9\n(2 rows)\n```\n", {}),
        ("id,status,outcome,steps ill\nAnn,confirmed,,4\nBo,confirmed,died,9\n", {}),
        (
            "id,status,days\nAnn,PCR+,4\nBo,tot,\nCy,PCR-,\nNA,,\n",
            {"statuses": {"pcr+": "infected", "tot": "dead", "pcr-": "susceptible"}},
        ),
    ],
)
def test_a_line_list_in_its_own_words(site, tmp_path, text, keys):
    listed = observe(site, infected={"Ann": 4}, dead=["Bo"])
    np.testing.assert_equal(from_table(site, tmp_path, text, **keys), listed)


@pytest.mark.parametrize("word", ["never vaccinated", "non-infected", "unrecovered", "undead"])
def test_the_opposite_word_is_never_suggested(site, tmp_path, word):
    text = f"id,status\nAnn,{word}\nBo,infected\n"
    with pytest.raises(InputError, match=f'statuses = {{ "{word}"') as error:
        from_table(site, tmp_path, text)
    assert "Did you mean" not in str(error.value)
    assert site.need(from_table(site, tmp_path, text, statuses={word: "susceptible"})) == 1


@pytest.mark.parametrize(
    ("text", "warning", "keys"),
    [
        ("id,status,onset\nAnn,ill,2021-03-01\n", "Dates are not read", {"days": False}),
        ("id,status,duration\nAnn,ill,3\n", '`days = "duration"`', {"days": "duration"}),
        ("id,status\nAnn,ill\nBo,\n", "line 3: the status", {"statuses": {"": "susceptible"}}),
        ("id,status,vaccinated\nAnn,ill,no\n", '"vaccinated" is left out', {"status": "status"}),
    ],
)
def test_what_is_left_out_is_said_until_it_is_settled(site, tmp_path, caplog, text, warning, keys):
    from_table(site, tmp_path, text)
    assert warning in caplog.text
    caplog.clear()
    assert site.need(from_table(site, tmp_path, text, **keys)) == 1
    assert not caplog.text


def test_dates_are_refused_with_what_to_give(site, tmp_path):
    with pytest.raises(InputError, match=r"line 2.*is a date.*steps"):
        from_table(site, tmp_path, "id,status,onset\nAnn,ill,2021-03-01\n", days="onset")


def test_a_status_table_may_spell_whole_numbers_as_floats(build, tmp_path):
    site = build(contacts=[[1, 2], [2, 3]])
    assert from_table(site, tmp_path, "id,status\n2.0,ill\n")["status"].tolist() == [0, 1, 0]


@pytest.mark.parametrize("status", ["vaccinated", "recovered", "dead"])
@pytest.mark.parametrize("cases", [1, 3])
def test_first_cases_are_drawn_among_those_who_can_be_infected(build, status, cases):
    site = build(population={"adult": 20}, infected=cases)
    states = [observe(site, site.start(key), **{status: range(16)}) for key in range(400)]
    ill = np.array([state["status"] == 1 for state in states])
    assert (ill.sum(axis=1) == cases).all()
    assert ill.mean(axis=0) == pytest.approx([0] * 16 + [cases / 4] * 4, abs=0.08)


def test_a_case_who_recovers_later_is_not_replaced(build):
    site = build(population={"adult": 20}, transmission=0, death={"adult": 0})
    state = site.step(site.start(0), np.zeros(1), 0).state
    assert site.need(state) == 1
    assert site.need(observe(site, state, recovered=np.flatnonzero(state["status"]))) == 0


def test_first_cases_never_vanish_without_a_word(site, build, tmp_path, caplog):
    observe(site, vaccinated=["Cy"])
    from_table(site, tmp_path, "id,status\nAnn,vaccinated\n")
    observe(build(population={"adult": 4}, infected=3), vaccinated=[0, 1])
    for words in ("taken to be immune", "first cases are gone", "leaves only 2"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("given", "days"),
    [
        (pd.Series([3, 12], pd.Index([5, 7], name="person"), name="days"), [3, 12]),
        (pd.Series([3, np.nan], ["5", "7"]), [3, 0]),
        (pd.DataFrame({"person": [5, 7], "days": [3, 12]}), [3, 12]),
        (pd.DataFrame({"person": [5, 7]}), [0, 0]),
        (pd.Series([5, 7]), [0, 0]),
        (pd.Series([5.0, 7.0], [3, 12], name="case_id"), [0, 0]),
        (pd.Series([True, False, True], [5, 6, 7]), [0, 0]),
    ],
)
def test_a_series_is_read_by_what_it_holds(build, given, days, caplog):
    state = observe(build(population={"adult": 15}), infected=given)
    assert np.flatnonzero(state["status"]).tolist() == [5, 7]
    assert state["days"][[5, 7]].tolist() == days
    assert not caplog.text


def test_a_series_that_could_be_either_is_queried(build, caplog):
    site = build(population={"adult": 15})
    observe(site, infected=pd.Series({5: 3, 7: 12}))
    assert "`series.to_dict()`" in caplog.text
    with pytest.raises(ValidationError, match=r"`series\.index`"):
        observe(site, vaccinated=pd.Series([1, 2], pd.Index([5, 7], name="id")))


def test_an_outcome_that_is_not_understood_warns_until_it_is_explained(site, tmp_path, caplog):
    text = "id,status,outcome\nAnn,confirmed,\nBo,confirmed,Died of measles\n"
    np.testing.assert_equal(from_table(site, tmp_path, text), observe(site, infected=["Ann", "Bo"]))
    assert 'the outcome "Died of measles"' in caplog.text
    caplog.clear()
    state = from_table(site, tmp_path, text, statuses={"Died of measles": "dead"})
    np.testing.assert_equal(state, observe(site, infected=["Ann"], dead=["Bo"]))
    assert not caplog.text


def course(site, steps):
    state = site.start(1)
    for t in range(steps):
        state = site.step(state, np.ones(1), t).state
    return state


@pytest.mark.parametrize("steps", [0, 15])
@pytest.mark.parametrize("counts", [(12, 0, 30, 2), (0, 50, 0, 50), (100, 0, 0, 0), (1, 2, 3, 4)])
def test_counts_are_met_exactly(build, steps, counts):
    site = build("risk", efficacy=0.8)
    seen = dict(zip(("infected", "recovered", "vaccinated", "dead"), counts, strict=True))
    state = observe(site, course(site, steps), **seen)
    assert site.counts(state) == seen | {"susceptible": 100 - sum(counts)}
    assert not state["days"][state["status"] != 1].any()
    np.testing.assert_equal(observe(site, state, **seen), state)


def test_counts_go_by_group_beside_lists_and_totals(build):
    site = build(population={"0-64": 70, "65+": 30}, infected=20, fatality=0.1)
    state = observe(site, vaccinated={"65+": 29.0}, dead=[70], infected=np.int64(25))
    assert np.bincount(state["status"][70:]).tolist() == [0, 0, 0, 29, 1]
    assert np.bincount(state["status"][:70]).tolist() == [45, 25]
    after = observe(site, state, infected={"0-64": 3})
    assert np.bincount(after["status"][:70]).tolist() == [67, 3]
    assert np.array_equal(after["status"][70:], state["status"][70:])


def test_further_cases_are_contacts_of_the_ill_and_fewer_have_recovered_or_died(build):
    site = build("risk")
    state = course(site, 12)
    ill = np.flatnonzero(state["status"] == 1)
    more = observe(site, state, infected=len(ill) + 6)["status"]
    contacts = np.split(site.town.neighbour, site.town.starts[1:-1])
    new = np.flatnonzero(more != state["status"])
    assert len(new) == 6
    assert all(np.isin(contacts[person], ill).any() for person in new)

    before = site.counts(state)
    seen = {"infected": len(ill) - 4, "dead": before["dead"] + 1}
    fewer = observe(site, state, recovered=before["recovered"] + 3, **seen)["status"]
    ended = np.flatnonzero(fewer != state["status"])
    assert sorted(state["days"][ended]) == sorted(state["days"][ill])[-4:]


def test_counted_people_are_drawn_anew_in_each_run_and_first_cases_stay(build):
    site = build(population={"adult": 20}, infected=3)
    states = np.array([observe(site, site.start(k), vaccinated=10)["status"] for k in range(600)])
    assert ((states == 1).sum(axis=1) == 3).all()
    assert (states == 3).mean(axis=0) == pytest.approx(np.full(20, 0.5), abs=0.09)
    site = build()
    for key in range(20):
        assert site.need(observe(site, site.start(key), vaccinated={"elderly": 30})) == 5


def test_a_person_with_a_groups_name_is_still_a_person(build):
    site = build(contacts=[["adult", "Bo"]])
    assert observe(site, infected={"adult": 2})["days"].max() == 2


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"infected": 101}, "`infected` is 101, but the town has 100 people"),
        ({"infected": 60, "vaccinated": 60}, "60 of them are observed to have another status"),
        ({"dead": {"teen": 21}}, 'the group "teen" has 20 people'),
        ({"vaccinated": {"eldery": 2}}, "not a group here. Did you mean `elderly`"),
        ({"infected": {"teen": 1, "eldery": 2}}, "not a group here"),
        ({"dead": {"teen": 1, "Teen": 2}}, "one count"),
        ({"dead": -1}, "greater than or equal to 0"),
        ({"dead": 1.5}, "valid integer"),
        ({"dead": True}, "valid integer"),
        ({"dead": 0, "table": __file__}, "`table` gives everyone's status"),
    ],
)
def test_impossible_counts_are_refused_with_the_cause(build, seen, message):
    with pytest.raises((InputError, ValidationError), match=message):
        observe(build(), **seen)
