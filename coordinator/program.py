"""Linear and mixed-integer programs for HiGHS, built a block of columns at a time."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Floats, Ints
from coordinator.errors import SolverError

# A limit on nodes, unlike one on time, ends the search at the same place on every machine.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "parallel": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "mip_max_nodes": 2_000,
}


class Program:
    """A maximisation. Tolerances are absolute, so scale values and amounts to about one."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._integer = False

    def columns(
        self,
        value: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Ints:
        """Add a variable for each entry of `value`, its coefficient in the objective."""
        first, count = self._highs.getNumCol(), np.size(value)
        added = np.arange(first, first + count)
        self._highs.addVars(count, np.zeros(count), np.zeros(count))
        self.change(added, value, lower, upper)
        for column in added[np.broadcast_to(np.asarray(integer, dtype=bool), count)]:
            self._highs.changeColIntegrality(int(column), highspy.HighsVarType.kInteger)
            self._integer = True
        return added

    def column_in(self, rows: Sequence[int], coefficients: Floats, value: float) -> None:
        """Add a non-negative variable to rows that exist."""
        self._highs.addCol(value, 0, np.inf, len(rows), np.array(rows, np.int32), coefficients)

    def change(self, columns: Ints, value: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        count, index = len(columns), columns.astype(np.int32)
        self._highs.changeColsCost(count, index, _full(value, count))
        self._highs.changeColsBounds(count, index, _full(lower, count), _full(upper, count))

    def row(
        self, *terms: tuple[ArrayLike, ArrayLike], lower: float = -np.inf, upper: float = np.inf
    ) -> int:
        """Bound a sum of terms, each some columns and their coefficients."""
        index = np.concatenate([np.zeros(0), *(np.ravel(columns) for columns, _ in terms)])
        values = np.concatenate([np.zeros(0), *(_full(c, np.size(at)) for at, c in terms)])
        self._highs.addRow(lower, upper, len(index), index.astype(np.int32), values)
        return int(self._highs.getNumRow()) - 1

    def limit(self, row: int, upper: float) -> None:
        self._highs.changeRowBounds(row, -np.inf, upper)

    def solve(self) -> Floats:
        """The best values found. They are optimal unless `bound` is higher."""
        self._highs.run()
        status = self._highs.getModelStatus()
        found = self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if status != highspy.HighsModelStatus.kOptimal and not (self._integer and found):
            raise SolverError(f"HiGHS ended with status {self._highs.modelStatusToString(status)}.")
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    @property
    def bound(self) -> float:
        """No solution has a higher value."""
        info = self._highs.getInfo()
        return float(info.mip_dual_bound if self._integer else info.objective_function_value)


def _full(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, dtype=float)
