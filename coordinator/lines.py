"""Many curves of one resource, end to end, so that work on all of them is a few array passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.arrays import Array, Bools, Floats, Ints


class Mixtures(NamedTuple):
    """Weighted sums of a few points each. Both arrays are (terms, sums)."""

    points: Ints
    weights: Floats

    def of(self, values: Floats) -> Floats:
        return np.asarray((self.weights * values[self.points]).sum(axis=0))

    def size_of(self, values: Floats) -> Floats:
        """The sum of the terms' sizes, which the rounding error of `of` is proportional to."""
        return np.asarray(np.abs(self.weights * values[self.points]).sum(axis=0))

    def minus(self, other: "Mixtures") -> "Mixtures":
        """The differences, in which a point that comes twice has all its weight at the first."""
        points = np.concatenate([self.points, other.points])
        weights = np.concatenate([self.weights, -other.weights])
        for later in range(1, len(points)):
            for earlier in range(later):
                moved = weights[later] * (points[later] == points[earlier])
                weights[earlier] += moved
                weights[later] -= moved
        return Mixtures(points, weights)

    @classmethod
    def at(cls, points: Ints) -> "Mixtures":
        return cls(points[None], np.ones((1, len(points))))


@dataclass(frozen=True)
class Lines:
    """Each line joins its points, whose amounts ascend, and is level beyond its ends.

    No result for one line depends on the others, even in its last digit.
    """

    amounts: Floats  # (points,)
    utility: Floats  # (points,)
    sizes: Ints  # (lines,), each at least 1

    @classmethod
    def of(cls, amounts: Sequence[Floats], utility: Sequence[Floats]) -> "Lines":
        """From each line's amounts, of shape (points, 1), and its utility."""
        sizes = np.fromiter(map(len, utility), np.int64, len(utility))
        flat = np.concatenate([np.zeros((0, 1)), *amounts])[:, 0]
        return cls(flat, np.concatenate([np.zeros(0), *utility]), sizes)

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        columns = zip(*((part.amounts, part.utility, part.sizes) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def first(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def last(self) -> Ints:
        return np.cumsum(self.sizes) - 1

    @cached_property
    def owner(self) -> Ints:
        """Each point's line."""
        return self.spread(np.arange(len(self)))

    @cached_property
    def slopes(self) -> Floats:
        """Of the chord to the right of each point. Nothing follows a line's end."""
        slopes = np.zeros(len(self.amounts))
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes[:-1] = np.diff(self.utility) / np.diff(self.amounts)
        slopes[self.last] = 0
        return slopes

    def spread(self, values: Array) -> Array:
        """Each line's value at each of its points."""
        return np.repeat(values, self.sizes, axis=0)

    def each(self, reduction: np.ufunc, values: Array) -> Array:
        """A reduction, such as `np.maximum`, of the values at each line's points."""
        return reduction.reduceat(values, self.first)

    def span(self, row: int) -> slice:
        return slice(self.first[row], self.last[row] + 1)

    def points_of(self, rows: Ints) -> Ints:
        sizes = self.sizes[rows]
        shifts = self.first[rows] - (np.cumsum(sizes) - sizes)
        return np.asarray(np.repeat(shifts, sizes) + np.arange(sizes.sum()))

    def take(self, rows: Ints) -> "Lines":
        points = self.points_of(rows)
        return Lines(self.amounts[points], self.utility[points], self.sizes[rows])

    def only(self, kept: Bools) -> "Lines":
        """With just these points, among which each line must have one."""
        return Lines(self.amounts[kept], self.utility[kept], self.each(np.add, kept))

    def with_utility(self, utility: Floats) -> "Lines":
        return Lines(self.amounts, utility, self.sizes)

    def below(self, amounts: Floats, rows: Ints | None = None) -> Ints:
        """The last point at or below each amount, or else the first, on each line or on `rows`."""
        if rows is None:
            reached = self.each(np.add, self.amounts <= self.spread(amounts))
            return np.asarray(self.first + np.maximum(reached - 1, 0))
        after = np.searchsorted(_keys(self.owner, self.amounts), _keys(rows, amounts), "right")
        return np.maximum(after - 1, self.first[rows])

    def along(self, amounts: Floats, rows: Ints | None = None) -> Floats:
        """The utility at an amount on each line, or on each of `rows`."""
        points = self.below(amounts, rows)
        beyond = np.maximum(amounts - self.amounts[points], 0)
        return np.asarray(self.utility[points] + self.slopes[points] * beyond)

    def chords(self, amounts: Floats) -> Mixtures:
        """For an amount on each line, the two points around it and their weights."""
        left = self.below(amounts)
        return self._between(left, np.minimum(left + 1, self.last), amounts)

    def corners(self) -> Bools:
        """Which points lie on corners of the lowest concave, rising function above each line."""
        index = np.arange(len(self.amounts))
        is_top = self.utility == self.spread(self.each(np.maximum, self.utility))
        corners = index <= self.spread(self.each(np.minimum, np.where(is_top, index, len(index))))
        # A point that is not above its neighbours' chord is no corner, whatever becomes of them.
        points = np.flatnonzero(corners)
        while len(points) > 2:
            x, u, owner = self.amounts[points], self.utility[points], self.owner[points]
            low = (u[1:-1] - u[:-2]) * (x[2:] - x[:-2]) <= (u[2:] - u[:-2]) * (x[1:-1] - x[:-2])
            dropped = np.flatnonzero(low & (owner[2:] == owner[:-2])) + 1
            corners[points[dropped]] = False
            changed = np.zeros(len(self), dtype=bool)
            changed[owner[dropped]] = True
            points = points[corners[points] & changed[owner]]
        return np.asarray(corners)

    def envelope(self) -> Mixtures:
        """For each point, the best mixture of its line's points that needs no more than it."""
        return self._between(*self.around(self.corners()), self.amounts)

    def hull(self) -> Floats:
        """The lowest concave, non-decreasing function above each line, at its points."""
        corners = self.corners()
        left = np.cumsum(corners) - 1
        hull = self.only(corners)
        beyond = self.amounts - hull.amounts[left]
        return np.asarray(hull.utility[left] + hull.slopes[left] * beyond)

    def around(self, marked: Bools) -> tuple[Ints, Ints]:
        """For each point, the marked one at or before it, and the line's next if it has one.

        Each line's first point must be marked.
        """
        marks, left = np.flatnonzero(marked), np.cumsum(marked) - 1
        following = np.append(marks[1:], 0)[: len(marks)]
        has_next = (following > marks) & (self.owner[following] == self.owner[marks])
        return marks[left], np.where(has_next, following, marks)[left]

    def restricted(
        self, floor: Floats, cap: Floats, held: Floats, move_cost: Floats, whole: Bools
    ) -> "Lines":
        """From floor to cap, less the cost of moving, and with whole corners for whole units.

        Each argument has a value for each line.
        """
        is_split = self.spread(whole) & (self.amounts != np.floor(self.amounts))
        is_free = (floor == self.amounts[self.first]) & (cap >= self.amounts[self.last])
        if (is_free & (held <= floor) & (move_cost == 0)).all() and not is_split.any():
            return self
        lines = np.arange(len(self))
        rows = np.concatenate([self.owner, lines, lines])
        amounts = np.concatenate([self.amounts, floor, held])
        lower = np.where(whole[rows], np.floor(amounts), amounts)
        split = lower < amounts
        rows, amounts = np.append(rows, rows[split]), np.append(lower, lower[split] + 1)
        keys = np.sort(_keys(rows, np.clip(amounts, floor[rows], cap[rows])), kind="stable")
        keys = keys[np.append(True, keys[1:] != keys[:-1])]
        rows, amounts = keys.real.astype(np.int64), keys.imag.copy()
        moving = np.maximum(amounts - held[rows], 0) * move_cost[rows]
        return Lines(amounts, self.along(amounts, rows) - moving, np.bincount(rows))

    def _between(self, left: Ints, right: Ints, amounts: Floats) -> Mixtures:
        low, high = self.amounts[left], self.amounts[right]
        weights = np.stack([np.ones(len(left)), np.zeros(len(left))])
        inside = (left < right) & (low < amounts)
        np.divide([high - amounts, amounts - low], high - low, out=weights, where=inside)
        return Mixtures(np.stack([left, right]), weights)


def _keys(rows: Ints, amounts: Floats) -> NDArray[np.complex128]:
    """Pairs that NumPy sorts and searches by line and then by amount, with no digit lost."""
    keys = np.empty(len(rows), np.complex128)
    keys.real, keys.imag = rows, amounts
    return keys
