"""The MPC paper's propositions and theorem."""

import math

import cvxpy as cp
import numpy as np
import pytest

from coordinator.errors import InputError
from num_ics import mpc

CONTROLS = [["spread"], ["recovery"], ["spread", "recovery"], ["vaccination"]]


@pytest.mark.parametrize("seed", range(20))
def test_propositions_one_to_four(seed, graph, matrix):
    process, x, rng = graph(seed)
    controller = mpc.Controller(process, stages=4, controls=CONTROLS[seed % 4])
    budget, alpha = rng.uniform(0.1, 3), controller.alpha
    plan = controller.plan(x, budget)
    matrices, p = [matrix(plan.after(stage)) for stage in range(4)], plan.priority

    risk = 0.0
    for step in range(600):
        risk += alpha**step * process.cost @ x
        x = plan.after(min(step, 3)).advance(x)
    assert plan.risk == pytest.approx(risk, rel=1e-6)
    assert risk <= plan.risk_bound  # 1

    for stage in range(4):  # 2
        bellman = process.cost + alpha * p[min(stage + 1, 3)] @ matrices[stage]
        assert p[stage] == pytest.approx(bellman, rel=1e-6)
    for falling in (np.array([matrix(process), *matrices]), p):  # 3
        drops = -np.diff(falling.reshape(len(falling), -1), axis=0)
        assert drops.min() > -1e-6
        assert (drops.max(axis=1) > 0).all()
    assert plan.spent == pytest.approx([budget] * 4)  # 4


@pytest.mark.parametrize("seed", range(8))
def test_gamma_m_equals_program_twenty(seed, graph):
    process, _, rng = graph(seed)
    controls = [["spread"], ["spread", "recovery"], ["vaccination"]][seed % 3]
    w, v = rng.uniform(0.5, 2, process.edges), rng.uniform(0.5, 2, process.nodes)
    controller = mpc.Controller(process, controls=controls, edge_weight=w, node_weight=v)

    edge, node = cp.Variable(process.edges, nonneg=True), cp.Variable(process.nodes, nonneg=True)
    rules, effort = [edge <= math.log(1e4), node <= math.log(1e4)], w @ edge + v @ node
    if controls == ["spread"]:
        rules.append(node == 0)
    if controls == ["vaccination"]:
        rules.append(edge == node[process.targets])
        effort = v @ node
    c, top = process.cost, process.recovery_limit
    outward = (process.sources == np.arange(process.nodes)[:, None]) * c[process.targets]
    delta = top - cp.multiply(top - process.recovery, cp.exp(-node))
    rules.append((outward * process.rates) @ cp.exp(-edge) <= cp.multiply(c, delta))
    least = cp.Problem(cp.Minimize(effort), rules).solve(cp.CLARABEL)

    found = controller.assumptions()
    assert found.stabilisable
    assert found.stabilising_effort == pytest.approx(least, rel=1e-5)
    assert controller.k_estimate(0.3) == math.ceil(least / 0.3)
    assert controller.k_estimate(0) is None


def test_assumption_seven_can_fail_or_hold_from_the_start():
    pair = [("a", "b", 1.0), ("b", "a", 1.0)]
    hopeless = mpc.Controller(mpc.network(pair), spread_floor=0.6)
    assert not hopeless.assumptions().stabilisable
    assert hopeless.k_estimate(10) is None
    assert mpc.Controller(mpc.network(pair, recovery=2)).k_estimate(0) == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_falls_from_step_k_on(seed, graph):
    process, x, _ = graph(seed)
    controller = mpc.Controller(process, stages=1 + seed % 3)
    estimate = controller.k_estimate(0.5)
    steps = controller.run(x, 0.5, estimate + 15).steps
    assert estimate > 0
    assert (np.diff(steps.risk_bound[estimate:]) < 0).all()
    assert (steps.risk <= steps.risk_bound).all()
    assert set(steps.status) == {"optimal"}


def test_the_bound_can_still_rise_after_step_k():
    """Theorem 9 takes spending Γ_M for spending it where Γ_M was reckoned. See docs/mpc.md."""
    process = mpc.network([("a", "b", 1.0), ("b", "a", 1.0), ("c", "d", 0.4)], dt=0.5)
    for method in ("reduced", "conic"):
        controller = mpc.Controller(process, alpha=0.5, method=method)
        assert controller.assumptions().stabilising_effort == pytest.approx(2 * math.log(2))
        assert controller.k_estimate(0.05) == 28
        steps = controller.run({"a": 1e-4, "b": 1e-4, "c": 1}, 0.05, 34).steps
        assert (np.diff(steps.risk_bound[28:]) > 0).all()


def test_effort_persists_and_the_next_plan_starts_from_the_last(graph):
    process, x, _ = graph(5, nodes=60)
    controller = mpc.Controller(process, stages=8)
    plan = controller.plan(x, 1)
    following = controller.after(plan)
    assert following.process.rates == pytest.approx(plan.after(0).rates)
    x = following.process.advance(x)
    warm = following.plan(x, 1)
    cold = mpc.Controller(following.process, stages=8, alpha=controller.alpha).plan(x, 1)
    assert warm.risk_bound == pytest.approx(cold.risk_bound, rel=1e-5)
    assert warm.evaluations < cold.evaluations
    with pytest.raises(InputError, match="another controller's"):
        following.after(plan)
