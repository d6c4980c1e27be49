from itertools import combinations

import numpy as np
import pytest

from num_ics import mpc


@pytest.mark.parametrize("budget", [None, 0.7])
@pytest.mark.parametrize("objective", ["total", "max"])
@pytest.mark.parametrize("controls", [["spread"], ["spread", "recovery"], ["vaccination"]])
def test_the_least_effort_equals_the_conic_program(controls, objective, budget, graph):
    process, x, _ = graph([len(controls[-1]), len(objective)])
    settings = {"controls": controls, "objective": objective, "stages": 3, "spread_floor": 0.2}
    controller = mpc.Controller(process, epsilon=0, **settings)
    bound = controller.plan(x, 0.7, total=1.6).risk_bound
    fast = controller.least_effort(x, bound, budget)
    slow = mpc.Controller(process, method="conic", **settings).least_effort(x, bound, budget)
    assert fast.status == "optimal"
    assert max(fast.risk_bound, slow.risk_bound) <= bound
    assert fast.spent.sum() == pytest.approx(slow.spent.sum(), rel=2e-4)
    assert fast.spent.sum() * (1 - fast.gap) <= slow.spent.sum()
    if budget:  # the two problems are each other's inverse
        assert fast.spent == pytest.approx([0.7, 0.7, 0.2], abs=2e-3)


def test_a_bound_that_already_holds_takes_no_effort(graph):
    process, x, _ = graph(0)
    plan = mpc.Controller(process).least_effort(x, 1e9)
    assert (plan.status, plan.places, plan.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("budget", [None, 0.1])
def test_a_bound_out_of_reach_gives_the_closest_plan(budget, sparse, graph):
    process, x, _ = graph(0)
    controller = mpc.Controller(process, epsilon=0)
    closest = controller.plan(x, budget or 1e6)
    plan = controller.least_effort(x, 0.99 * closest.risk_bound, budget, sparse=sparse)
    assert plan.status == "infeasible"
    assert plan.risk_bound == pytest.approx(closest.risk_bound)


def on_edges(process, edges):
    weight = np.full(process.edges, np.inf)
    weight[list(edges)] = 1
    return mpc.Controller(process, alpha=0.8, edge_weight=weight, epsilon=0, tolerance=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_on_places_comes_close_to_brute_force(seed, graph):
    process, x, _ = graph(seed, nodes=6)
    controller = on_edges(process, range(process.edges))
    dense, plan = controller.plan(x, 4), controller.plan(x, 4, max_places=2)
    pairs = combinations(range(process.edges), 2)
    best = min(on_edges(process, pair).plan(x, 4).risk_bound for pair in pairs)
    assert plan.places <= 2 < dense.places
    assert plan.status == "heuristic"
    assert plan.spent[0] <= 4
    assert plan.risk_bound * (1 - plan.gap) <= best <= plan.risk_bound * (1 + 1e-4)
    assert plan.risk_bound <= 1.05 * best


def test_a_limit_that_does_not_bind_changes_nothing_and_zero_means_none(graph):
    process, x, _ = graph(0)
    controller = mpc.Controller(process, stages=2)
    assert controller.plan(x, 1, max_places=1000).status == "optimal"
    assert controller.plan(x, 1, max_places=0).places == 0


@pytest.mark.parametrize("budget", [None, 3])
@pytest.mark.parametrize("objective", ["total", "max"])
def test_reweighting_meets_the_bound_with_fewer_places(objective, budget, graph):
    process, x, _ = graph(2, nodes=30)
    controller = mpc.Controller(process, stages=2, objective=objective)
    dense = controller.plan(x, 2)
    plan = controller.least_effort(x, dense.risk_bound, budget, sparse=True)
    assert plan.risk_bound <= dense.risk_bound
    assert plan.places < dense.places
    assert plan.spent.max() <= (budget or np.inf)
