"""The model predictive controller, for use by itself."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.limits import MAX_STEPS
from sites.mpc.choices import (
    EPSILON,
    FLOOR,
    MAX_STAGES,
    Control,
    Method,
    Objective,
    check_choice,
    check_controls,
)
from sites.mpc.least import least_effort
from sites.mpc.levers import Levers
from sites.mpc.plan import Plan
from sites.mpc.planner import Planner
from sites.mpc.problem import truncate
from sites.mpc.process.dynamics import Process
from sites.mpc.process.places import numbers
from sites.mpc.process.spectrum import spectral_radius
from sites.mpc.sparsity import fewest_places, limit_places
from sites.mpc.threshold import least_stabilising_effort, steps_to_stabilise

if TYPE_CHECKING:
    import pandas as pd

Budget = float | Sequence[float] | Floats | Mapping[Control, Any]
"""Effort per stage: one number, one for each stage, or a table of either for each control."""


class Assumptions(NamedTuple):
    """How the process stands with the MPC paper's conditions."""

    spectral_radius: float  # ρ(A). Assumption 5, α·ρ(A) < 1, holds for every controller
    max_dt: float  # the longest step that keeps x within [0, 1] whatever the effort
    stabilisable: bool  # Assumption 7: enough effort gives Σᵢ cᵢβᵢⱼ < cⱼδⱼ at every node j
    stabilising_effort: float  # Γ_M, the least that does; infinite if none


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A run of the controller on the nonlinear process."""

    steps: "pd.DataFrame"  # by step: loss, risk, risk_bound, spent, status, gap
    outbreak: Floats  # x at the end
    controller: "Controller"  # with all the effort in place


class Controller:
    """Plans effort against an outbreak by minimising a bound on its risk, Σ αᵏ C·x(k).

    `edge_weight` and `node_weight` are W, the effort that cuts a rate by a factor of e. A
    spreading rate stays above the share `spread_floor` of its start, and a recovery rate below
    `max_recovery`. The places `off_limits` get no effort, and nor do their edges.
    """

    def __init__(
        self,
        process: Process,
        *,
        alpha: float | None = None,
        stages: int = 1,
        objective: Objective = "total",
        controls: Sequence[Control] = ("spread",),
        edge_weight: Any = 1.0,
        node_weight: Any = 1.0,
        spread_floor: Any = FLOOR,
        max_recovery: Any = None,
        off_limits: Any = (),
        epsilon: float = EPSILON,
        tolerance: float | None = None,
        method: Method = "reduced",
    ) -> None:
        if not isinstance(process, Process):
            raise InputError("a controller needs a process. Make one by `landscape` or `network`.")
        check_choice("objective", objective, Objective)
        check_choice("method", method, Method)
        check_controls(controls)
        _check_count("stages", stages, 1, MAX_STAGES)
        if alpha is not None:
            _check_number("alpha", alpha, 1e-9, 1)
        if tolerance is not None:
            _check_number("tolerance", tolerance, 1e-9, 0.5)
        _check_number("epsilon", epsilon, 0, 1)
        self._planner = Planner.of(
            process,
            Levers.of(
                process,
                controls,
                edge_weight=edge_weight,
                node_weight=node_weight,
                spread_floor=spread_floor,
                max_recovery=max_recovery,
                off_limits=off_limits,
            ),
            alpha=alpha,
            stages=stages,
            objective=objective,
            epsilon=epsilon,
            tolerance=tolerance,
            method=method,
        )

    @property
    def alpha(self) -> float:
        return self._planner.alpha

    @property
    def process(self) -> Process:
        """The process with all effort so far in place."""
        return self._planner.process

    def plan(
        self,
        outbreak: Any,
        budget: Budget | None = None,
        *,
        total: float | Mapping[Control, float] | None = None,
        max_places: int | None = None,
    ) -> Plan:
        """The least risk bound within `budget` at each stage and `total` over them all.

        `outbreak` is a probability for each node, or a list of the places that are alight. With
        `max_places`, reweighted ℓ1 finds a plan that treats no more edges and nodes than that.
        """
        planner, x = self._planner, self.process.outbreak(outbreak)
        if budget is None and total is None:
            raise InputError("a plan needs a `budget` for each stage, a `total`, or both.")
        stagewise = self._pools(budget, "budget", planner.stages)
        overall = self._pools(total, "total", 1)
        if budget is not None and total is not None and stagewise.shape[1] != overall.shape[1]:
            raise InputError("give both `budget` and `total` for each control, or neither.")
        budgets = truncate(stagewise, overall[0])
        # A further unit goes to every stage, or under a total to the first that is left short.
        growing = [np.flatnonzero(short)[:1] for short in (budgets < stagewise).T]
        stages = [first if len(first) else np.arange(planner.stages) for first in growing]
        problem = planner.problem(x, budgets)
        if max_places is None:
            return planner.plan(x, problem, planner.solve(problem), stages)
        _check_count("max_places", max_places, 0, math.inf)
        sparse = limit_places(planner, problem, max_places)
        return planner.plan(x, problem, sparse, stages, short="heuristic")

    def sample(self, outbreak: Any, budgets: Iterable[Budget]) -> list[Plan]:
        """The plan for each budget. Each solve starts from the plan for the next smaller one."""
        planner, x = self._planner, self.process.outbreak(outbreak)
        tables = [self._pools(budget, "budget", planner.stages) for budget in budgets]
        plans, guess = {}, None
        for index in sorted(range(len(tables)), key=lambda index: tables[index].sum()):
            problem = planner.problem(x, tables[index])
            solution = planner.solve(problem, guess)
            plans[index], guess = planner.plan(x, problem, solution), solution.pulls
        return [plans[index] for index in range(len(tables))]

    def least_effort(
        self,
        outbreak: Any,
        risk_bound: float,
        budget: float | Sequence[float] | None = None,
        *,
        sparse: bool = False,
    ) -> Plan:
        """The least effort that brings the bound down to `risk_bound`, within any `budget`.

        The plan's `gap` is that of its effort. With `sparse`, reweighted ℓ1 seeks the fewest
        places instead. If no plan is enough, the closest one has the status "infeasible".
        """
        planner = replace(self._planner, epsilon=0.0)  # the bound to meet has no ε term
        x = self.process.outbreak(outbreak)
        _check_number("risk_bound", risk_bound, 0, math.inf)
        if isinstance(budget, Mapping):
            raise InputError("`least_effort` adds up all effort, so its controls share a `budget`.")
        problem = planner.problem(x, self._pools(budget, "budget", planner.stages))
        if sparse:
            solution = fewest_places(planner, problem, risk_bound)
        else:
            solution = least_effort(problem, risk_bound, planner.tolerance, planner.method)
        last = np.flatnonzero(problem.spending(solution.pulls)[:, 0] > 1e-9)[-1:]
        stage = last if len(last) else np.arange(1)
        plan = planner.plan(x, problem, solution, [stage], "heuristic" if sparse else "inaccurate")
        if plan.risk_bound * (1 - plan.gap) > risk_bound:
            return replace(plan, status="infeasible")
        return plan if plan.risk_bound <= risk_bound else replace(plan, status="inaccurate")

    def after(self, plan: Plan) -> Self:
        """The next step's controller: the plan's first stage is done, and the rest is a guess."""
        if plan._levers is not self._planner.levers or not np.array_equal(
            plan.process.terms, self.process.terms
        ):
            raise InputError(
                "the plan is another controller's. Call `after` on the one that made it."
            )
        following = copy.copy(self)
        following._planner = self._planner.after(plan._pulls)
        return following

    def run(self, outbreak: Any, budget: Budget, steps: int) -> ClosedLoop:
        """Plan, carry out the first stage and let the process move, `steps` times over."""
        import pandas as pd

        _check_count("steps", steps, 1, MAX_STEPS)
        controller, x, rows = self, self.process.outbreak(outbreak), []
        for _ in range(steps):
            plan = controller.plan(x, budget)
            loss = plan.process.loss(x)
            rows.append((loss, plan.risk, plan.risk_bound, plan.spent[0], plan.status, plan.gap))
            controller = controller.after(plan)
            x = controller.process.advance(x)
        table = pd.DataFrame(rows, columns=["loss", "risk", "risk_bound", "spent", "status", "gap"])
        return ClosedLoop(table.rename_axis("step"), x, controller)

    def assumptions(self) -> Assumptions:
        """Check the conditions of the MPC paper's Theorem 9, from the effort now in place."""
        process = self.process
        effort = least_stabilising_effort(process, self._planner.levers, self._planner.cuts)
        max_dt = 1 / float(max(process.inflow.max(), process.recovery_limit.max()))
        return Assumptions(spectral_radius(process), max_dt, effort < math.inf, effort)

    def k_estimate(self, budget: float) -> int | None:
        """K = ⌈Γ_M / budget⌉, the paper's estimate of the step from which the bound falls."""
        _check_number("budget", budget, 0, math.inf)
        effort = least_stabilising_effort(self.process, self._planner.levers, self._planner.cuts)
        return steps_to_stabilise(effort, budget)

    def _pools(self, given: Any, key: str, stages: int) -> Floats:
        """(stages, pools), from a budget. None sets no limit."""
        controls = self._planner.levers.controls
        if given is None:
            return np.full((stages, 1), np.inf)
        if isinstance(given, Mapping) and set(given) != set(controls):
            raise InputError(f"`{key}` must name each of the controls {', '.join(controls)}.")
        parts = [given[control] for control in controls] if isinstance(given, Mapping) else [given]
        table = np.stack([numbers(part, (stages,), key, "stage") for part in parts], axis=1)
        if not (table >= 0).all():
            raise InputError(f"`{key}` must be 0 or more.")
        return np.minimum(table, 1e100)


def _check_number(key: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        rule = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:,.12g}"
        raise InputError(f"`{key}` must be a number, {rule}, not {value!r}.")


def _check_count(key: str, value: object, low: float, high: float) -> None:
    _check_number(key, value, low, high)
    if not isinstance(value, Integral):
        raise InputError(f"`{key}` must be a whole number, not {value!r}.")
