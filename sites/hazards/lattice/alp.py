"""The approximate linear programs of Haksar's note, for one tree with four neighbours.

They choose the weights w of a value function V = w·basis that minimise φ, a bound on the Bellman
error |V − (r + γ·E V′)|. The reward is r = 1_H − 1_F·h, where h counts healthy neighbours. (The
note's programs subtract 1_H + 1_F·h, a misprint with which the wrong trees are treated.)

By anonymous influence, a neighbourhood matters only through three counts: h; the burning
neighbours f; and the other burning trees next to the healthy ones, Σ f_j.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from coordinator.errors import SolverError
from sites.hazards.lattice.model import BURNING, BURNT, HEALTHY, Rates
from sites.hazards.lattice.settings import Basis


class ValueFunction(NamedTuple):
    weights: tuple[float, ...]  # of (1, 1_H, 1_F·h) for "frontier", and (1_H, 1_F, 1_B) for "state"
    phi: float


def solve_alp(rates: Rates, basis: Basis, gamma: float) -> ValueFunction:
    rows, bounds = [], []
    for (tree, h, f, beyond), action in product(_neighbourhoods(), (0, 1)):
        healthy, burning = float(tree == HEALTHY), float(tree == BURNING)
        healthy_next = healthy * (1 - rates.ignite * f)
        burning_next = healthy - healthy_next + burning * (rates.persist - rates.suppress * action)
        now = _features(basis, healthy, burning, h)
        after = _features(basis, healthy_next, burning_next, h - rates.ignite * beyond)
        error, reward = np.subtract(now, np.multiply(gamma, after)), healthy - burning * h
        rows.append([*-error, -1])  # φ ≥ r + γ·E V′ − V, for every action
        bounds.append(-reward)
        # The other side needs only some action. "frontier" takes none; the prior work takes all.
        if basis == "state" or not action:
            rows.append([*error, -1])
            bounds.append(reward)
    result = linprog([0, 0, 0, 1], rows, bounds, bounds=(None, None), method="highs")
    if not result.success:
        raise SolverError(f"the approximate linear program was not solved: {result.message}")
    *weights, phi = result.x.tolist()
    return ValueFunction(tuple(weights), phi)


def _neighbourhoods() -> Iterator[tuple[int, int, int, int]]:
    """Every (state, h, f, Σ f_j)."""
    for tree, h in product((HEALTHY, BURNING, BURNT), range(5)):
        for f, beyond in product(range(5 - h), range(3 * h + 1)):
            yield tree, h, f, beyond


def _features(basis: Basis, healthy: float, burning: float, h: float) -> tuple[float, float, float]:
    """The basis at a state; or, as trees move independently, its mean given their means."""
    if basis == "frontier":
        return 1, healthy, burning * h
    return healthy, burning, 1 - healthy - burning
