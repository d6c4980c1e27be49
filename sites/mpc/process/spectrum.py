"""ρ(A), the growth of the linear process per step, and the discounts that keep its risk finite."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.mpc.process.dynamics import Process, round_down
from sites.mpc.process.linear import Pattern

MARGIN = 0.05  # between ρ(A) and 1/α by default, as in the MPC paper


def spectral_radius(process: Process) -> float:
    """ρ(A), from above.

    This is Noda's iteration: the largest row sum bounds ρ, and each step rescales the nodes to
    even the sums out. Wind makes A far from normal, which misleads Arnoldi's method on large maps.
    """
    nodes, recovery = process.nodes, process.recovery
    graph = sparse.coo_array((process.rates, (process.sources, process.targets)), (nodes, nodes))
    count, part = connected_components(graph, connection="strong")
    inside = part[process.sources] == part[process.targets]  # no other edge lies on a cycle
    rows, columns, rates = process.sources[inside], process.targets[inside], process.rates[inside]
    pattern, ones = Pattern.of(rows, columns, nodes), np.ones(nodes)
    balanced = _balance(pattern, rows, columns, rates, nodes)
    rates = min(rates, balanced, key=lambda each: (np.bincount(rows, each, nodes) - recovery).max())
    high = reach = np.inf
    for _ in range(200):
        sums = np.bincount(rows, rates, nodes) - recovery  # of (A − I)/h
        least = np.full(count, np.inf)
        np.minimum.at(least, part, sums)
        fall, high = high - sums.max(), min(high, sums.max())
        scale = high + recovery.max()
        # A large map has many eigenvalues near ρ, and a shift too close to them stalls the solve.
        nearest = 1e-8 * nodes * scale
        stalled = reach <= 2 * nearest and fall <= nearest / 10
        if stalled or high - least.max() <= 1e-9 * scale:
            break
        reach = max(0.1 * min(scale, fall), nearest)
        z = 1 / (high + reach - sums)
        if not pattern.solve(rates, high + reach + recovery, ones, z, ones, 0.1 / nodes):
            break
        z = np.abs(z)  # any positive scale is valid
        rates = rates * z[columns] / z[rows]
    return float(1 + process.dt * high)


def _balance(pattern: Pattern, rows: Ints, columns: Ints, rates: Floats, nodes: int) -> Floats:
    """The rates with the nodes rescaled so that opposite edges match as nearly as they can.

    Wind and slope grade the Perron vector by hundreds of powers of e across a large map. One
    least-squares solve removes that, where Noda's iteration would take a step for each power.
    """
    if not len(rates):
        return rates
    back = sparse.csr_array((rates, (rows, columns)), (nodes, nodes))[columns, rows]
    weight = np.sqrt(rates * back)
    lean = np.log(np.divide(back, rates, out=np.ones_like(rates), where=weight > 0)) / 2
    degree, level = np.bincount(rows, weight, nodes), np.zeros(nodes)
    diagonal = np.where(degree > 0, degree * (1 + 1e-9), 1.0)  # a Laplacian alone is singular
    pull = -np.bincount(rows, weight * lean, nodes).astype(float)
    pattern.solve(weight, diagonal, pull, level, np.ones(nodes), 1e-2)
    rescaled: Floats = rates * np.exp(np.minimum(level[columns] - level[rows], 100))
    return rescaled


def discount(process: Process, outward: Pattern, alpha: float | None) -> float:
    """The discount to use: the default, or `alpha` if it meets Assumption 5, α·ρ(A) < 1."""
    if alpha is None:
        return min(1.0, 1 / (MARGIN + spectral_radius(process)))
    if _contracts(process, outward, alpha):
        return float(alpha)
    radius = spectral_radius(process)
    if alpha * radius >= 1:
        raise InputError(
            f"`alpha` = {alpha:g} makes the risk bound infinite: ρ(A) is {radius:.6f}, and α·ρ(A) "
            f"must be below 1. The largest usable value is {round_down(1 / radius):g}. Or leave "
            "`alpha` out."
        )
    return float(alpha)


def _contracts(process: Process, outward: Pattern, alpha: float) -> bool:
    """A proof of α·ρ(A) < 1 that usually takes one solve: some z > 0 with α z A < z."""
    rates = alpha * process.dt * process.rates
    ones, z = np.ones(process.nodes), np.zeros(process.nodes)
    diagonal = 1 - alpha * (1 - process.dt * process.recovery)
    solved = outward.solve(rates, diagonal, ones, z, ones, 0.1 / process.nodes)
    spread = np.bincount(process.sources, rates * z[process.targets], process.nodes)
    return solved and bool(((z > 0) & (spread < diagonal * z)).all())
