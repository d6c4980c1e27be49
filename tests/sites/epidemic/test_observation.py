from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from coordinator.errors import InputError
from sites.epidemic.settings import EpidemicObservation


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
