"""Linear programs, written down a block at a time and in their natural units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Program:
    """Maximise value·x subject to A x ≤ limit, or = where `equal`, and lower ≤ x ≤ upper.

    Every bound is finite. The bounds give each variable its scale, and they let any multipliers
    prove a limit on the optimum.
    """

    value: Floats  # (columns,)
    lower: Floats
    upper: Floats
    limit: Floats  # (rows,)
    equal: Bools
    row: Ints  # (entries,) of A
    column: Ints
    coefficient: Floats

    def activity(self, x: Floats) -> tuple[Floats, Floats]:
        """A x, and the sum of its terms' sizes, which its rounding error is proportional to."""
        return _sums(self.row, self.coefficient * x[self.column], len(self.limit))

    def charge(self, duals: Floats) -> tuple[Floats, Floats]:
        """Aᵀ duals, and the sum of its terms' sizes."""
        return _sums(self.column, self.coefficient * duals[self.row], len(self.value))


def _sums(groups: Ints, terms: Floats, count: int) -> tuple[Floats, Floats]:
    total, size = (np.bincount(groups, part, count).astype(float) for part in (terms, abs(terms)))
    return total, size


class ProgramBuilder:
    """Collects the columns, rows and entries of a `Program`."""

    def __init__(self) -> None:
        self._columns: list[list[Floats]] = []
        self._rows: list[list[Floats]] = []
        self._entries: list[list[Floats]] = []
        self._width = self._height = 0

    def columns(self, value: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Add variables with these coefficients in the objective and bounds, which broadcast."""
        self._columns.append(_flat(value, lower, upper))
        first, self._width = self._width, self._width + len(self._columns[-1][0])
        return np.arange(first, self._width)

    def rows(self, limit: ArrayLike, *, equal: bool = False) -> Ints:
        """Add an empty row for each limit."""
        self._rows.append(_flat(limit, equal))
        first, self._height = self._height, self._height + len(self._rows[-1][0])
        return np.arange(first, self._height)

    def put(self, row: ArrayLike, column: ArrayLike, coefficient: ArrayLike) -> None:
        """Set entries of A, each at most once. All three broadcast."""
        self._entries.append(_flat(row, column, coefficient))

    def build(self) -> Program:
        value, lower, upper = map(np.concatenate, zip(*self._columns, strict=True))
        limit, equal = map(np.concatenate, zip(*self._rows, strict=True))
        row, column, coefficient = map(np.concatenate, zip(*self._entries, strict=True))
        kept = coefficient != 0
        entries = row[kept], column[kept], coefficient[kept]
        return Program(value, lower, upper, limit, equal, *entries)


def _flat(*parts: ArrayLike) -> list[Floats]:
    return [part.ravel() for part in np.broadcast_arrays(*parts)]
