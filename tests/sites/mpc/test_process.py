import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from coordinator.errors import InputError
from num_ics import mpc


def rate(process, source, target):
    return process.rates[process.edge(source, target, "test")]


def test_a_north_easterly_drives_fire_south_west():
    process = mpc.landscape(np.full((3, 3), 2), wind_speed=4, wind_from=45)
    calm, diagonal = 0.5 * math.exp(0.045 * 4), 2 * (math.sqrt(2) - 1)
    assert rate(process, (1, 1), (2, 0)) == pytest.approx(calm * diagonal)
    assert rate(process, (1, 1), (0, 2)) == pytest.approx(calm * diagonal * math.exp(-0.131 * 8))
    assert rate(process, (1, 1), (1, 0)) == pytest.approx(calm * math.exp(0.524 * (0.5**0.5 - 1)))


def test_the_cell_being_ignited_sets_the_rate_and_water_has_no_edges():
    process = mpc.landscape([[1, 3, 5, 2]])
    assert process.edges == 2
    assert rate(process, (0, 0), (0, 1)) == pytest.approx(0.05)
    assert rate(process, (0, 1), (0, 0)) == pytest.approx(0.7)


def test_slopes_are_in_degrees_and_rates_are_capped():
    process = mpc.landscape([[2, 2, 2]], elevation=[[0, 1, 31]], cell_size=30)
    angle = math.degrees(math.atan(1 / 30))
    assert rate(process, (0, 0), (0, 1)) == pytest.approx(0.5 * math.exp(0.078 * angle))
    assert rate(process, (0, 2), (0, 1)) == pytest.approx(0.5 * math.exp(-0.078 * 45))
    assert rate(process, (0, 1), (0, 2)) == 1


def test_a_step_is_equation_two(graph, matrix):
    process, x, _ = graph(0)
    linear = matrix(process)
    spreading = linear - np.diag(np.diag(linear))
    assert process.advance(x) == pytest.approx((linear - x[:, None] * spreading) @ x)


def test_every_form_of_a_graph_gives_the_same_process(tmp_path, matrix):
    rows = [(0, 1, 0.3), (1, 2, 0.2), (2, 0, 0.7)]
    digraph = nx.DiGraph()
    digraph.add_weighted_edges_from(rows, weight="rate")
    betas = np.array([[0, 0, 0.7], [0.3, 0, 0], [0, 0.2, 0]])
    (tmp_path / "named.csv").write_text("rate,target,source\n0.3,1,0\n0.2,2,1\n0.7,0,2\n")
    (tmp_path / "bare.txt").write_text("0 1 0.3\n1 2 0.2\n2 0 0.7\n")
    forms = rows, digraph, betas, sparse.csr_array(betas), *tmp_path.iterdir()
    for form in forms:
        process = mpc.network(form, dt=0.1)
        assert matrix(process) == pytest.approx(0.95 * np.eye(3) + 0.1 * betas)


def test_undirected_graphs_spread_both_ways():
    assert mpc.network(nx.path_graph(3)).edges == 4
    assert mpc.network([("a", "b"), ("b", "a"), ("b", "c")], directed=False).edges == 4


def test_values_can_come_from_a_table_of_nodes(tmp_path):
    (tmp_path / "cost.csv").write_text("node,cost\nb,7\n")
    assert mpc.network([("a", "b")], cost=tmp_path / "cost.csv").cost.tolist() == [1, 7]
    assert mpc.network([("a", "b")], cost=pd.Series({"b": 7, "a": 2})).cost.tolist() == [2, 7]


@pytest.mark.parametrize("seed", range(10))
def test_the_spectral_radius_is_the_largest_eigenvalue(seed, graph, matrix):
    process, _, _ = graph(seed, nodes=5 + 4 * seed)
    controller, radius = mpc.Controller(process), abs(np.linalg.eigvals(matrix(process))).max()
    assert controller.assumptions().spectral_radius == pytest.approx(radius, abs=1e-6)
    assert controller.alpha == pytest.approx(min(1, 1 / (0.05 + radius)), abs=1e-6)


def test_the_spectral_radius_survives_a_long_windy_strip():
    process = mpc.landscape(np.full((1, 3000), 2), wind_speed=8, wind_from=270)
    east, west = rate(process, (0, 0), (0, 1)), rate(process, (0, 1), (0, 0))
    toeplitz = 1 + 0.036 * (2 * math.sqrt(east * west) * math.cos(math.pi / 3001) - 0.5)
    assert mpc.Controller(process).assumptions().spectral_radius == pytest.approx(toeplitz, 1e-5)


PAIR = [("a", "b", 1.0), ("b", "a", 1.0)]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mpc.network(PAIR, dt=2), "too long a step.*at most 0.999"),
        (lambda: mpc.network(PAIR, cost={"a": -1}), "`cost` is -1 at node 'a'"),
        (lambda: mpc.network(PAIR, cost=[1, 2, 3]), "one for each node"),
        (lambda: mpc.network(PAIR, recovery=0), "`recovery`.*positive"),
        (lambda: mpc.network(PAIR, recovery_limit=0.1), "`recovery_limit`"),
        (lambda: mpc.network([*PAIR, ("a", "b", 0.2)]), "given twice"),
        (lambda: mpc.network([("a", "b", math.nan)]), "rate of 0 or more"),
        (lambda: mpc.network(["ab"]), "edge 1 is neither"),
        (lambda: mpc.network([]), "from 1 to"),
        (lambda: mpc.network(np.ones((4, 2))), "square"),
        (lambda: mpc.landscape([[1, 9]]), "fuel code 9"),
        (lambda: mpc.landscape([[1]], wind_speed=-1), "`wind_speed`"),
        (lambda: mpc.landscape([[1, 1]], cost=[[1], [1, 2]]), r"each cell \(1 × 2\)"),
        (lambda: mpc.network([[0, 0.3], [0.2, 0]]), "a matrix must be an array"),
        (lambda: mpc.Controller(mpc.network(PAIR), max_recovery=0), "at least `recovery`"),
        (lambda: mpc.Controller(mpc.network(PAIR, dt=0.5), alpha=0.9), "usable value is 0.7999"),
        (lambda: mpc.Controller(mpc.network(PAIR), stages=0), "`stages`"),
        (lambda: mpc.Controller(mpc.network(PAIR), objective="totl"), "Did you mean `total`"),
        (lambda: mpc.Controller(mpc.network(PAIR), controls=["vaccination", "spread"]), "alone"),
        (lambda: mpc.Controller(mpc.network(PAIR), edge_weight=0), "`edge_weight`"),
        (lambda: mpc.Controller(mpc.network(PAIR), max_recovery=1), "below `recovery_limit`"),
        (lambda: mpc.Controller(mpc.network(PAIR)).plan(["c"], 1), "no node 'c'"),
        (lambda: mpc.Controller(mpc.network(PAIR)).plan(1.5, 1), "a probability"),
        (lambda: mpc.Controller(mpc.network(PAIR)).plan(["a"], -1), "0 or more"),
        (lambda: mpc.Controller(mpc.network(PAIR)).plan(["a"]), "needs a `budget`"),
        (lambda: mpc.Controller(mpc.network([(0, 1), (1, 2)])).plan([1, 0, 0], 1), "write 1.0"),
        (lambda: mpc.Controller(mpc.landscape([[1, 1]])).plan([[0, 2]], 1), "off the map"),
    ],
)
def test_bad_input_is_refused_with_its_cause(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
