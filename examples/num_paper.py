"""Figures 3–6 and 8–10 of Scaglione and Karakoç: five towns, and two fires."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import num_ics
from num_ics import plots

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/num-paper"))
parser.add_argument("--quick", action="store_true", help="a few runs and rollouts")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)
size = {"sampling.rollouts": 4, "steps": 20} if options.quick else {}


def save(figure, number):
    figure.savefig(options.out / f"figure-{number}.png", dpi=150)


def policies(towns):
    """Deaths with one dose a step in each town, as a share of those with none."""
    kinds, path = ["none", "random", "oldest-first", "risk", "ppo"], "sites.*.solver.kind"
    study = num_ics.study(
        towns.changed({"period": towns.steps}),
        runs=3 if options.quick else 1000,
        supply=[len(towns.sites)],
        compare=["equal"],
        vary={path: kinds},
        backend="local",
    )
    deaths = study.site_losses.pivot(index="site", columns=path, values="loss_mean")[kinds]
    shares = deaths.div(deaths["none"], axis=0).rename_axis(columns=None)
    print(shares.round(2))
    figure = Figure(layout="constrained")
    shares.plot.bar(ax=figure.subplots(), rot=0, ylabel="deaths, as a share of no vaccine's")
    return figure


def curves(run):
    """Each site's samples and its concave fit in the first market."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for site, samples in run.samples.query("step == 0").groupby("site"):
        (line,) = axes.plot(samples["amount"], -samples["fitted"], label=site)
        axes.plot(samples["amount"], -samples["utility"], "o", color=line.get_color())
    axes.set(xlabel=run.samples["resource"].iloc[0], ylabel="expected loss")
    axes.legend()
    return figure


def counts(run, *measures):
    figure = Figure(figsize=(6.4, 2.4 * len(measures) + 1), layout="constrained")
    panels = figure.subplots(len(measures), squeeze=False).flat
    for axes, measure in zip(panels, measures, strict=True):
        rows = run.counts[run.counts["measure"] == measure]
        rows.pivot(index="step", columns="site", values="value").plot(ax=axes, ylabel=measure)
    return figure


def rolling(scenario, first_figure, *measures):
    run = num_ics.run(scenario, backend="local")
    print(run.allocations.pivot(index="step", columns="site", values="amount"))
    save(curves(run), first_figure)
    save(plots.allocations(run), first_figure + 1)
    save(counts(run, *measures), first_figure + 2)


towns = num_ics.load("five-towns").changed(size)
save(policies(towns), 3)
rolling(towns, 4, "infected", "dead", "vaccinated", "recovered")
rolling(num_ics.load("two-fires").changed(size), 8, "burning")
