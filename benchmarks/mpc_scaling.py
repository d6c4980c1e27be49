"""How the MPC's time and memory grow from 10,000 to 100,000 cells.

The map is the bundled city, drawn with finer cells. Each size runs in a new process, on one core,
from the arrays to a plan with a certified gap of 1e-4: edges, ρ(A) for the discount, and the solve.
Memory is the peak resident size, and its growth leaves out the interpreter and libraries.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from num_ics import mpc

SHAPES = (80, 125), (250, 400)
BUDGETS = {
    "a budget of 10": lambda cells: 10,
    "a budget of 1 per 100 cells": lambda cells: cells / 100,
}


def plan(shape: tuple[int, int], budget: float) -> mpc.Plan:
    rows, columns = np.arange(shape[0]) * 25 // shape[0], np.arange(shape[1]) * 40 // shape[1]
    vegetation, cost, outbreak = (
        np.loadtxt(str(files("num_ics") / f"examples/city/{name}.csv"), delimiter=",")[
            np.ix_(rows, columns)
        ]
        for name in ("vegetation", "cost", "likelihood")
    )
    process = mpc.landscape(vegetation, cost=cost, wind_speed=4, wind_from=45)
    return mpc.Controller(process, tolerance=1e-4).plan(outbreak, budget)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(shape: tuple[int, int], budget: float) -> tuple[float, float, float, int]:
    """CPU seconds (the least of three runs), added and total megabytes, and evaluations."""
    with threadpool_limits(1):
        plan((10, 16), 1)  # loads the compiled code
        before, times = peak_megabytes(), []
        for _ in range(3):
            start = time.process_time()
            result = plan(shape, budget)
            times.append(time.process_time() - start)
            assert result.status == "optimal"
            evaluations = result.evaluations
            del result
    return min(times), peak_megabytes() - before, peak_megabytes(), evaluations


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        # Compiles apart: a process starts with the peak size of the one that it was spawned from.
        pool.submit(measure, (10, 16), 1).result()
        for name, budget in BUDGETS.items():
            print(f"MPC with {name}")
            results = []
            for shape in SHAPES:
                cells = shape[0] * shape[1]
                results.append(pool.submit(measure, shape, budget(cells)).result())
                line = "  {:>7,} cells: {:.2f} s, {:.0f} MB added, {:.0f} MB peak, {} evaluations"
                print(line.format(cells, *results[-1]))
            small, large = results
            print(f"  time grows {large[0] / small[0]:.1f}× (target at most 15×)")
            print(f"  memory grows {large[1] / small[1]:.1f}× (target at most 12×, under 2 GB)")


if __name__ == "__main__":
    main()
