"""Assumption 7 of the MPC paper, and Γ_M, the least effort that makes its inequality hold.

The inequality is Σᵢ cᵢβᵢⱼ < cⱼδⱼ at every node j: an outbreak anywhere loses more cost by
recovering than it gains by spreading. From then on the risk bound falls at every step.
"""

import math

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.mpc.levers import Levers
from sites.mpc.process.dynamics import Process


def steps_to_stabilise(effort: float, budget: float) -> int | None:
    """K = ⌈Γ_M / Γ⌉, or None if the budget never gets there."""
    if effort == 0:
        return 0
    return math.ceil(effort / budget) if budget and effort / budget < math.inf else None


def least_stabilising_effort(process: Process, levers: Levers, cuts: Floats) -> float:
    """Γ_M, or infinity if no effort within the bounds is enough and Assumption 7 fails."""
    nodes = np.arange(process.nodes)
    # With every term a·e⁻ᵘ counted at its source, the inequality reads Σ a·e⁻ᵘ < c·Δ̄.
    source = np.r_[process.sources, nodes]
    size = process.terms * process.cost[np.r_[process.targets, nodes]]
    limit = process.cost * process.recovery_limit
    room = levers.cuts(levers.room(cuts))
    least = np.bincount(source, size * np.exp(-room), process.nodes)
    # A node with no cost that threatens none takes no part in the risk.
    if ((least >= limit) & (least > 0)).any():
        return math.inf
    over = np.bincount(source, size, process.nodes) > limit
    terms = np.flatnonzero(over[source] & (size > 0))
    if not len(terms):
        return 0.0
    source, size, room, owner = source[terms], size[terms], room[terms], levers.owner[terms]
    weight = np.append(levers.weight, 1.0)[owner]
    if (np.bincount(owner)[: len(levers)] > 1).any():
        return _shared(source, size / limit[source], owner, weight, room)
    return float((weight * _water_fill(source, size, weight, room, limit)).sum())


def _water_fill(source: Ints, size: Floats, weight: Floats, room: Floats, limit: Floats) -> Floats:
    """The cheapest cuts, node by node: all that are cut in part end at one size per weight."""
    height = np.log(size / weight)
    low, high = np.full(len(limit), (height - room).min()), np.full(len(limit), height.max())
    for _ in range(50):
        level = (low + high) / 2
        left = size * np.exp(-np.clip(height - level[source], 0, room))
        meets = np.bincount(source, left, len(limit)) < limit
        low, high = np.where(meets, level, low), np.where(meets, high, level)
    cuts: Floats = np.clip(height - low[source], 0, room)
    return cuts


def _shared(source: Ints, size: Floats, owner: Ints, weight: Floats, room: Floats) -> float:
    """Vaccination cuts terms of several sources at once, so the nodes are solved together."""
    import cvxpy as cp  # slow to import
    from cvxpy.atoms.elementwise.exp import exp

    from sites.mpc.solvers.conic import run, summation

    _, first, lever = np.unique(owner, return_index=True, return_inverse=True)
    pulls = cp.Variable(len(first), bounds=[0, room[first]])
    nodes, row = np.unique(source, return_inverse=True)
    sums = summation(row, len(nodes)) @ exp(np.log(size) - pulls[lever])
    program = cp.Problem(cp.Minimize(weight[first] @ pulls), [sums <= 1])
    run(program)
    return float(program.value)
