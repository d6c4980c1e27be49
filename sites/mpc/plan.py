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

    `status` is "optimal" if `gap` is within the tolerance. Otherwise it is "inaccurate" if the
    solver stopped short, or "heuristic" for a sparse plan. It is "infeasible" if no plan meets a
    requested risk bound, and this one comes closest.
    """

    status: Status
    gap: float  # certified: no plan's objective is below (1 − gap) times this one's
    risk_bound: float  # p⁰·x, or the largest p⁰ᵢxᵢ
    marginal: float | dict[Control, float]  # the fall of that bound per further unit of budget
    evaluations: int  # of the bound and its gradient, or the conic solver's iterations
    priority: Floats = field(repr=False)  # (stages, nodes) p
    outbreak: Floats = field(repr=False)  # (nodes,) x
    _pulls: Floats = field(repr=False)
    _problem: Problem = field(repr=False)
    _levers: Levers = field(repr=False)

    @property
    def process(self) -> Process:
        """The process before this plan's effort."""
        return self._problem.process

    @property
    def spent(self) -> Floats:
        """The effort of each stage."""
        spent: Floats = self._problem.spending(self._pulls).sum(axis=1)
        return spent

    @property
    def places(self) -> int:
        """The number of edges and nodes that get any effort."""
        return int(np.count_nonzero(self._pulls[-1]))

    @property
    def edge_effort(self) -> Floats:
        """(stages, edges): the effort on each spreading rate, in the order of the process."""
        return self._effort[:, : self.process.edges]

    @property
    def node_effort(self) -> Floats:
        """(stages, nodes): the effort on each recovery rate, or on vaccination."""
        return self._effort[:, self.process.edges :]

    @cached_property
    def _effort(self) -> Floats:
        effort = np.zeros((len(self._pulls), len(self._levers.owner)))
        effort[:, self._levers.lead] = np.diff(self._pulls, axis=0, prepend=0) * self._levers.weight
        return effort

    def after(self, stage: int = -1) -> Process:
        """The process once this stage's effort, and all before it, is in place."""
        return self.process.after(self._levers.cuts(self._pulls[stage]))

    def actions(self, stage: int = 0) -> list[dict[str, Any]]:
        """A record for each place that this stage treats, the most effort first.

        `rate` is the edge's spreading rate, or the node's recovery rate, afterwards.
        """
        treated, lead = self.after(stage), self._levers.lead
        effort, rates = self._effort[stage, lead], np.r_[treated.rates, treated.recovery][lead]
        return [
            self._levers.describe(treated, lever)
            | {"effort": float(effort[lever]), "rate": float(rates[lever])}
            for lever in np.argsort(-effort, kind="stable")[: np.count_nonzero(effort)].tolist()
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
