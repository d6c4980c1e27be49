"""Figures 2 and 3 of Wang, Zafar and Manchester, "Model Predictive Control of Spreading Processes
via Sparse Resource Allocation".

python examples/mpc_paper.py --out DIR [--quick]

The map is the bundled city, unless --scenario names another, such as one on the authors' files.
The paper shows its outbreaks only in pictures, so those here are chosen.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import num_ics
from num_ics import mpc

FIRE = [[8, 24], [8, 25], [9, 24], [9, 25]]


def budgets(process: mpc.Process, steps: int, out: Path) -> None:
    """Figure 2: the risk, its bound and K, for three budgets and one stage."""
    controller = mpc.Controller(process, tolerance=1e-4)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes, tables = figure.add_subplot(xlabel="Step", ylabel="Risk", yscale="log"), {}
    for budget in (10, 20, 30):
        table = tables[budget] = controller.run(FIRE, budget, steps).steps
        draw(axes, table, f"budget {budget}")
        estimate = controller.k_estimate(budget)
        if estimate < steps:
            axes.axvline(estimate, color=axes.lines[-1].get_color(), linestyle=":")
        rises = np.flatnonzero(np.diff(table.risk_bound) >= 0)
        print(
            f"budget {budget}: K = {estimate}, the bound falls from step "
            f"{rises.max(initial=-1) + 1}, and the risk peaks at step {table.risk.idxmax()}"
        )
    axes.set_title("Risk (solid), its bound (dashed) and K (dotted)")
    figure.savefig(out / "figure-2.png", dpi=150)
    pd.concat(tables, names=["budget"]).to_csv(out / "figure-2.csv")


def stages(process: mpc.Process, steps: int, out: Path) -> None:
    """Figure 3: more stages, with a budget of 40 and a quarter of the cells alight."""
    fire = np.zeros(process.nodes)
    burnable = np.unique(process.sources)
    fire[np.random.default_rng(0).choice(burnable, process.nodes // 4, replace=False)] = 1
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes, tables = figure.add_subplot(xlabel="Step", ylabel="Risk"), {}
    for count in (1, 5, 10):
        controller = mpc.Controller(process, stages=count, tolerance=1e-4)
        table = tables[count] = controller.run(fire, 40, steps).steps
        draw(axes, table, f"L = {count}")
        print(
            f"L = {count}: risk {table.risk[0]:.1f} and bound {table.risk_bound[0]:.1f} at first, "
            f"and a loss of {table.loss.sum():.1f} in {steps} steps"
        )
    axes.set_title("Risk (solid) and its bound (dashed)")
    figure.savefig(out / "figure-3.png", dpi=150)
    pd.concat(tables, names=["stages"]).to_csv(out / "figure-3.csv")


def draw(axes, table: pd.DataFrame, label: str) -> None:
    (line,) = axes.plot(table.risk, label=label)
    axes.plot(table.risk_bound, color=line.get_color(), linestyle="--")
    axes.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true", help="only the first few steps")
    parser.add_argument("--scenario", default="city", help="its first site has the 25 × 40 map")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    model = num_ics.load(arguments.scenario).sites[0].model
    process = mpc.landscape(model.vegetation, cost=model.cost, wind_speed=4, wind_from=45)
    budgets(process, 8 if arguments.quick else 1000, arguments.out)
    stages(process, 2 if arguments.quick else 100, arguments.out)


if __name__ == "__main__":
    main()
