"""One convex program, as both solvers take it, and what they give back."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.mpc.choices import Objective
from sites.mpc.process.dynamics import Process
from sites.mpc.process.linear import Indices, Pattern


class Wiring(NamedTuple):
    """A process's graph, arranged once for the compiled loops."""

    sources: Indices
    targets: Indices
    outward: Pattern  # rows are sources: for the priorities
    inward: Pattern  # rows are targets: for the exposure

    @classmethod
    def of(cls, process: Process) -> Self:
        sources, targets, nodes = process.sources, process.targets, process.nodes
        return cls(
            sources.astype(np.uint32),
            targets.astype(np.uint32),
            Pattern.of(sources, targets, nodes),
            Pattern.of(targets, sources, nodes),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum, or the largest, of p⁰ᵢ·outbreakᵢ over the pulls of the levers.

    Pulls are cumulative: row l is all that stages 0 to l have done. Each pool of levers has a
    budget of its own at each stage.
    """

    process: Process  # with earlier effort in place
    wiring: Wiring
    alpha: float
    objective: Objective
    outbreak: Floats  # (nodes,) x + ε
    owner: Ints  # (terms,) as in `Levers`
    weight: Floats  # (levers,)
    room: Floats  # (levers,)
    pools: Ints  # (pools + 1,) the levers of pool g are pools[g]:pools[g + 1]
    budgets: Floats  # (stages, pools)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the pulls: (stages, levers)."""
        return len(self.budgets), len(self.weight)

    def value(self, priority: Floats) -> float:
        """The objective at these priorities."""
        risks = priority[0] * self.outbreak
        return float(risks.sum() if self.objective == "total" else risks.max())

    def spending(self, pulls: Floats) -> Floats:
        """The effort of each pool at each stage: (stages, pools)."""
        effort = np.diff(pulls, axis=0, prepend=0) * self.weight
        return np.stack([part.sum(axis=1) for part in np.split(effort, self.pools[1:-1], 1)], 1)

    def feasible(self, pulls: Floats) -> Floats:
        """These pulls, cut back to the room and to each stage's budget."""
        pulls = np.maximum.accumulate(np.clip(pulls, 0, self.room), axis=0)
        # The margin absorbs the rounding of any later sum, so that no budget is ever exceeded.
        spent = self.spending(pulls)
        allowed = np.maximum(self.budgets - 1e-13 * spent.cumsum(axis=0), 0)
        share = np.divide(allowed, spent, out=np.ones_like(spent), where=spent > allowed)
        steps = np.diff(pulls, axis=0, prepend=0) * np.repeat(share, np.diff(self.pools), axis=1)
        kept: Floats = np.minimum(steps.cumsum(axis=0), self.room)
        return kept


def truncate(budgets: Floats, total: Floats | float) -> Floats:
    """The budgets of the stages under a total. Effort persists, so the earliest ones come first."""
    before = np.vstack([np.zeros_like(budgets[:1]), budgets[:-1].cumsum(axis=0)])
    return np.minimum(budgets, np.maximum(total - before, 0))


class Solution(NamedTuple):
    """Feasible pulls, and how far from the best they can be."""

    pulls: Floats  # (stages, levers)
    priority: Floats  # (stages, nodes)
    value: float  # of the objective
    gap: float  # no plan has a value below value × (1 − gap)
    prices: Floats  # (stages, pools) the relative fall of the value per further unit of budget
    evaluations: int  # of the bound and its gradient, or the conic solver's iterations
