"""The answer to one solve."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from coordinator.arrays import Floats
from sites.mpc.choices import Control
from sites.mpc.levers import Levers
from sites.mpc.problem import Problem
from sites.mpc.process.dynamics import Process

MAX_RISK_STEPS = 100_000  # simulated for the true risk; the bound stands in for any beyond

Status = Literal["optimal", "inaccurate", "heuristic", "infeasible"]


@dataclass(frozen=True, eq=False)
class Plan:
    """Effort for each stage, always within the budgets, and what is proved about it.

    Attributes:
        status: `"optimal"` if the gap is within the tolerance, `"inaccurate"` if the solver stopped
            short of that, and `"heuristic"` for a sparse plan with a larger gap. It is
            `"infeasible"` if no plan meets the bound that was asked for, and this one is closest.
        gap: How far from the best this plan can be: no plan's objective is below (1 − gap) times
            this one's. For `least_effort` the objective is the effort. A sparse plan is compared
            with all plans, however many places they treat.
        risk_bound: The upper bound on the risk, p⁰·x, without the ε term. Under the `"max"`
            objective it is the largest p⁰ᵢxᵢ.
        marginal: How much the bound would fall with one more unit of budget at every stage, or one
            more of `total` if that is the limit. It is a dict if the budget is by control. With
            ε > 0 the bound is taken to fall in proportion to the objective.
        evaluations: How often the bound and its gradient were evaluated, or Clarabel's iterations.
        priority: p, the linear model's discounted cost of an outbreak at each node. Shape (stages,
            nodes).
        outbreak: x, the probabilities that were planned for. Shape (nodes,).
    """

    status: Status
    gap: float
    risk_bound: float
    marginal: float | dict[Control, float]
    evaluations: int
    priority: Floats = field(repr=False)
    outbreak: Floats = field(repr=False)
    _pulls: Floats = field(repr=False)
    _problem: Problem = field(repr=False)
    _levers: Levers = field(repr=False)

    @property
    def process(self) -> Process:
        """The process before this plan's effort."""
        return self._problem.process

    @property
    def spent(self) -> Floats:
        """The effort of each stage, never above its budget. Shape (stages,)."""
        spent: Floats = self._problem.spending(self._pulls).sum(axis=1)
        return spent

    @property
    def places(self) -> int:
        """The number of edges and nodes that get any effort."""
        return int(np.count_nonzero(self._pulls[-1]))

    @property
    def edge_effort(self) -> Floats:
        """The effort on each spreading rate, in the order of the process. Shape (stages, edges)."""
        return self._effort[:, : self.process.edges]

    @property
    def node_effort(self) -> Floats:
        """The effort on each recovery rate, or on vaccination. Shape (stages, nodes)."""
        return self._effort[:, self.process.edges :]

    @cached_property
    def _effort(self) -> Floats:
        effort = np.zeros((len(self._pulls), len(self._levers.owner)))
        effort[:, self._levers.lead] = np.diff(self._pulls, axis=0, prepend=0) * self._levers.weight
        return effort

    def after(self, stage: int = -1) -> Process:
        """The process once this stage's effort, and all before it, is in place.

        Args:
            stage: The stage, counted from 0. By default it is the last.

        Returns:
            A new process, with the rates that are then left.
        """
        return self.process.after(self._levers.cuts(self._pulls[stage]))

    def actions(self, stage: int = 0) -> list[dict[str, Any]]:
        """What one stage does, place by place.

        Args:
            stage: The stage, counted from 0.

        Returns:
            A [record](spread.md#orders) for each place that it treats, the most effort first.
            `rate` is the edge's spreading rate, or the node's recovery rate, afterwards.
        """
        treated, lead = self.after(stage), self._levers.lead
        effort, rates = self._effort[stage, lead], np.r_[treated.rates, treated.recovery][lead]
        levers = np.argsort(-effort, kind="stable")[: np.count_nonzero(effort)]
        return [
            place | {"effort": float(effort[lever]), "rate": float(rates[lever])}
            for lever, place in zip(levers, self._levers.describe(treated, levers), strict=True)
        ]

    @cached_property
    def risk(self) -> float:
        """The nonlinear model's Σ αᵏ C·x(k) under this plan, which `risk_bound` bounds.

        Under the "max" objective it is the expected loss from the one node that sets the bound.
        """
        x, chance = self.outbreak, 1.0
        if self._problem.objective == "max":
            worst = np.argmax(self.priority[0] * x)
            x, chance = (np.arange(len(x)) == worst).astype(float), float(x[worst])
        risk, last = 0.0, len(self._pulls) - 1
        for step in range(MAX_RISK_STEPS):
            rest = chance * float((self.priority[min(step, last)] * x).sum())  # at most
            if rest <= 1e-10 * risk:
                return risk
            if step <= last:
                process = self.after(step)
            risk += chance * process.loss(x)
            x, chance = process.advance(x), chance * self._problem.alpha
        return risk + chance * float((self.priority[-1] * x).sum())
