"""The sparse systems behind the bound: (D − N) z = b, with D diagonal and N ≥ 0.

BiCGSTAB with a symmetric Gauss-Seidel preconditioner takes time and memory in proportion to the
edges, and it starts from the last answer. A factorisation does neither.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel

Indices = NDArray[np.uint32]  # unsigned, so that compiled loops need not test for negative ones

_RESTARTS = 60
_STEPS = 100  # between restarts


class Triangle(NamedTuple):
    """The entries on one side of the diagonal, row by row."""

    starts: Indices  # (nodes + 1,)
    columns: Indices
    edges: Indices  # the edge behind each entry

    @classmethod
    def of(cls, rows: Ints, columns: Ints, nodes: int, edges: Ints) -> Self:
        # The entry nearest the diagonal comes last, as a sweep has only just computed its unknown.
        edges = edges[np.lexsort((-np.abs(rows - columns)[edges], rows[edges]))]
        starts = np.searchsorted(rows[edges], np.arange(nodes + 1))
        return cls(*(part.astype(np.uint32) for part in (starts, columns[edges], edges)))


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
        """Improve `z` in place until `worth·|residual| ≤ rtol × worth·|b|`, and say if it got there.

        With the adjoint solution as `worth`, the left side bounds the error of the objective.
        """
        return _solve(*self.lower, *self.upper, values, diagonal, b, z, worth, rtol)


@kernel
def _scaled(starts: Indices, edges: Indices, values: Floats, diagonal: Floats) -> Floats:
    entries = np.empty(len(edges))
    for row in range(len(diagonal)):
        scale = 1 / diagonal[row]
        for k in range(starts[row], starts[row + 1]):
            entries[k] = values[edges[k]] * scale
    return entries


@kernel
def _precondition(
    lower: tuple[Indices, Indices, Floats],
    upper: tuple[Indices, Indices, Floats],
    v: Floats,
    move: Floats,
    image: Floats,
) -> None:
    """move = (I − U)⁻¹v and image = (I − L)⁻¹(I − L − U) move, in one pass over the edges.

    This is Eisenstat's trick: image = move + (I − L)⁻¹(v − move).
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
        total = v[node] - move[node]
        for k in range(starts[node], starts[node + 1]):
            total += entries[k] * image[columns[k]]
        image[node] = total
    for node in range(len(v)):
        image[node] += move[node]


@kernel
def _solve(
    lower_starts: Indices,
    lower_columns: Indices,
    lower_edges: Indices,
    upper_starts: Indices,
    upper_columns: Indices,
    upper_edges: Indices,
    values: Floats,
    diagonal: Floats,
    b: Floats,
    z: Floats,
    worth: Floats,
    rtol: float,
) -> bool:
    n = len(z)
    below = _scaled(lower_starts, lower_edges, values, diagonal)
    above = _scaled(upper_starts, upper_edges, values, diagonal)
    lower, upper = (lower_starts, lower_columns, below), (upper_starts, upper_columns, above)
    goal = 0.0
    for i in range(n):
        goal += worth[i] * abs(b[i])
    if goal == 0:
        z[:] = 0
        return True
    weight = worth * diagonal / goal
    r, shadow, direction = np.empty(n), np.empty(n), np.empty(n)
    move, image, echo = np.empty(n), np.empty(n), np.empty(n)

    for _ in range(_RESTARTS):
        error = size = 0.0
        for i in range(n):
            residual = b[i] / diagonal[i] - z[i]
            for k in range(upper_starts[i], upper_starts[i + 1]):
                residual += above[k] * z[upper_columns[k]]
            swept = 0.0
            for k in range(lower_starts[i], lower_starts[i + 1]):
                residual += below[k] * z[lower_columns[k]]
                swept += below[k] * r[lower_columns[k]]
            r[i] = residual + swept
            error += weight[i] * abs(residual)
            size += weight[i] * abs(z[i])
        enough = max(rtol, 1e-15 * size)  # rounding allows no less
        if error <= enough:
            return True
        rho = 0.0
        for i in range(n):
            shadow[i], direction[i] = weight[i] * r[i] * weight[i], r[i]
            rho += shadow[i] * r[i]

        for _ in range(_STEPS):
            _precondition(lower, upper, direction, move, image)
            along = 0.0
            for i in range(n):
                along += shadow[i] * image[i]
            # Where the recurrence breaks down, a plain sweep still makes progress.
            broken = not abs(along) > 1e-12 * abs(rho) > 0
            step = 1.0 if broken else rho / along
            for i in range(n):
                z[i] += step * move[i]
                r[i] -= step * image[i]
            _precondition(lower, upper, r, move, echo)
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
            if broken or error <= 0.7 * enough:
                break
            turn = rho / previous * step / omega
            for i in range(n):
                direction[i] = r[i] + turn * (direction[i] - omega * image[i])
    return False
