import itertools

import networkx as nx
import numpy as np
import pytest
from pydantic import ValidationError

from coordinator.errors import InputError
from sites.hazards.epidemic.graphs import generate
from sites.hazards.epidemic.settings import Epidemic, Population


def graph_of(teen, adult, elderly, mean_degree=None, school_size=None, key=1):
    pairs = generate(
        Population(teen=teen, adult=adult, elderly=elderly), mean_degree, school_size, key
    )
    graph = nx.empty_graph(teen + adult + elderly)
    graph.add_edges_from(pairs.tolist())
    assert len(graph) == teen + adult + elderly
    assert graph.number_of_edges() == len(pairs)
    assert nx.number_of_selfloops(graph) == 0
    assert nx.is_connected(graph)
    return graph


@pytest.mark.parametrize(("sizes", "degree"), [((20, 50, 30), 8.24), ((30, 60, 10), 7.48)])
def test_a_town_has_one_school_two_parents_a_teen_and_its_mean_degree(sizes, degree):
    graph, teens = graph_of(*sizes, degree), sizes[0]
    assert nx.density(graph.subgraph(range(teens))) == 1
    for teen in range(teens):
        mother, father = (other for other in graph[teen] if other >= teens)
        assert graph.has_edge(mother, father)
        assert max(mother, father) < teens + sizes[1]
    grown = [graph.degree[person] for person in range(teens, 100)]
    assert np.mean(grown) == pytest.approx(degree, abs=0.05)


@pytest.mark.parametrize("degree", [None, 0])
def test_every_small_or_sparse_town_is_connected(degree):
    for sizes in itertools.product([0, 1, 2, 3, 12], repeat=3):
        if sum(sizes):
            graph_of(*sizes, degree)


def test_schools_can_be_limited_in_size():
    school = graph_of(100, 300, 0, school_size=30).subgraph(range(100))
    assert [len(clique) for clique in nx.find_cliques(school)] == [25] * 4


def test_the_graph_comes_from_the_placement_and_the_cases_from_the_start(build):
    site = build(key=1)
    assert np.array_equal(site.town.neighbour, build("risk", key=1).town.neighbour)
    assert not np.array_equal(site.town.neighbour, build(key=2).town.neighbour)
    np.testing.assert_equal(site.start(1), build(key=2).start(1))
    assert not np.array_equal(site.start(1)["status"], site.start(2)["status"])
    assert site.need(site.start(1)) == 5


def test_files_and_lists_give_the_same_town(build, tmp_path):
    (tmp_path / "met.csv").write_text("from;to;hours\nNA;007;1,5\n007;Zoë;2\nNA;NA;9\nNA;007;1\n")
    (tmp_path / "who.csv").write_text("Person,Group\nZoë,Elderly\nhermit,teen\nNA,\n")
    tables = [
        {
            "contacts": {"file": tmp_path / "met.csv", "weight": "hours"},
            "people": tmp_path / "who.csv",
        },
        {
            "contacts": [["007", "Zoë", 2], ["NA", "007", 2.5]],
            "people": {"hermit": "teen", "Zoë": "elderly"},
        },
    ]
    saved = [Epidemic(**table, infected=["007"]).model_dump(mode="json") for table in tables]
    filed, listed = (build("risk", **table) for table in saved)
    np.testing.assert_equal(filed.town, listed.town)
    orders = filed.orders(filed.start(0), np.array([9]), 0)
    assert orders.pop("fatality").keys() == {"teen", "adult", "elderly"}
    assert orders == {
        "nodes": 4,
        "edges": 2,
        "actions": [
            {"person": "Zoë", "group": "elderly"},
            {"person": "NA", "group": "adult"},
            {"person": "hermit", "group": "teen"},
        ],
    }
    assert filed.picture(filed.start(0)).edges.tolist() == [[0, 1], [0, 2]]


def test_contacts_can_be_an_array(build):
    ring = list(nx.cycle_graph(12).edges)
    np.testing.assert_equal(build(contacts=ring).town, build(contacts=np.array(ring)).town)


def test_the_hospital_ward(build, reference_data):
    site = build(contacts={"file": reference_data / "hospital-ward/contacts.dat", "pair": [2, 3]})
    orders = site.orders(site.start(0), np.zeros(1), 0)
    assert (orders["nodes"], orders["edges"], orders["actions"]) == (75, 1139, [])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"infected": 101}, "101 in a town of 100"),
        ({"infected": [100]}, "numbered from 0 to 99"),
        ({"infected": True}, "valid integer"),
        ({"infected": [1.5]}, "text or a whole number"),
        ({"mean_degree": 90}, "more than 79.5 contacts"),
        ({"death": {"eldery": 0.2}}, "eldery.*nobody's group"),
        ({"people": {"1": "teen"}}, "`people` goes with `contacts`"),
        ({"population": None}, "either `population`"),
        ({"population": {}}, "from 1 to"),
        ({"population": {"adult": 10**12}}, "from 1 to"),
        ({"population": {"teen": 10**6}}, "`school_size`"),
        ({"contacts": []}, "is empty"),
        ({"contacts": [[1]]}, "a contact is"),
        ({"contacts": [[1, 2], [2, 3, 5]]}, "only some"),
        ({"contacts": [[1, 2, -1]]}, "greater than or equal to 0"),
        ({"contacts": [[1, 2]], "mean_degree": 3}, "`mean_degree` goes with"),
        ({"contacts": [[1, 2]], "infected": ["01"]}, '"01", who is not in this town'),
        ({"contacts": [[1, 2]], "people": {1: "elder"}}, "Did you mean `elderly`"),
        ({"contacts": [[1, 2]], "people": {"p1": "teen"}}, "nobody who is in `contacts`"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(build, table, message):
    with pytest.raises((InputError, ValidationError), match=message):
        build(**table)
