"""The model predictive controller, for use by itself."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple, Self, get_args

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, check_choice
from sites.limits import MAX_STEPS
from sites.mpc.choices import (
    EPSILON,
    FLOOR,
    MAX_STAGES,
    Control,
    Method,
    Objective,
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
    """How the process stands with the MPC paper's conditions.

    Attributes:
        spectral_radius: ρ(A). Assumption 5, α·ρ(A) < 1, holds for every controller.
        max_dt: The longest step that keeps x within [0, 1] whatever the effort.
        stabilisable: Whether Assumption 7 holds: enough effort gives Σᵢ cᵢβᵢⱼ < cⱼδⱼ at every node
            j.
        stabilising_effort: Γ_M, the least effort that does. It is infinite if none does.
    """

    spectral_radius: float
    max_dt: float
    stabilisable: bool
    stabilising_effort: float


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A run of the controller on the nonlinear process.

    Attributes:
        steps: A row for each step, with its `loss`, the effort `spent` in it, and the `risk`,
            `risk_bound`, `status` and `gap` of its plan.
        outbreak: x, each node's probability at the end. Shape (nodes,).
        controller: The controller with all the effort in place.
    """

    steps: "pd.DataFrame"
    outbreak: Floats
    controller: "Controller"


class Controller:
    """Plans effort against an outbreak by minimising a bound on its risk, Σ αᵏ C·x(k).

    The keywords are the [keys of the `mpc` solver](spread.md#solver-keys). A value for each node or
    edge may be one number, an array, a map, or a dict or Series by node.

    Args:
        process: What `landscape` or `network` made.
        alpha: α, the discount per step. By default it is min(1, 1/(0.05 + ρ(A))).
        stages: The steps that each plan covers, at most 500.
        objective: "total" for the total risk, or "max" for the largest risk of one node.
        controls: What effort acts on: "spread", "recovery" or both, or "vaccination" alone.
        edge_weight: W, the effort that cuts a spreading rate by a factor of e. Shape (edges,).
            `np.inf` bars an edge.
        node_weight: W for recovery and vaccination. Shape (nodes,).
        spread_floor: The share of its first value that a spreading rate keeps. Shape (edges,).
        max_recovery: The highest recovery rate. Shape (nodes,). By default it is just below the
            process's `recovery_limit`.
        off_limits: The places that get no effort, and nor do their edges. By default there are
            none.
        epsilon: ε, added to each probability in the objective.
        tolerance: The relative gap to prove. By default it is 1e-6, or 1e-4 for "max".
        method: "reduced", or "conic" for the far slower reference.

    Raises:
        InputError: If an argument is wrong, or α·ρ(A) ≥ 1.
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
        check_choice("objective", objective, get_args(Objective))
        check_choice("method", method, get_args(Method))
        check_controls(controls)
        _check_count("stages", stages, 1, MAX_STAGES)
        if alpha is not None:
            _check_number("alpha", alpha, 1e-9, 1)
        if tolerance is not None:
            _check_number("tolerance", tolerance, 1e-9, 0.5)
        _check_number("epsilon", epsilon, 0, 1)
        levers = Levers.of(
            process,
            controls,
            edge_weight=edge_weight,
            node_weight=node_weight,
            spread_floor=spread_floor,
            max_recovery=max_recovery,
            off_limits=off_limits,
        )
        self._planner = Planner.of(
            process,
            levers,
            alpha=alpha,
            stages=stages,
            objective=objective,
            epsilon=epsilon,
            tolerance=tolerance,
            method=method,
        )

    @property
    def alpha(self) -> float:
        """α, the discount per step that is in use."""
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

        Args:
            outbreak: A probability for each node, or a list of the places that are alight.
            budget: The effort per stage: one number, or one for each stage. A dict by control, such
                as `{"spread": 5, "recovery": 2}`, keeps the controls' budgets apart.
            total: The most effort over all stages, as a number or a dict by control. Give this,
                `budget` or both.
            max_places: If given, reweighted ℓ1 finds a plan that treats no more edges and nodes
                than this.

        Returns:
            The effort for each stage, with its bound and its proved gap.

        Raises:
            InputError: If an argument is wrong.
            SolverError: If the solver has no usable answer.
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
        """The plan for each budget. Each solve starts from the plan for the next smaller one.

        Args:
            outbreak: A probability for each node, or a list of the places that are alight.
            budgets: The budgets to try, each written like the `budget` of `plan`.

        Returns:
            The plans, in the order of `budgets`.

        Raises:
            InputError: If an argument is wrong.
            SolverError: If the solver has no usable answer.
        """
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

        Args:
            outbreak: A probability for each node, or a list of the places that are alight.
            risk_bound: The bound to meet, in the unit of the process's `cost`.
            budget: The most effort per stage: one number, or one for each stage. By default there
                is no limit.
            sparse: Whether reweighted ℓ1 seeks the fewest places instead.

        Returns:
            A plan whose `gap` is that of its effort. If no plan is enough, it is the closest one,
            with the status "infeasible".

        Raises:
            InputError: If an argument is wrong.
            SolverError: If the solver has no usable answer.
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
        """The next step's controller: the plan's first stage is done, and the rest is a guess.

        Args:
            plan: A plan that this controller made.

        Returns:
            A new controller. This one does not change.

        Raises:
            InputError: If the plan is another controller's.
        """
        has_same_rates = np.array_equal(plan.process.terms, self.process.terms)
        if plan._levers is not self._planner.levers or not has_same_rates:
            raise InputError(
                "the plan is another controller's. Call `after` on the one that made it."
            )
        following = copy.copy(self)
        following._planner = self._planner.after(plan._pulls)
        return following

    def run(self, outbreak: Any, budget: Budget, steps: int) -> ClosedLoop:
        """Plan, carry out the first stage and let the process move, `steps` times over.

        Args:
            outbreak: A probability for each node, or a list of the places that are alight.
            budget: The effort per stage, as for `plan`.
            steps: The number of steps to take.

        Returns:
            A table of the steps, and the outbreak and the controller at the end.

        Raises:
            InputError: If an argument is wrong.
            SolverError: If the solver has no usable answer.
        """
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
        """Check the conditions of the MPC paper's Theorem 9, from the effort now in place.

        Returns:
            ρ(A), the longest valid step, whether Assumption 7 holds, and Γ_M.
        """
        process = self.process
        effort = least_stabilising_effort(process, self._planner.levers, self._planner.cuts)
        max_dt = 1 / float(max(process.inflow.max(), process.recovery_limit.max()))
        return Assumptions(spectral_radius(process), max_dt, effort < math.inf, effort)

    def k_estimate(self, budget: float) -> int | None:
        """K = ⌈Γ_M / budget⌉, the paper's estimate of the step from which the bound falls.

        Args:
            budget: The effort in each step.

        Returns:
            K in steps, or None if this budget can never make the process stable.

        Raises:
            InputError: If the budget is not a number of 0 or more.
        """
        _check_number("budget", budget, 0, math.inf)
        effort = least_stabilising_effort(self.process, self._planner.levers, self._planner.cuts)
        return steps_to_stabilise(effort, budget)

    def _pools(self, given: Any, key: str, stages: int) -> Floats:
        """A budget as a table of shape (stages, pools). None sets no limit."""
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
