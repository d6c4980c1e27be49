import highspy
import numpy as np
import pytest

from coordinator.errors import SolverError
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex


def fractional_knapsack(values, sizes, room):
    program = ProgramBuilder()
    items = program.columns(values, 0, np.minimum(1, 2 * room / sizes))
    program.put(program.rows(room), items, sizes)
    return program.build()


def test_items_fourteen_orders_apart_are_taken_as_the_greedy_rule_takes_them():
    random = np.random.default_rng(0)
    for _ in range(50):
        values, sizes = 10 ** random.uniform(-7, 7, (2, 12))
        room = sizes.sum() * 10 ** random.uniform(-8, 0)
        order = np.argsort(-values / sizes)
        before = np.append(0, np.cumsum(sizes[order])[:-1])
        best = values[order] @ np.clip((room - before) / sizes[order], 0, 1)
        x, _, bound = Simplex(fractional_knapsack(values, sizes, room)).solve()
        assert sizes @ x <= room * (1 + 1e-14)
        assert (values @ x, bound) == pytest.approx((best, best), rel=1e-13)


def test_bounds_that_leave_no_solution_are_proved_to():
    solver = Simplex(fractional_knapsack(np.ones(2), np.ones(2), 1.5))
    assert solver.solve_within(np.ones(2), np.ones(2)) is None
    assert solver.solve_within(np.array([1.0, 0]), np.ones(2)).x.tolist() == [1, 0.5]


@pytest.mark.parametrize("call", ["passModel", "setOptionValue", "changeColsBounds", "run"])
def test_a_call_that_highs_refuses_is_an_error(monkeypatch, call):
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(SolverError, match="HiGHS"):
        Simplex(fractional_knapsack(np.ones(2), np.ones(2), 1.5)).solve()
