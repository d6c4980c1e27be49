"""Towns from what analysts have: graphs, tables of ages, and their own chances of death."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.stats import poisson

import num_ics
from coordinator.errors import InputError
from num_ics.results.provenance import describe
from sites.ages import band_of
from sites.hazards.epidemic.settings import Epidemic

LINE = [[1, 2], [2, 3], [3, 4]]
BANDS = {"<18": 1e-5, "18-49": 1e-4, "50-79": 1e-3, "80+": 0.02}


def groups_of(site):
    return [site.roster.groups[group] for group in site.town.group]


def chances(site):
    """Of transmission in a step, for each pair in order."""
    person = np.repeat(np.arange(site.people), np.diff(site.town.starts))
    return -np.expm1(-site.town.hazard[person < site.town.neighbour])


@pytest.mark.parametrize(
    "form",
    [
        lambda graph: graph,
        lambda graph: graph.edges,
        lambda graph: graph.edges(data=True),
        lambda graph: graph.edges(data="weight"),
        lambda graph: list(graph.edges(data=True)),
        lambda graph: nx.MultiGraph(graph).edges,
        nx.DiGraph,
        nx.MultiDiGraph,
        nx.to_numpy_array,
        nx.to_scipy_sparse_array,
        nx.to_pandas_adjacency,
        nx.to_pandas_edgelist,
        lambda graph: pd.DataFrame(nx.to_numpy_array(graph)),
        lambda graph: nx.to_numpy_array(graph).tolist(),
        lambda graph: nx.to_pandas_edgelist(graph).to_numpy(float),
        lambda graph: nx.to_pandas_edgelist(graph).set_index(["source", "target"])["weight"],
    ],
)
def test_every_object_gives_the_town_of_its_rows(build, form, caplog):
    graph = nx.karate_club_graph()
    rows = [list(edge) for edge in graph.edges(data="weight")]
    np.testing.assert_equal(build(contacts=form(graph)).town, build(contacts=rows).town)
    assert not caplog.text


def test_parallel_edges_add_up_and_nodes_bring_their_groups(build):
    graph = nx.MultiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": 2})])
    graph.add_nodes_from([("a", {"age": 85.0}), ("b", {"age": 4}), ("c", {"age": 30})])
    site = build(contacts=graph, death=BANDS)
    assert groups_of(site) == ["80+", "<18", "18-49"]
    assert chances(site) == pytest.approx([1 - 0.98**4])
    with pytest.raises(InputError, match=r"in no band.*`people = \{\}`"):
        build(contacts=graph)
    assert groups_of(build(contacts=graph, people={})) == ["adult"] * 3


def test_a_graph_is_recorded_by_its_content_and_survives_a_change():
    def scenario(graph):
        site = {"name": "t", "uses": "doses", "model": {"kind": "epidemic", "contacts": graph}}
        clock = {"steps": 2, "period": 2, "horizon": 2}
        return num_ics.Scenario(**clock, resources={"doses": {"supply": 1}}, sites=[site])

    ring = scenario(nx.cycle_graph(5))
    assert describe(ring) == describe(scenario(nx.cycle_graph(5)))
    assert describe(ring) == describe(ring.changed({"sites.t.model.infected": 1}))
    assert describe(ring) != describe(scenario(nx.path_graph(5)))
    rows = describe(Epidemic(contacts=nx.path_graph(2).edges(data="weight", default=2)))
    assert rows["contacts"] == [["0", "1", 2.0]]


def test_one_unequal_pair_does_not_double_a_mirrored_list(build, caplog):
    rows = [["A", "B", 2], ["B", "A", 2], ["C", "D", 3], ["D", "C", 4]]
    assert chances(build(contacts=rows)) == pytest.approx(1 - 0.98 ** np.array([2, 3.5]))
    assert "`mirrored = true`" in caplog.text
    caplog.clear()
    for mirrored, weights in ((True, [2, 3.5]), (False, [4, 7])):
        site = build(contacts=rows, mirrored=mirrored)
        assert chances(site) == pytest.approx(1 - 0.98 ** np.array(weights))
    assert not caplog.text


def test_weights_can_be_chances(build, caplog):
    rows = [["A", "B", 0.01], ["B", "C", 0.5], ["B", "C", 0.5], ["C", "D", 1]]
    build(contacts=rows, transmission=1)
    assert '`weights_are = "chances"`' in caplog.text
    caplog.clear()
    site = build(contacts=rows, transmission=1, weights_are="chances")
    assert chances(site) == pytest.approx([0.01, 0.75, 1])
    assert chances(build(contacts=rows, weights_are="contacts"))[1] == pytest.approx(0.02)
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "from,to,contacts\n0-19,0-19,8\n0-19,20+,4\n20+,0-19,2\n20+,20+,5\n",
        ',"[0,20)",20+\n"[0,20)",8,4\n20+,2,5\n',
        "0 to 19,20 to 64,65+\n8,4,0.5\n2,6,1\n0.5,2,3\n",
    ],
)
def test_age_groups_are_not_people(build, tmp_path, content):
    (tmp_path / "c.csv").write_text(content)
    with pytest.raises(InputError, match=r"c\.csv has contacts between age groups"):
        build(contacts=tmp_path / "c.csv")


def test_a_matrix_of_groups_with_no_labels_is_queried(build, caplog):
    assert build(contacts=[["1-1", "1-2"], ["1-2", "2-3"]]).people == 3
    assert not caplog.text
    build(contacts=np.array([[8, 4, 0.5], [2, 6, 1], [0.5, 2, 3]]))
    assert "contacts between groups" in caplog.text


@pytest.mark.parametrize(
    ("label", "band"),
    [
        *[("0-17", (0, 18)), ("05–09", (5, 10)), ("[5,15)", (5, 15)), ("<18", (0, 18))],
        *[("Under 5 years", (0, 5)), ("80+", (80, math.inf)), ("65 and over", (65, math.inf))],
        *[("teen", None), ("7", None)],
    ],
)
def test_bands_as_people_write_them(label, band):
    assert band_of(label) == band


@pytest.mark.parametrize(
    ("keys", "groups"),
    [
        ({"death": BANDS}, ["<18", "18-49", "80+", "18-49"]),
        ({"death": {"0-18": 0.0, "18-80": 0.1, "80+": 0.2}}, ["0-18", "18-80", "80+", "18-80"]),
        ({"ages": {"teen": 0, "adult": 18, "Elderly": 65}}, ["teen", "adult", "elderly", "adult"]),
    ],
)
def test_ages_fall_into_bands_even_if_some_stay_empty(build, tmp_path, keys, groups, caplog):
    (tmp_path / "p.csv").write_text("case_id,sex,age\n1,f,17.9\n2,m,18\n3,f,80\n4,m,20-29\n")
    ages = {1: 17.9, 2: 18, 3: 80, 4: "20-29"}
    for people in (tmp_path / "p.csv", ages, pd.Series(ages), pd.read_csv(tmp_path / "p.csv")):
        assert groups_of(build(contacts=LINE, people=people, **keys)) == groups
    assert not caplog.text


@pytest.mark.parametrize("label", ["", "NA", "unknown", None])
def test_a_missing_group_beside_ones_own_table_is_pointed_out(build, label, caplog):
    people = {1: "80+", 2: "80+", 3: "<18"} | ({} if label is None else {4: label})
    assert groups_of(build(contacts=LINE, people=people, death=BANDS))[3] == "adult"
    assert 'No group is given for "4"' in caplog.text
    caplog.clear()
    site = build(contacts=LINE, people=people, death=BANDS, default_group="18-49")
    assert groups_of(site)[3] == "18-49"
    assert not caplog.text


@pytest.mark.parametrize(("met", "listed"), [("R1", "r1"), ("7", "007"), ("P 1", "P01")])
def test_two_spellings_in_two_places_are_pointed_out(build, met, listed, caplog):
    build(contacts=[["N", met]], people={"N": "adult", listed: "elderly"})
    assert f'"{listed}" in `people` and "{met}" in `contacts` are taken for two' in caplog.text
    with pytest.raises(InputError, match=f'If that is "{met}", spell it so'):
        build(contacts=[["N", met]], infected=[listed])


def test_a_whole_number_is_one_person_however_it_was_saved(build, tmp_path):
    (tmp_path / "p.csv").write_text("id,group\n1.0,elderly\nx,teen\nNA,teen\nTotal,2\n")
    site = build(contacts=[[1.0, "x"]], people=tmp_path / "p.csv", infected=["1.0"])
    assert (groups_of(site), site.start(0)["status"].tolist()) == (["elderly", "teen"], [1, 0])


def test_a_named_group_may_be_empty_at_one_site(build):
    site = build(contacts=[[1, 1]], people={1: "adults"}, death={"teens": 0.0, "adults": 0.1})
    assert groups_of(site) == ["adults"]


def test_fences_units_and_footers_are_not_people(build, tmp_path):
    (tmp_path / "p.csv").write_text("```\nid,age\n,(years)\n1,9\n2,85\nSource: census\n```\n")
    site = build(contacts=[[1, 2]], people=tmp_path / "p.csv", death=BANDS)
    assert groups_of(site) == ["<18", "80+"]


def test_orders_show_what_death_comes_to_per_infection(build):
    site = build(population={"elderly": 3}, death={"elderly": 0.05})
    steps = np.arange(100)
    expected = poisson.pmf(steps, 14) @ (1 - 0.95 ** np.maximum(steps, 1))
    orders = site.orders(site.start(0), np.zeros(1), 0)
    assert orders["fatality"] == {"elderly": pytest.approx(expected)}
    assert f"{100 * expected:.1f}% (elderly)" in orders["notes"][0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"contacts": LINE, "people": {1: 15}}, "age 15, which is in no band.*`ages = "),
        ({"contacts": LINE, "people": {1: 999}, "death": BANDS}, "age 999. Correct it"),
        ({"contacts": LINE, "people": {1: 9}, "death": {"80+": 0.1}}, "Cover that age"),
        ({"contacts": LINE, "people": {1: "40-59"}, "death": BANDS}, 'Add "40-59"'),
        ({"contacts": LINE, "people": {1: 9}, "death": BANDS | {"5-30": 0}}, "overlap"),
        ({"contacts": LINE, "death": {"eldery": 0.2}}, "Did you mean `elderly`"),
        ({"contacts": LINE, "ages": {"child": 0}}, '`ages` has the group "child"'),
        ({"contacts": LINE, "weights_are": "chances"}, "has no weights"),
        ({"contacts": [[1, 2, 3]], "weights_are": "chances"}, "a weight of 3"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(build, table, message):
    with pytest.raises((InputError, ValidationError), match=message):
        build(**table)


def test_codes_for_age_groups_are_not_taken_for_years_in_silence(build, caplog):
    people = {1: 1, 2: 2, 3: 3, 4: 3}
    build(contacts=LINE, people=people, death={"1": 0.0, "2": 0.1, "3": 0.2})
    build(contacts=LINE, people=people | {4: "3 years"}, death=BANDS)
    assert not caplog.text
    build(contacts=LINE, people=people, death=BANDS)
    assert "`people` has only the ages 1 to 3" in caplog.text
