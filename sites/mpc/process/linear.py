"""The sparse systems behind the bound: (D − N) z = b, with D diagonal and N ≥ 0.

BiCGSTAB with an incomplete factorisation takes memory in proportion to the edges, on any graph,
and it starts from the last answer. A complete factorisation does neither.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel

Indices = NDArray[np.uint32]  # unsigned, so that compiled loops need not test for negative ones
Rows = tuple[Indices, Indices, Floats]  # starts, columns and entries

_STEPS = 100  # between restarts


class Triangle(NamedTuple):
    """The entries on one side of the diagonal, row by row."""

    starts: Indices  # (nodes + 1,)
    columns: Indices
    edges: Ints  # the edge behind each entry

    @classmethod
    def of(cls, rows: Ints, columns: Ints, nodes: int, edges: Ints) -> Self:
        # The entry nearest the diagonal comes last, as a sweep has only just computed its unknown.
        order = rows[edges] * nodes - np.abs(rows[edges] - columns[edges])
        edges = edges[np.argsort(order, kind="stable")]
        starts = np.r_[0, np.bincount(rows[edges], minlength=nodes).cumsum()]
        return cls(starts.astype(np.uint32), columns[edges].astype(np.uint32), edges)


class Pattern(NamedTuple):
    """Where the entries of N lie."""

    lower: Triangle
    upper: Triangle

    @classmethod
    def of(cls, rows: Ints, columns: Ints, nodes: int) -> Self:
        sides = (np.flatnonzero(columns < rows), np.flatnonzero(columns > rows))
        return cls(*(Triangle.of(rows, columns, nodes, side) for side in sides))

    def solve(
        self, values: Floats, diagonal: Floats, b: Floats, z: Floats, worth: Floats, rtol: float
    ) -> bool:
        """Improve `z` in place until worth·|residual| ≤ rtol × worth·|b|. Say if it got there.

        With the adjoint solution as `worth`, the left side bounds the error of the objective.
        """
        goal = (worth * np.abs(b)).sum()
        if goal == 0:
            z[:] = 0
            return True
        # A rough start can make the fitted pivots unstable. Gauss-Seidel's own never are.
        for shape, restarts in ((z if z.any() else np.ones(len(z)), 5), (np.zeros(len(z)), 20)):
            lower, upper = ((side.starts, side.columns, values.take(side.edges)) for side in self)
            pivots, trial = _factor(lower, upper, diagonal, shape), z.copy()
            system = diagonal / pivots, b / pivots, worth * pivots / goal
            if _solve(lower, upper, *system, trial, rtol, restarts):
                z[:] = trial
                return True
        return False


@kernel
def _factor(lower: Rows, upper: Rows, diagonal: Floats, shape: Floats) -> Floats:
    """Divide each row by its pivot P, in place, and return the pivots.

    The preconditioner is (P − L) P⁻¹ (P − U). Its pivots make it nearly exact on `shape`, so that
    the smooth errors of a large map, which sweeps barely touch, go as fast as the rough ones.
    """
    pivots, ahead = np.empty(len(shape)), np.empty(len(shape))
    for row in range(len(shape)):
        starts, columns, entries = lower
        fill = 0.0
        for k in range(starts[row], starts[row + 1]):
            fill += entries[k] * ahead[columns[k]]
        share = fill / shape[row] if shape[row] > 0 else 0.0
        pivots[row] = diagonal[row] - min(max(share, 0.0), diagonal[row] / 2)
        scale = 1 / pivots[row]
        for k in range(starts[row], starts[row + 1]):
            entries[k] *= scale
        starts, columns, entries = upper
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            entries[k] *= scale
            total += entries[k] * shape[columns[k]]
        ahead[row] = total
    return pivots


@kernel
def _precondition(
    lower: Rows, upper: Rows, middle: Floats, v: Floats, move: Floats, image: Floats
) -> None:
    """move = (I − U)⁻¹v and image = (I − L)⁻¹(middle − L − U) move, in one pass over the edges.

    This is Eisenstat's trick: image = move + (I − L)⁻¹(v + (middle − 2) move).
    """
    starts, columns, entries = upper
    for back in range(len(v)):
        row = np.uint32(len(v) - 1 - back)
        total = v[row]
        for k in range(starts[row], starts[row + np.uint32(1)]):
            total += entries[k] * move[columns[k]]
        move[row] = total
    starts, columns, entries = lower
    for node in range(len(v)):
        total = v[node] + (middle[node] - 2) * move[node]
        for k in range(starts[node], starts[node + 1]):
            total += entries[k] * image[columns[k]]
        image[node] = total
    for node in range(len(v)):
        image[node] += move[node]


@kernel
def _solve(
    lower: Rows,
    upper: Rows,
    middle: Floats,
    b: Floats,
    weight: Floats,
    z: Floats,
    rtol: float,
    restarts: int,
) -> bool:
    """(middle − L − U) z = b, until weight·|residual| ≤ rtol."""
    n = len(z)
    (lower_starts, lower_columns, below), (upper_starts, upper_columns, above) = lower, upper
    r = np.empty(n)
    for _ in range(restarts):
        error = size = 0.0
        for i in range(n):
            residual, swept = b[i] - middle[i] * z[i], 0.0
            for k in range(upper_starts[i], upper_starts[i + 1]):
                residual += above[k] * z[upper_columns[k]]
            for k in range(lower_starts[i], lower_starts[i + 1]):
                residual += below[k] * z[lower_columns[k]]
                swept += below[k] * r[lower_columns[k]]
            r[i] = residual + swept
            error += weight[i] * abs(residual)
            size += weight[i] * middle[i] * abs(z[i])
        enough = max(rtol, min(1e-15 * size, 1e-6))  # rounding allows no less
        if error <= enough:
            return True
        _iterate(lower, upper, middle, weight, z, r, 0.7 * enough)
    return False


@kernel
def _iterate(
    lower: Rows, upper: Rows, middle: Floats, weight: Floats, z: Floats, r: Floats, enough: float
) -> None:
    """BiCGSTAB on `z` and its preconditioned residual `r`, until it is done or breaks down."""
    n = len(z)
    shadow, direction = np.empty(n), np.empty(n)
    move, image, echo = np.empty(n), np.empty(n), np.empty(n)
    rho = 0.0
    for i in range(n):
        shadow[i], direction[i] = weight[i] * r[i] * weight[i], r[i]
        rho += shadow[i] * r[i]
    for _ in range(_STEPS):
        _precondition(lower, upper, middle, direction, move, image)
        along = 0.0
        for i in range(n):
            along += shadow[i] * image[i]
        # Where the recurrence breaks down, a plain sweep gives the restart a new residual.
        broken = not abs(along) > 1e-12 * abs(rho) > 0
        step = 1.0 if broken else rho / along
        for i in range(n):
            z[i] += step * move[i]
            r[i] -= step * image[i]
        _precondition(lower, upper, middle, r, move, echo)
        overlap = length = 0.0
        for i in range(n):
            overlap += (weight[i] * echo[i]) * (weight[i] * r[i])
            length += (weight[i] * echo[i]) ** 2
        broken |= not abs(overlap) > 1e-6 * length > 0
        omega = 1.0 if broken else overlap / length
        previous, rho, error = rho, 0.0, 0.0
        for i in range(n):
            z[i] += omega * move[i]
            r[i] -= omega * echo[i]
            rho += shadow[i] * r[i]
            error += weight[i] * abs(r[i])
        if broken or error <= enough:
            return
        turn = rho / previous * step / omega
        for i in range(n):
            direction[i] = r[i] + turn * (direction[i] - omega * image[i])
