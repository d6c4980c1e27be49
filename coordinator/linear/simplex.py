"""Solves linear programs with HiGHS, to the precision of floating point and with a proved bound.

HiGHS works to absolute tolerances, under which a small site vanishes beside a large one. So its
answer is checked against the program itself. What is wrong in it is magnified and solved for again
(iterative refinement, after Gleixner, Steffy and Wolter). The bound is the Lagrangian of the
multipliers that were found, which holds whatever the solver did.
"""

from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import SolverError
from coordinator.linear.program import Program

_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "parallel": "off",
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_EPSILON = float(np.finfo(float).eps)
_REFINEMENTS = 4
_MAGNIFY = 1e9  # the most by which an error is magnified
_DEAREST = 1e6  # cost that HiGHS is shown; any larger one has the same effect


class Solution(NamedTuple):
    """An optimum, in the program's own units."""

    x: Floats  # (columns,), within their bounds
    duals: Floats  # (rows,)
    bound: float  # no feasible x has a higher value


class Simplex:
    """Solves one program under changing bounds, each time from the last basis.

    Args:
        program: Its bounds must contain all that are given to `solve`.
        start: A solver of the same rows and of the first columns, whose basis is taken over.
    """

    def __init__(self, program: Program, start: "Simplex | None" = None) -> None:
        # Each variable, each row and the best gain become about one. Powers of two are exact.
        size = np.maximum(np.abs(program.lower), np.abs(program.upper))
        self._unit = _power_of_two(size)
        value = np.where(size > 0, program.value * self._unit, 0)
        coefficient = np.where(size > 0, self._unit, 0)[program.column] * program.coefficient
        largest = np.abs(program.limit).astype(float)
        np.maximum.at(largest, program.row, np.abs(coefficient))
        self._row_unit = _power_of_two(largest)
        self._worth = float(_power_of_two(value.max() if value.max() > 0 else -value.min()))
        self._program = replace(
            program,
            value=value / self._worth,
            lower=program.lower / self._unit,
            upper=program.upper / self._unit,
            limit=program.limit / self._row_unit,
            coefficient=coefficient / self._row_unit[program.row],
        )
        self._highs = _load(self._program)
        if start and (basis := start._highs.getBasis()).valid:
            added = len(program.value) - len(start._program.value)
            basis.col_status += [highspy.HighsBasisStatus.kLower] * added
            _check(self._highs.setBasis(basis), "take a basis")

    def solve(self) -> Solution:
        """The best solution of a program that has one."""
        lower, upper = self._unit * self._program.lower, self._unit * self._program.upper
        if (solution := self.solve_within(lower, upper)) is None:
            raise SolverError("A linear program that must have a solution has none.")
        return solution

    def solve_within(self, lower: Floats, upper: Floats) -> Solution | None:
        """The best solution within these bounds, or None if it is proved that there is none."""
        program, lower, upper = self._program, lower / self._unit, upper / self._unit
        floor = np.where(program.equal, program.limit, -np.inf)
        found = self._run(
            np.append(np.zeros(len(floor)), program.value),
            np.append(floor, lower),
            np.append(program.limit, upper),
        )
        if found is not None:
            x, duals, bound = self._refine(*found, lower, upper)
            duals = duals * self._worth / self._row_unit
            return Solution(x * self._unit, duals, bound * self._worth)
        if self._refuted(lower, upper):
            return None
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise SolverError(f'HiGHS ended a linear program with the status "{status}".')

    def _refuted(self, lower: Floats, upper: Floats) -> bool:
        """Whether HiGHS has found a sum of rows that nothing within the bounds can meet."""
        program, (status, found, ray) = self._program, self._highs.getDualRay()  # type: ignore[attr-defined]
        if status == highspy.HighsStatus.kError or not found:
            return False
        ray = np.where(program.equal, -ray, np.maximum(-ray, 0))
        charge, charges = program.charge(ray)
        least = charge @ np.where(charge > 0, lower, upper)
        return bool(least - ray @ program.limit > 4 * _EPSILON * charges.sum())

    def _refine(self, x: Floats, duals: Floats, lower: Floats, upper: Floats) -> Solution:
        """Solve again for the errors of a solution, until they are only rounding."""
        program, bound = self._program, np.inf
        for tries_left in range(_REFINEMENTS, -1, -1):
            x, duals = np.clip(x, lower, upper), np.where(program.equal, duals, duals.clip(0))
            (used, traffic), (charge, charges) = program.activity(x), program.charge(duals)
            reduced, room = program.value - charge, program.limit - used
            best = np.where(reduced > 0, upper, lower)
            forgone = reduced @ (best - x) + duals @ room
            noise = _EPSILON * (charges @ np.abs(np.where(reduced, x, best)))
            bound = min(bound, float(program.value @ x + forgone + noise))

            slip = 4 * _EPSILON * np.maximum(traffic, 1e-3)
            room[np.abs(room) <= slip] = 0
            excess = np.where(program.equal | (duals > 0), np.abs(room), -room).max(initial=0)
            shortfall = float(reduced @ (best - x) - 32 * noise)
            if not tries_left or (excess <= 0 and shortfall <= 0):
                break
            closer = np.clip(1e-3 / excess, 1, _MAGNIFY) if excess > 0 else 1.0
            sharper = min(1 / shortfall, _MAGNIFY) if shortfall > 0 else 1.0
            found = self._run(
                sharper * np.append(duals, reduced),
                closer * np.append(np.where(program.equal, room, -np.inf), lower - x),
                closer * np.append(room, upper - x),
            )
            if found is None:
                break
            x, duals = x + found[0] / closer, duals + found[1] / sharper
        return Solution(x, duals, bound)

    def _run(self, value: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """The variables and the multipliers. The arguments have the rows' activities first."""
        highs, count = self._highs, len(value)
        every = np.arange(count, dtype=np.int32)
        costs = value.clip(-_DEAREST, _DEAREST)
        _check(highs.changeColsCost(count, every, costs), "take the objective")
        _check(highs.changeColsBounds(count, every, lower, upper), "take the bounds")
        for afresh in (False, True):  # the last basis may be all but singular
            if afresh:
                _check(highs.clearSolver(), "start afresh")
            ended = highs.run() != highspy.HighsStatus.kError
            if ended and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                break
            if ended and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                rows = len(self._program.limit)
                return np.array(solution.col_value)[rows:], np.array(solution.row_dual)
        return None


def _load(program: Program) -> highspy.Highs:
    """The matrix [−I A] with rows of zero: each row's activity is a variable, and has a cost."""
    rows, count = len(program.limit), len(program.limit) + len(program.value)
    column = np.append(np.arange(rows), rows + program.column)
    order = np.argsort(column, kind="stable")
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_, lp.sense_ = rows, count, highspy.ObjSense.kMaximize
    lp.row_lower_ = lp.row_upper_ = np.zeros(rows)
    lp.col_cost_ = lp.col_lower_ = lp.col_upper_ = np.zeros(count)
    lp.a_matrix_.start_ = np.searchsorted(column[order], np.arange(count + 1)).tolist()
    lp.a_matrix_.index_ = np.append(np.arange(rows), program.row)[order].tolist()
    lp.a_matrix_.value_ = np.append(-np.ones(rows), program.coefficient)[order].tolist()

    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        _check(highs.setOptionValue(name, value), f"take the option {name}")
    _check(highs.passModel(lp), "take a linear program")
    return highs


def _check(status: highspy.HighsStatus, task: str) -> None:
    # A warning says that tiny entries were dropped, which refinement makes up for.
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused to {task}.")


def _power_of_two(size: Floats) -> Floats:
    """The next one above each size, or one for a size of zero."""
    return np.asarray(np.ldexp(1.0, np.frexp(size)[1]))
