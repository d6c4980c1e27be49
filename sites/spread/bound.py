"""The risk bound as a function of the pulls alone, and its gradient.

At an optimum the Bellman inequalities are equalities, pˡ = C + α pˡ⁺¹Aˡ with pᴸ = pᴸ⁻¹. So the
priorities cost one sparse solve and a recursion, and the gradient costs the same in reverse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import SolverError
from sites.compiled import kernel
from sites.spread.linear import Indices
from sites.spread.problem import Problem

Score = Callable[[Floats], tuple[float, Floats]]
"""From the priorities p⁰ to a convex, increasing function of log p⁰, and its gradient in p⁰."""


class Point(NamedTuple):
    """The bound at one choice of pulls."""

    pulls: Floats  # (stages, levers)
    priority: Floats  # (stages, nodes)
    value: float  # the score
    gain: Floats  # (stages, levers) minus the score's gradient


class Bound:
    """Evaluates one problem's bound. Each evaluation starts from the solutions of the last."""

    def __init__(self, problem: Problem) -> None:
        process = problem.process
        self.problem = problem
        self.evaluations = 0
        self._terms = problem.alpha * process.dt * process.terms
        self._rest = problem.alpha * (1 - process.dt * process.recovery_limit)  # of the diagonal
        self._cost = process.cost.copy()
        self._owner = problem.owner.astype(np.uint32)
        self._priority = np.zeros(process.nodes)  # of the last stage
        self._exposure = np.zeros(process.nodes)  # the discounted sum of x from the last stage on

    def evaluate(self, pulls: Floats, score: Score, accuracy: float) -> Point:
        """The bound with a relative error of at most `accuracy`."""
        self.evaluations += 1
        wiring, p, q = self.problem.wiring, self._priority, self._exposure
        graph = wiring.sources, wiring.targets
        terms = _cut(self._terms, self._owner, pulls)
        last = terms[-1]
        diagonal = 1 - self._rest - last[len(wiring.sources) :]
        worth = _worth(q, p)
        for _ in range(20):
            if not wiring.outward.solve(last, diagonal, self._cost, p, worth, accuracy / 4):
                break
            np.abs(p, out=p)  # an error may have the wrong sign, but only a true zero may vanish
            priority = _recede(*graph, terms, self._rest, self._cost, p)
            value, seed = score(priority[0])
            exposure = _proceed(*graph, terms, self._rest, seed)
            if not wiring.inward.solve(last, diagonal, exposure[-1], q, p, accuracy):
                break
            exposure[-1] = np.abs(q, out=q)
            # The priorities were judged by the exposure of the previous pulls. Judge them again.
            if _error(*graph, last, diagonal, self._cost, p, q) <= accuracy:
                gain = _gain(*graph, terms, self._owner, priority, exposure, pulls.shape[1])
                return Point(pulls, priority, value, gain)
            worth = _worth(q, p)
        raise SolverError(
            "the priorities did not converge, as α·ρ(A) is too close to 1. Lower `alpha`."
        )


@kernel
def _worth(exposure: Floats, priority: Floats) -> Floats:
    """What an error at each node costs, raised a little so that the whole map comes out right."""
    mean = (exposure * priority).sum() / priority.sum() if priority.any() else 0.0
    return exposure + (mean / 10 if mean > 0 else 1.0)


@kernel
def _cut(terms: Floats, owner: Indices, pulls: Floats) -> Floats:
    stages, levers = pulls.shape
    cut, left = np.empty((stages, len(terms))), np.ones(levers + 1)
    for stage in range(stages):
        for lever in range(levers):
            pull = pulls[stage, lever]
            left[lever] = np.exp(-pull) if pull else 1.0
        for term in range(len(terms)):
            cut[stage, term] = terms[term] * left[owner[term]]
    return cut


@kernel
def _recede(
    sources: Indices, targets: Indices, terms: Floats, rest: Floats, cost: Floats, last: Floats
) -> Floats:
    priority = np.empty((len(terms), len(cost)))
    priority[-1] = last
    for stage in range(len(terms) - 2, -1, -1):
        now, later, term = priority[stage], priority[stage + 1], terms[stage]
        for node in range(len(cost)):
            now[node] = cost[node] + (rest[node] + term[len(sources) + node]) * later[node]
        for edge in range(len(sources)):
            now[sources[edge]] += term[edge] * later[targets[edge]]
    return priority


@kernel
def _proceed(
    sources: Indices, targets: Indices, terms: Floats, rest: Floats, first: Floats
) -> Floats:
    exposure = np.empty((len(terms), len(first)))
    exposure[0] = first
    for stage in range(len(terms) - 1):
        now, later, term = exposure[stage], exposure[stage + 1], terms[stage]
        for node in range(len(first)):
            later[node] = (rest[node] + term[len(sources) + node]) * now[node]
        for edge in range(len(sources)):
            later[targets[edge]] += term[edge] * now[sources[edge]]
    return exposure


@kernel
def _error(
    sources: Indices,
    targets: Indices,
    terms: Floats,
    diagonal: Floats,
    cost: Floats,
    priority: Floats,
    exposure: Floats,
) -> float:
    """A bound on the error of the score, beyond what rounding must leave."""
    residual = cost - diagonal * priority
    for edge in range(len(sources)):
        residual[sources[edge]] += terms[edge] * priority[targets[edge]]
    error = 0.0
    for node in range(len(cost)):
        error += exposure[node] * (abs(residual[node]) - 4e-15 * diagonal[node] * priority[node])
    return error


@kernel
def _gain(
    sources: Indices,
    targets: Indices,
    terms: Floats,
    owner: Ints,
    priority: Floats,
    exposure: Floats,
    levers: int,
) -> Floats:
    stages, edges = len(terms), len(sources)
    gain, sums = np.empty((stages, levers)), np.empty(levers + 1)
    for stage in range(stages):
        p, q, term = priority[min(stage + 1, stages - 1)], exposure[stage], terms[stage]
        sums[:] = 0
        for edge in range(edges):
            sums[owner[edge]] += q[sources[edge]] * term[edge] * p[targets[edge]]
        for node in range(len(p)):
            sums[owner[edges + node]] += q[node] * term[edges + node] * p[node]
        for lever in range(levers):
            gain[stage, lever] = sums[lever]
    return gain
