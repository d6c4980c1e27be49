"""The reduced-space MPC solver against Clarabel, to a relative gap of 1e-4 on 1,000 cells.

Both start from the same problem in one process, on one core, and are timed in CPU seconds.
Clarabel is not charged for CVXPY's compilation. It succeeds if its plan is within the gap of the
optimum, whereas the reduced solver must also prove that. The map is the papers' own if
NUM_ICS_REFERENCE_DATA names its folder, and otherwise the bundled city. Takes up to 8 minutes.
"""

import os
import statistics
import time
import warnings
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from support import least_time
from threadpoolctl import threadpool_limits

import num_ics
from num_ics import mpc
from num_ics.scenario.setup import Setup
from sites.mpc.problem import Problem
from sites.mpc.solvers import conic, reduced

GAP, BUDGET = 1e-4, 10
CASES = ((1, 30, 10), (4, 50, 30), (10, 50, 70))  # stages, target ratio, Clarabel's time limit
UNREFINED = {"iterative_refinement_enable": False}
SETTINGS = {
    "unrefined": UNREFINED,
    "default": {},
    "step 0.9, unrefined": conic.CAUTIOUS | UNREFINED | {"max_step_fraction": 0.9},
    "step 0.8": conic.CAUTIOUS,
}


def ground() -> tuple[str, mpc.Process, Path]:
    if data := os.environ.get("NUM_ICS_REFERENCE_DATA"):
        name, folder = "the papers' landscape", Path(data, "somers")
        layers = "Vegetation.csv", "Cost2.csv", "Likelihood.csv"
    else:
        name, folder = "the bundled city", Path(str(files("num_ics") / "examples/city"))
        layers = "vegetation.csv", "cost.csv", "likelihood.csv"
    vegetation, cost, outbreak = (folder / layer for layer in layers)
    return name, mpc.landscape(vegetation, cost=cost, wind_speed=4, wind_from=45), outbreak


def seconds(work) -> float:
    """The median of seven runs."""
    times = []
    for _ in range(7):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def clarabel(problem: Problem, optimum: float, settings: dict, limit: float) -> tuple[float, str]:
    """The CPU time and the outcome, at the loosest of two tolerances that reaches the gap."""
    for tolerance in (GAP, GAP / 10):
        options = settings | {"max_threads": 1, "time_limit": limit}
        options |= dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        program = conic.formulate(problem)
        whole = cp.Problem(cp.Minimize(program.log_risk), program.constraints)
        data, chain, inverse = whole.get_problem_data(cp.CLARABEL, solver_opts=options)
        start = time.process_time()
        answer = chain.solve_via_data(whole, data, solver_opts=options)
        took, status = time.process_time() - start, str(answer.status)
        if status not in ("Solved", "AlmostSolved"):
            return took, status
        with warnings.catch_warnings(action="ignore"):
            whole.unpack_results(answer, chain, inverse)
        priority = reduced.priorities(problem, conic.read_pulls(problem, program))
        gap = 1 - optimum / problem.value(priority)
        if gap <= GAP:
            return took, "Solved"
        if answer.solve_time >= limit:
            return took, "MaxTime"
        if status == "AlmostSolved":  # it stalled, so a tighter tolerance would change nothing
            break
    return took, f"a gap of {gap:.1e}"


def compare(process: mpc.Process, outbreak: Path, stages: int, target: int, limit: float) -> None:
    x = process.probabilities(outbreak, "outbreak")

    def from_scratch() -> mpc.Plan:
        controller = mpc.Controller(process, alpha=0.9, stages=stages, epsilon=0, tolerance=GAP)
        return controller.plan(x, BUDGET)

    plan = from_scratch()
    assert plan.status == "optimal"
    problem = plan._problem
    optimum = reduced.solve(problem, 1e-8).value
    ours = seconds(lambda: reduced.solve(problem, GAP))
    print(f"\n{stages} stage(s): risk bound {plan.risk_bound:.4f}, {plan.evaluations} evaluations")
    print(f"  {'reduced':<32}{ours:8.4f} s  ({seconds(from_scratch):.4f} s with input checks)")
    solved, unfinished = [], []
    for name, settings in SETTINGS.items():
        # A setting that is well behind the best so far need not finish.
        took, outcome = clarabel(
            problem, optimum, settings, min([limit, *(5 + 2 * t for t in solved)])
        )
        print(f"  {'Clarabel, ' + name:<32}{took:8.4f} s  {outcome}", flush=True)
        if outcome in ("Solved", "MaxTime"):
            (solved if outcome == "Solved" else unfinished).append(took)
    if not solved + unfinished:
        print(f"  no setting of Clarabel succeeds (target {target}×)")
    else:
        fastest = min(solved + unfinished)
        prefix = "" if fastest in solved else "more than "
        print(f"  ratio: {prefix}{fastest / ours:,.0f}× (target {target}×)")


def largest_risk(process: mpc.Process, outbreak: Path) -> None:
    """The multi-stage paper's objective."""
    for stages in (1, 10):
        keys = {"alpha": 0.9, "stages": stages, "tolerance": GAP, "objective": "max"}
        took = seconds(lambda keys=keys: mpc.Controller(process, **keys).plan(outbreak, BUDGET))
        print(f"The largest risk, {stages} stage(s): {took:.3f} s")


def look_ahead_gaps() -> None:
    """What a site's look-ahead saves by stopping at a wider gap, and what that does to its bids."""
    print("Look-ahead for the bundled city: seven amounts from 0 to 20, over 30 steps")
    site, bids = Setup(num_ics.load("city")).agents[0].simulation, {}
    asked = site.start(0), np.linspace(0, 20, 7)[:, None], np.zeros(1, np.int64), 30, 1.0
    for gap in (1e-6, 1e-3, 1e-2):
        with patch("sites.hazards.spread.simulation.LOOK_AHEAD_GAP", gap):
            took, bids[gap] = least_time(lambda: site.forecast(*asked), 2)
        change = np.abs(bids[gap] / bids[1e-6] - 1).max()
        print(f"  a gap of {gap:g}: {took:.2f} s, and a bid changes by up to {change:.2%}")


def main() -> None:
    name, process, outbreak = ground()
    print(f"MPC on {name}: {process.nodes:,} cells, {process.edges:,} edges, budget {BUDGET}")
    with threadpool_limits(1):
        for case in CASES:
            compare(process, outbreak, *case)
        largest_risk(process, outbreak)
        look_ahead_gaps()


if __name__ == "__main__":
    main()
