"""From an outbreak and budgets to a plan: the one path that sites and `Controller` both take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.mpc.choices import MAX_STAGE_TERMS, TOLERANCE, Method, Objective
from sites.mpc.levers import Levers
from sites.mpc.plan import Plan, Status
from sites.mpc.problem import Problem, Solution, Wiring
from sites.mpc.process.dynamics import Process
from sites.mpc.process.spectrum import discount
from sites.mpc.solvers import reduced


@dataclass(frozen=True, eq=False)
class Planner:
    """A controller's checked settings, and the effort that is already in place."""

    untreated: Process
    wiring: Wiring
    levers: Levers
    alpha: float
    stages: int
    objective: Objective
    epsilon: float
    tolerance: float
    method: Method
    cuts: Floats  # (terms,)
    guess: Floats  # (stages − 1, levers) what the last plan had still to do

    @classmethod
    def of(
        cls,
        process: Process,
        levers: Levers,
        *,
        alpha: float | None,
        stages: int,
        objective: Objective,
        epsilon: float,
        tolerance: float | None,
        method: Method,
    ) -> Self:
        terms = process.edges + process.nodes
        if stages * terms > max(MAX_STAGE_TERMS, terms):
            raise InputError(
                f"`stages` = {stages} is too many for {terms:,} edges and nodes. "
                f"Use at most {max(MAX_STAGE_TERMS // terms, 1)}."
            )
        wiring = Wiring.of(process)
        return cls(
            process,
            wiring,
            levers,
            discount(process, wiring.outward, alpha),
            stages,
            objective,
            epsilon,
            tolerance or TOLERANCE[objective],
            method,
            cuts=np.zeros(terms),
            guess=np.zeros((stages - 1, len(levers))),
        )

    @cached_property
    def process(self) -> Process:
        return self.untreated.after(self.cuts)

    def problem(self, x: Floats, budgets: Floats) -> Problem:
        """`budgets` has a row for each stage, and one column or else one for each control."""
        levers = self.levers
        return Problem(
            self.process,
            self.wiring,
            self.alpha,
            self.objective,
            x + self.epsilon,
            levers.owner,
            levers.weight,
            levers.room(self.cuts),
            levers.ends if budgets.shape[1] > 1 else levers.ends[[0, -1]],
            budgets,
        )

    def solve(self, problem: Problem, guess: Floats | None = None) -> Solution:
        if self.method == "conic":
            from sites.mpc.solvers import conic  # CVXPY is slow to import

            return conic.solve(problem, self.tolerance)
        if guess is None and len(self.guess):
            guess = np.vstack([self.guess, self.guess[-1:]])
        return reduced.solve(problem, self.tolerance, guess)

    def plan(
        self,
        x: Floats,
        problem: Problem,
        solution: Solution,
        growing: Sequence[Ints] | None = None,
        short: Status = "inaccurate",
    ) -> Plan:
        """`growing` has, for each pool, the stages that a further unit of budget would go to."""
        bare, priority = replace(problem, outbreak=x), solution.priority
        if x.any() and (self.objective == "max" or bare.value(priority) < solution.value / 2):
            # The solve was accurate for an average of the nodes, or for a far larger ε term.
            priority = reduced.priorities(bare, solution.pulls)
        bound = bare.value(priority)
        marginals = [
            bound * float(prices[growing[pool] if growing else slice(None)].sum())
            for pool, prices in enumerate(solution.prices.T)
        ]
        controls = self.levers.controls
        return Plan(
            "optimal" if solution.gap <= self.tolerance else short,
            solution.gap,
            bound,
            dict(zip(controls, marginals, strict=True)) if len(marginals) > 1 else marginals[0],
            solution.evaluations,
            priority,
            x,
            solution.pulls,
            problem,
            self.levers,
        )

    def after(self, pulls: Floats) -> Self:
        """The planner of the next step, once the first stage of these pulls is carried out."""
        cuts = self.cuts + self.levers.cuts(pulls[0])
        return replace(self, cuts=cuts, guess=pulls[1:] - pulls[0])
