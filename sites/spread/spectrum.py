"""ρ(A), the growth of the linear process per step, and the discounts that keep its risk finite."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coordinator.errors import InputError
from sites.spread.linear import Pattern
from sites.spread.process import Process, round_down

MARGIN = 0.05  # between ρ(A) and 1/α by default, as in the MPC paper


def spectral_radius(process: Process, enough: float = 0.0) -> float:
    """ρ(A), from above. The search ends early once it shows that ρ(A) < `enough`.

    This is Noda's iteration: the largest row sum bounds ρ, and each step rescales the nodes to
    even the sums out. Wind makes A far from normal, which misleads Arnoldi's method on large maps.
    """
    nodes = process.nodes
    graph = sparse.coo_array((process.rates, (process.sources, process.targets)), (nodes, nodes))
    count, part = connected_components(graph, connection="strong")
    inside = part[process.sources] == part[process.targets]  # no other edge lies on a cycle
    rows, columns, rates = process.sources[inside], process.targets[inside], process.rates[inside]
    pattern, ones = Pattern.of(rows, columns, nodes), np.ones(nodes)
    high = previous = np.inf
    for _ in range(200):
        sums = np.bincount(rows, rates, nodes) - process.recovery  # of (A − I)/h
        least = np.full(count, np.inf)
        np.minimum.at(least, part, sums)
        high = min(high, sums.max())
        scale = high + process.recovery.max()
        if (
            1 + process.dt * high < enough
            or min(high - least.max(), previous - high) <= 1e-8 * scale
        ):
            break
        shift = high + max(0.1 * min(scale, previous - high), 1e-3 * scale)
        z = 1 / (shift - sums)
        if not pattern.solve(rates, shift + process.recovery, ones, z, ones, 0.1 / nodes):
            break
        rates, previous = rates * z[columns] / z[rows], high
    return float(1 + process.dt * high)


def discount(process: Process, alpha: float | None) -> float:
    """The discount to use: the default, or `alpha` if it meets Assumption 5, α·ρ(A) < 1."""
    if alpha is None:
        return min(1.0, 1 / (MARGIN + spectral_radius(process, 1 - MARGIN)))
    if not 0 < alpha <= 1:
        raise InputError(f"`alpha` must be above 0 and at most 1, not {alpha!r}.")
    radius = spectral_radius(process, 1 / alpha)
    if alpha * radius >= 1:
        raise InputError(
            f"`alpha` = {alpha:g} makes the risk bound infinite: ρ(A) is {radius:.6f}, and α·ρ(A) "
            f"must be below 1. The largest usable value is {round_down(1 / radius):g}. Or leave "
            "`alpha` out."
        )
    return float(alpha)
