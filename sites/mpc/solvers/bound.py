"""The risk bound as a function of the pulls alone, and its gradient.

At an optimum the Bellman inequalities are equalities, pˡ = C + α pˡ⁺¹Aˡ with pᴸ = pᴸ⁻¹. So the
priorities cost one sparse solve and a recursion, and the gradient costs the same in reverse.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from coordinator.arrays import Floats
from coordinator.errors import SolverError
from sites.compiled import kernel
from sites.mpc.problem import Problem
from sites.mpc.process.linear import Indices

MAX_FACTOR_WORK = 3e11  # operations in one banded factorisation

Score = Callable[[Floats], tuple[float, Floats]]
"""From the priorities p⁰ to a convex, increasing function of log p⁰, and its gradient in p⁰."""


class Point(NamedTuple):
    """The bound at one choice of pulls."""

    pulls: Floats  # (stages, levers)
    priority: Floats  # (stages, nodes)
    value: float  # the score
    gain: Floats  # (stages, levers) minus the score's gradient


class _Flows(NamedTuple):
    priority: Floats  # (stages, nodes)
    exposure: Floats  # (stages, nodes) the score's gradient in the priorities
    value: float


class Bound:
    """Evaluates one problem's bound. Each evaluation starts from the solutions of the last."""

    def __init__(self, problem: Problem) -> None:
        process = problem.process
        self.problem = problem
        self.evaluations = 0
        self._terms = problem.alpha * process.dt * process.terms
        self._rest = problem.alpha * (1 - process.dt * process.recovery_limit)  # of the diagonal
        self._cost = process.cost.copy()
        self._graph = problem.wiring.sources, problem.wiring.targets
        self._owner = problem.owner.astype(np.uint32)
        self._priority = np.zeros(process.nodes)  # of the last stage
        self._exposure = np.zeros(process.nodes)  # the discounted sum of x from the last stage on
        self._direct = False

    def evaluate(self, pulls: Floats, score: Score, accuracy: float) -> Point:
        """The bound to a relative `accuracy`, then raised by twice that so as to stay a bound."""
        self.evaluations += 1
        terms = _cut(self._terms, self._owner, pulls)
        diagonal = 1 - self._rest - terms[-1, self.problem.process.edges :]
        flows = None if self._direct else self._iterate(terms, diagonal, score, accuracy)
        if not self._direct and (flows is None or self._faint(flows.priority[0])):
            self._direct = self._can_factorise
        if self._direct:
            flows = self._factorise(terms, diagonal, score)
        if flows is None or not np.isfinite(flows.value + flows.exposure[-1].sum()):
            raise SolverError(
                "the priorities are too large to compute, as the outbreak grows almost as fast as "
                "the discount shrinks it. Lower `alpha`."
            )
        priority, exposure, value = flows
        gain = _gain(*self._graph, terms, self._owner, priority, exposure, pulls.shape[1])
        return Point(pulls, priority * (1 + 2 * accuracy), value + 2 * accuracy, gain)

    def _flows(self, terms: Floats, last: Floats, score: Score) -> _Flows:
        """From the last stage's priorities back to the score, and forward to its exposure."""
        priority = _recede(*self._graph, terms, self._rest, self._cost, last)
        value, seed = score(priority[0])
        return _Flows(priority, _proceed(*self._graph, terms, self._rest, seed), value)

    def _iterate(
        self, terms: Floats, diagonal: Floats, score: Score, accuracy: float
    ) -> _Flows | None:
        wiring, last, p, q = self.problem.wiring, terms[-1], self._priority, self._exposure
        for _ in range(5):
            if not wiring.outward.solve(last, diagonal, self._cost, p, _worth(q, p), accuracy / 4):
                break
            # An error may have the wrong sign, but only a true zero may vanish.
            flows = self._flows(terms, np.abs(p, out=p), score)
            if not wiring.inward.solve(last, diagonal, flows.exposure[-1], q, p, accuracy):
                break
            flows.exposure[-1] = np.abs(q, out=q)
            # The priorities were judged by the exposure of the previous pulls. Judge them again.
            if _error(*self._graph, last, diagonal, self._cost, p, q) <= accuracy:
                return flows
        return None

    def _faint(self, priority: Floats) -> bool:
        """Whether the risk is so small beside the largest priority that iteration may miss it."""
        outbreak = self.problem.outbreak
        return bool((priority * outbreak).sum() < 1e-8 * priority.max() * outbreak.sum())

    def _factorise(self, terms: Floats, diagonal: Floats, score: Score) -> _Flows | None:
        """Elimination with no pivoting gets every entry right, over any range of magnitudes."""
        matrix = sparse.diags_array(diagonal) - self._matrix(terms[-1])
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        last = factors.solve(self._cost)
        if not ((last >= 0) & (last < 1e280)).all():
            return None
        flows = self._flows(terms, last, score)
        flows.exposure[-1] = factors.solve(flows.exposure[-1], "T")
        return flows

    @cached_property
    def _can_factorise(self) -> bool:
        """The factors of a large, well-mixed graph are dense. Its bandwidth tells."""
        process = self.problem.process
        order = reverse_cuthill_mckee(self._matrix(self._terms))
        position = np.argsort(order)
        band = np.abs(position[process.sources] - position[process.targets]).max(initial=0)
        return process.nodes * float(band) ** 2 <= MAX_FACTOR_WORK

    def _matrix(self, terms: Floats) -> sparse.csr_array:
        process = self.problem.process
        entries = terms[: process.edges], (process.sources, process.targets)
        return sparse.csr_array(entries, (process.nodes, process.nodes))


def _worth(exposure: Floats, priority: Floats) -> Floats:
    """What an error at each node costs, raised a little so that the whole map comes out right."""
    mean = (exposure * priority).sum() / priority.sum() if priority.any() else 0.0
    return exposure + (float(mean) / 10 if mean > 0 else 1.0)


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
    for node in range(len(cost)):  # a slice assignment would take seconds to compile
        priority[-1, node] = last[node]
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
    for node in range(len(first)):
        exposure[0, node] = first[node]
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
    owner: Indices,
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
