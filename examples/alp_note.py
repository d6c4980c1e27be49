"""The comparison in Haksar's note: his basis for the value function, against the earlier one."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import num_ics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/alp-note"))
parser.add_argument("--quick", action="store_true", help="3 runs in place of 500")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

solvers = {
    "frontier": {"kind": "alp", "basis": "frontier"},
    "state": {"kind": "alp", "basis": "state"},
    "none": {"kind": "none"},
}
healthy = {}
for name, solver in solvers.items():
    forest = num_ics.load("forest").changed({"sites.forest.solver": solver})
    runs = 3 if options.quick else 500
    study = num_ics.study(forest, runs=runs, compare=["equal"], backend="local")
    healthy[name] = 100 * (1 - study.runs["loss"] / 50**2)
    weights = num_ics.plan(forest).sites["forest"].get("weights")
    print(f"{name}: a median of {healthy[name].median():.1f}% healthy; weights {weights}")

figure = Figure(layout="constrained")
axes = figure.subplots()
axes.hist(list(healthy.values()), bins=range(0, 101, 5), label=list(healthy))
axes.set(xlabel="trees still healthy at the end, %", ylabel="runs")
axes.legend()
figure.savefig(options.out / "healthy.png", dpi=150)
