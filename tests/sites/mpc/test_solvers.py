import math

import cvxpy as cp
import numpy as np
import pytest

from coordinator.errors import SolverError
from num_ics import mpc
from sites.mpc.solvers import conic, polytope, reduced

CONTROLS = [["spread"], ["recovery"], ["spread", "recovery"], ["vaccination"]]


def restrictions(process, rng):
    """Weights, bounds tight enough to be active, and a place that is off limits."""
    return {
        "edge_weight": rng.uniform(0.3, 3, process.edges),
        "node_weight": rng.uniform(0.3, 3, process.nodes),
        "spread_floor": rng.uniform(0.3, 0.9, process.edges),
        "max_recovery": process.recovery + rng.uniform(0.02, 0.25, process.nodes),
        "off_limits": [int(rng.integers(process.nodes))],
    }


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("stages", [1, 3])
@pytest.mark.parametrize("objective", ["total", "max"])
@pytest.mark.parametrize("controls", CONTROLS, ids="+".join)
def test_the_two_solvers_agree(controls, objective, stages, restricted, graph, priorities):
    process, x, rng = graph([CONTROLS.index(controls), len(objective), stages, restricted])
    settings = {"controls": controls, "objective": objective, "stages": stages, "epsilon": 0}
    settings |= restrictions(process, rng) if restricted else {}
    budget = rng.uniform(0.2, 1, stages)
    controller = mpc.Controller(process, **settings)
    fast = controller.plan(x, budget)
    slow = mpc.Controller(process, method="conic", **settings).plan(x, budget)
    assert fast.status == slow.status == "optimal"
    assert fast.risk_bound == pytest.approx(slow.risk_bound, rel=fast.gap + 1e-6)
    assert fast.risk_bound * (1 - fast.gap) <= slow.risk_bound
    for plan in (fast, slow):
        assert (plan.spent <= budget).all()
        risks = priorities(plan, controller.alpha)[0] * x
        expected = risks.sum() if objective == "total" else risks.max()
        assert plan.risk_bound == pytest.approx(expected, rel=1e-6)
        assert 0 < plan.risk <= plan.risk_bound


@pytest.mark.parametrize("seed", range(3))
def test_the_two_solvers_agree_on_small_maps(seed):
    rng = np.random.default_rng(seed)
    process = mpc.landscape(
        rng.integers(1, 6, (6, 7)),
        elevation=rng.uniform(0, 5, (6, 7)),
        cell_size=30,
        cost=rng.choice([0, 0.01, 1], (6, 7)),
        wind_speed=5,
        wind_from=100 * seed,
    )
    x = rng.random((6, 7)) ** 4
    fast, slow = (
        mpc.Controller(process, stages=1 + seed, method=method).plan(x, 2)
        for method in ("reduced", "conic")
    )
    assert fast.risk_bound == pytest.approx(slow.risk_bound, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_separate_budgets_for_the_two_controls(seed, graph):
    process, x, _ = graph(seed)
    settings = {"controls": ["spread", "recovery"], "stages": 2}
    budget = {"recovery": [0.1, 0.6], "spread": 0.8}
    fast, slow = (
        mpc.Controller(process, method=method, **settings).plan(x, budget)
        for method in ("reduced", "conic")
    )
    assert fast.risk_bound == pytest.approx(slow.risk_bound, rel=1e-5)
    assert fast.edge_effort.sum(axis=1) == pytest.approx([0.8, 0.8])
    assert fast.node_effort.sum(axis=1) == pytest.approx([0.1, 0.6])
    assert set(fast.marginal) == {"spread", "recovery"}


@pytest.mark.parametrize("seed", range(4))
def test_a_total_budget_is_best_spent_early(seed, graph):
    process, x, rng = graph(seed)
    controller = mpc.Controller(process, stages=4, epsilon=0, **restrictions(process, rng))
    # The program as printed, in which the total may be spent at any stage.
    program = conic.formulate(controller.plan(x, 0.5)._problem)
    printed = cp.Problem(
        cp.Minimize(program.log_risk), [*program.constraints, program.effort <= 1.2]
    )
    conic.run(printed)
    plan = controller.plan(x, 0.5, total=1.2)
    assert plan.risk_bound == pytest.approx(math.exp(printed.value), rel=1e-5)
    assert plan.spent == pytest.approx([0.5, 0.5, 0.2, 0])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("objective", ["total", "max"])
def test_the_marginal_is_the_slope_of_the_bound(seed, objective, graph):
    process, x, rng = graph(seed)
    settings = restrictions(process, rng) | {"objective": objective, "tolerance": 1e-8}
    controller = mpc.Controller(process, stages=1 + seed % 3, epsilon=0, **settings)
    budget, step = (0 if seed == 1 else 0.4), 1e-4
    here, there = controller.plan(x, budget), controller.plan(x, budget + step)
    assert here.marginal == pytest.approx((here.risk_bound - there.risk_bound) / step, rel=5e-3)
    here, there = (controller.plan(x, 0.4, total=total) for total in (0.3, 0.3 + step))
    assert here.marginal == pytest.approx((here.risk_bound - there.risk_bound) / step, rel=5e-3)


def test_one_edge_has_a_closed_form():
    process = mpc.network([("a", "b", 0.8)], cost={"a": 0, "b": 3}, dt=0.1)
    plan = mpc.Controller(process, alpha=0.9, edge_weight=2, epsilon=0).plan(["a"], 1)
    bound = 3 * 0.9 * 0.1 * 0.8 * math.exp(-0.5) / (1 - 0.9 * 0.95) ** 2
    assert (plan.risk_bound, plan.marginal) == pytest.approx((bound, bound / 2))
    assert plan.actions() == [
        {
            "control": "spread",
            "from_node": "a",
            "to_node": "b",
            "effort": pytest.approx(1),
            "rate": pytest.approx(0.8 * math.exp(-0.5)),
        }
    ]


def test_vaccination_raises_recovery_and_lowers_only_the_incoming_rates():
    process = mpc.network([("a", "b"), ("b", "c")], recovery=0.2)
    controller = mpc.Controller(process, controls=["vaccination"], off_limits=["a", "c"])
    treated = controller.plan(["a"], 1).after()
    assert treated.rates == pytest.approx([0.5 / math.e, 0.5])
    assert treated.recovery == pytest.approx([0.2, 1 - 0.8 / math.e, 0.2])


def test_a_vast_budget_stops_at_the_bounds_and_spares_what_is_off_limits(graph):
    process, x, rng = graph(1)
    limits = restrictions(process, rng)
    controller = mpc.Controller(process, controls=["spread", "recovery"], stages=2, **limits)
    plan, (barred,) = controller.plan(x, 1e12), limits["off_limits"]
    free = (process.sources != barred) & (process.targets != barred)
    assert plan.after().rates / process.rates == pytest.approx(
        np.where(free, limits["spread_floor"], 1)
    )
    limits["max_recovery"][barred] = process.recovery[barred]
    assert plan.after().recovery == pytest.approx(limits["max_recovery"])
    assert (plan.status, plan.marginal) == ("optimal", 0)


def test_edge_weights_can_be_given_by_source_and_target():
    process = mpc.network([("a", "b"), ("a", "c")])
    plan = mpc.Controller(process, edge_weight={"a": {"b": math.inf}}).plan(["a"], 1)
    assert plan.edge_effort[0] == pytest.approx([0, 1])


def test_no_effort_goes_where_the_outbreak_cannot():
    controller = mpc.Controller(mpc.network([("a", "b"), ("c", "d")]), epsilon=0)
    assert controller.plan(["a"], 100).edge_effort[0] == pytest.approx([math.log(1e4), 0])
    idle = controller.plan([], 100)
    assert (idle.status, idle.risk_bound, idle.risk, idle.places) == ("optimal", 0, 0, 0)


@pytest.mark.parametrize("epsilon", [0, 1e-6])
def test_a_risk_of_one_in_1e30_is_still_right(epsilon, priorities):
    cost = np.zeros((3, 90))
    cost[:, -1] = 1
    controller = mpc.Controller(mpc.landscape(np.full((3, 90), 2), cost=cost), epsilon=epsilon)
    plan = controller.plan([[1, 0]], 3)
    assert plan.status == "optimal"
    assert plan.risk_bound == pytest.approx(priorities(plan, controller.alpha)[0, 90], 1e-6, abs=0)
    assert plan.risk_bound < 1e-20


def test_sampling_reuses_work_and_keeps_the_order_of_the_budgets(graph):
    process, x, _ = graph(3, nodes=60)
    controller, budgets = mpc.Controller(process, stages=2), [2.2, 2, 2.4, 2.1, 2.3]
    together, apart = controller.sample(x, budgets), [controller.plan(x, b) for b in budgets]
    assert [p.risk_bound for p in together] == pytest.approx([p.risk_bound for p in apart], 1e-5)
    assert sum(p.evaluations for p in together) < sum(p.evaluations for p in apart)


def test_a_solver_that_stops_short_says_so_and_its_gap_is_true(graph, monkeypatch):
    process, x, _ = graph(0, nodes=40)
    controller = mpc.Controller(process, stages=3, epsilon=0)
    best = controller.plan(x, 3)
    monkeypatch.setattr(reduced, "PATIENCE", -1)
    rough = controller.plan(x, 3)
    assert rough.status == "inaccurate"
    assert rough.risk_bound * (1 - rough.gap) <= best.risk_bound < rough.risk_bound


def test_a_failure_of_clarabel_is_an_error(graph, monkeypatch):
    process, x, _ = graph(0)
    monkeypatch.setitem(conic.CAUTIOUS, "max_iter", 2)
    with pytest.raises(SolverError, match="Clarabel failed"):
        mpc.Controller(process, method="conic").plan(x, 1)


def test_a_bound_that_overflows_is_an_error():
    chain = mpc.network([(i, i + 1, 0.9) for i in range(2000)])
    with pytest.raises(SolverError, match="Lower `alpha`"):
        mpc.Controller(chain, alpha=1).plan([0], 1)


@pytest.mark.parametrize("seed", range(8))
def test_the_projection_equals_its_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    target, metric = rng.normal(size=(4, 9)), 10 ** rng.uniform(-2, 2, (4, 9))
    weight, room = rng.uniform(0.5, 2, 9), rng.uniform(0.1, 1, 9)
    spend = np.minimum(np.cumsum(rng.choice([0, 0.7, 2.5], 4)) + 0.1, weight @ room)
    found, _ = polytope.project(target, metric, weight, room, spend, np.zeros(4))
    pulls = cp.Variable((4, 9))
    rules = [pulls[0] >= 0, pulls[1:] >= pulls[:-1], pulls[-1] <= room, pulls @ weight == spend]
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(metric, (pulls - target) ** 2))), rules)
    least = program.solve(cp.CLARABEL)
    pulls.value = found
    assert max(rule.violation().max() for rule in rules) < 1e-10
    assert program.objective.value == pytest.approx(least, rel=1e-7)
