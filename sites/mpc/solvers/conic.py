"""The papers' exponential-cone program, by CVXPY and Clarabel: the reference solver."""

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.exp import exp
from cvxpy.atoms.log_sum_exp import log_sum_exp
from cvxpy.atoms.max import max as largest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import SolverError
from sites.mpc.problem import Problem, Solution
from sites.mpc.solvers import reduced

CAUTIOUS = {
    "max_step_fraction": 0.8,
    "min_switch_step_length": 1e-3,
    "min_terminate_step_length": 1e-6,
    "max_iter": 400,
}
"""Clarabel's defaults stall on many maps of 1,000 cells."""


class ConicProgram(NamedTuple):
    """Problem (19) of the MPC paper in y = log p, with cumulative pulls for its U."""

    pulls: cp.Variable  # (stages, levers + 1); the last lever stands for none, and stays at 0
    log_risk: cp.Expression
    effort: cp.Expression
    constraints: list[cp.Constraint]


def solve(problem: Problem, tolerance: float) -> Solution:
    """Clarabel's plan. The gap is our own certificate, as Clarabel's holds only up to residuals."""
    if not _matters(problem).any():
        return reduced.solve(problem, tolerance)  # there is no risk, so its logarithm has no least
    program = formulate(problem)
    iterations = run(cp.Problem(cp.Minimize(program.log_risk), program.constraints))
    pulls = read_pulls(problem, program)
    best = reduced.solve(problem, tolerance / 10, pulls)
    priority = reduced.priorities(problem, pulls)
    value = problem.value(priority)
    gap = max(1 - best.value * (1 - best.gap) / value, 0.0)
    return Solution(pulls, priority, value, gap, best.prices, iterations)


def least_effort(problem: Problem, risk_bound: float) -> tuple[Floats, int]:
    """The pulls that solve Problem 2 of the multi-stage paper, and Clarabel's iterations."""
    program = formulate(problem)
    meets = program.log_risk <= math.log(risk_bound)
    iterations = run(cp.Problem(cp.Minimize(program.effort), [*program.constraints, meets]))
    return read_pulls(problem, program), iterations


def formulate(problem: Problem) -> ConicProgram:
    process, (stages, levers) = problem.process, problem.shape
    nodes, live = np.arange(process.nodes), _live(problem)
    index = np.cumsum(live) - 1  # among the live nodes
    sources, targets = np.r_[process.sources, nodes], np.r_[process.targets, nodes]
    size = problem.alpha * process.dt * process.terms
    rest = problem.alpha * (1 - process.dt * process.recovery_limit)
    # A node's own term, if no lever cuts it, joins the fixed rest of the diagonal and saves a cone.
    fixed = (sources == targets) & (problem.owner == levers)
    rest = (rest + (size * fixed)[process.edges :])[live]
    terms = np.flatnonzero(live[sources] & live[targets] & (size > 0) & ~fixed)
    j, i, owner = index[sources[terms]], index[targets[terms]], problem.owner[terms]
    costly, lasting = np.flatnonzero(process.cost[live]), np.flatnonzero(rest > 0)
    count, log_cost = int(live.sum()), np.log(process.cost[live][costly])

    y, pulls = cp.Variable((stages, count)), cp.Variable((stages, levers + 1))
    constraints: list[cp.Constraint] = [pulls[-1] <= np.append(problem.room, 0.0)]
    for stage in range(stages):
        now, later, last = y[stage], y[min(stage + 1, stages - 1)], stage == stages - 1
        shares = summation(costly, count) @ exp(log_cost - now[costly])
        if len(terms):
            powers = np.log(size[terms]) + later[i] - now[j] - pulls[stage][owner]
            shares += summation(j, count) @ exp(powers)
        if len(lasting) and not last:
            powers = np.log(rest[lasting]) + later[lasting] - now[lasting]
            shares += summation(lasting, count) @ exp(powers)
        added = pulls[stage] - pulls[stage - 1] if stage else pulls[0]
        constraints += [shares <= 1 - rest * last, added >= 0]
        for pool, budget in enumerate(problem.budgets[stage]):
            part = slice(*problem.pools[pool : pool + 2])
            if budget < (problem.weight[part] * problem.room[part]).sum():
                constraints.append(problem.weight[part] @ added[part] <= budget)

    alight = np.flatnonzero(_matters(problem))
    logs = np.log(problem.outbreak[alight]) + y[0][index[alight]]
    log_risk = log_sum_exp(logs) if problem.objective == "total" else largest(logs)
    return ConicProgram(pulls, log_risk, pulls[-1] @ np.append(problem.weight, 0.0), constraints)


def run(program: cp.Problem, settings: dict[str, Any] = CAUTIOUS) -> int:
    """Solve by Clarabel, and return its iterations. The caller judges the accuracy."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(cp.CLARABEL, **settings)
        status = program.status
    except cp.SolverError:
        status = "no progress"
    if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f'Clarabel failed ({status}). The "reduced" method does not need it.')
    return program.solver_stats.num_iters or 0


def read_pulls(problem: Problem, program: ConicProgram) -> Floats:
    """The solved pulls, made feasible, without the traces that an interior point leaves."""
    added = np.diff(np.asarray(program.pulls.value)[:, :-1], axis=0, prepend=0)
    return problem.feasible((added * (added > 1e-8 * added.max(initial=0))).cumsum(axis=0))


def summation(rows: Ints, count: int) -> sparse.csr_array:
    """The matrix that adds entry k of a vector into row `rows[k]`."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))


def _live(problem: Problem) -> Bools:
    """The nodes on a path from the outbreak to a cost. The others have no finite, bounded y."""
    process = problem.process
    shape = process.nodes, process.nodes
    graph = sparse.csr_array((np.ones(process.edges), (process.sources, process.targets)), shape)
    exposed, costly = (
        np.isfinite(dijkstra(edges, indices=np.flatnonzero(ends), min_only=True))
        for edges, ends in ((graph, problem.outbreak), (graph.T, process.cost))
    )
    live: Bools = exposed & costly
    return live


def _matters(problem: Problem) -> Bools:
    return _live(problem) & (problem.outbreak > 0)
