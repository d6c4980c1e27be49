"""The results of Somers and Manchester, "Multi-Stage Sparse Resource Allocation for Control of
Spreading Processes over Networks": Figures 2 to 6 and 8.

python examples/multi_stage_paper.py --out DIR [--quick]

The map is the bundled city, unless --scenario names another, such as one on the authors' files.
The paper shows its seven people and its known outbreak only in pictures, so those here are chosen.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import num_ics
from num_ics import mpc

CONTACTS = [(1, 2), (1, 3), (1, 4), (1, 5), (1, 6), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7)]
FIRE = [[3, 28], [3, 29], [4, 28], [4, 29]]


def vaccination(out: Path) -> None:
    """Figures 2 and 3: person 1 is probably infected, and person 7 is frail."""
    people = dict.fromkeys(range(1, 8), 0.1)
    process = mpc.network(
        CONTACTS, directed=False, spread_rate=0.35, recovery=0.2, dt=0.24, cost=people | {7: 1}
    )
    outbreak = people | {1: 0.8, 7: 0.05}
    # The paper's α = 0.93 gives the unvaccinated group an infinite bound, so the default is used.
    controller = mpc.Controller(process, stages=4, controls=["vaccination"], objective="max")
    plan = controller.plan(outbreak, 1.5)
    sparse = controller.least_effort(outbreak, plan.risk_bound, budget=3, sparse=True)
    for name, each in (("vaccination", plan), ("vaccination-sparse", sparse)):
        print(f"{name}: bound {each.risk_bound:.3f} with {each.places} people")
        for stage in range(4):
            doses = [dose for dose in each.actions(stage) if dose["effort"] > 0.01]
            listed = ", ".join(f"{dose['node']} ({dose['effort']:.2f})" for dose in doses)
            print(f"  stage {stage + 1}: {listed or 'nobody'}")
        mpc.plot_effort(each).savefig(out / f"{name}.png", dpi=150)


def wildfire(process: mpc.Process, likelihood: Path, objective: str, out: Path) -> None:
    """Figures 5 and 8: four stages against a likelihood of fire, and against a known fire."""
    controller = mpc.Controller(process, alpha=0.9, stages=4, objective=objective)
    into_city = (process.cost[process.targets] == 1) & (process.cost[process.sources] < 1)
    for name, outbreak in (("wall", likelihood), ("known-outbreak", FIRE)):
        plan = controller.plan(outbreak, 10)
        alight = plan.outbreak[process.sources] == 1
        shares = (plan.edge_effort[:, edges].sum(axis=1) / 10 for edges in (into_city, alight))
        print(f"{name}, {objective} risk: bound {plan.risk_bound:.4f} with {plan.places} edges")
        for where, share in zip(("into the city", "out of the fire"), shares, strict=True):
            print(f"  share of each stage on edges {where}: {share.round(2)}")
        mpc.plot_effort(plan).savefig(out / f"{name}-{objective}.png", dpi=150)
        mpc.plot_priority(plan).savefig(out / f"{name}-{objective}-priority.png", dpi=150)


def timing(process: mpc.Process, likelihood: Path, most: int, out: Path) -> None:
    """Figure 6: the solver's time against the number of stages."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Stages", ylabel="CPU seconds to a gap of 1e-4")
    for objective in ("max", "total"):
        seconds = []
        for stages in range(1, most + 1):
            controller = mpc.Controller(
                process, alpha=0.9, stages=stages, objective=objective, tolerance=1e-4
            )
            start = time.process_time()
            controller.plan(likelihood, 10)
            seconds.append(time.process_time() - start)
        print(f"seconds for 1 to {most} stages, {objective} risk: {np.round(seconds, 3)}")
        axes.plot(range(1, most + 1), seconds, marker="o", label=f"{objective} risk")
    axes.legend()
    figure.savefig(out / "time.png", dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true", help="fewer maps, and time two stages")
    parser.add_argument("--scenario", default="city", help="its first site has the 25 × 40 map")
    arguments = parser.parse_args()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    vaccination(out)
    model = num_ics.load(arguments.scenario).sites[0].model
    process = mpc.landscape(model.vegetation, cost=model.cost, wind_speed=4, wind_from=45)
    mpc.plot_landscape(process, model.outbreak).savefig(out / "landscape.png", dpi=150)
    for objective in ("max",) if arguments.quick else ("max", "total"):
        wildfire(process, model.outbreak, objective, out)
    timing(process, model.outbreak, 2 if arguments.quick else 10, out)


if __name__ == "__main__":
    main()
