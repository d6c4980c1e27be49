"""Draws the README's picture from a real market: three regions' curves, one price, the award.

python tools/readme_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

import num_ics

PICTURE = Path(__file__).parents[1] / "docs/idea.png"
SUPPLY = 6000  # doses a day
DAYS = 150
# Each made-up region's people under 60 and over 60, and its colour.
REGIONS = {
    "A young city": (1_080_000, 120_000, "#0072b2"),
    "An older county": (380_000, 220_000, "#d55e00"),
    "A small island": (140_000, 60_000, "#009e73"),
}
INK, MUTED = "#1f2933", "#5b6672"


def site(name: str, young: int, old: int) -> dict[str, object]:
    model = {
        "kind": "seir",
        "population": {"0-59": young, "60+": old},
        "contacts": [[10, 10 * old / young / 2], [5, 3]],
        "fatality": {"0-59": 0.001, "60+": 0.03},
        "r0": 1.8,
        "latent_days": 3,
        "infectious_days": 5,
        "infected": "0.1%",
    }
    return {"name": name, "uses": "doses", "model": model, "solver": {"kind": "oldest-first"}}


def market() -> num_ics.Plan:
    scenario = num_ics.Scenario(
        steps=DAYS,
        period=DAYS,
        horizon=DAYS,
        sampling={"amounts": 60},
        resources={"doses": {"supply": SUPPLY, "whole": True}},
        sites=[site(name, young, old) for name, (young, old, _) in REGIONS.items()],
    )
    plan = num_ics.plan(scenario)
    if plan.markets["settled"].any():
        raise SystemExit("The price did not decide this award, so the picture would mislead.")
    return plan


def draw_curve(axes: Axes, plan: num_ics.Plan, name: str, award: float, colour: str) -> None:
    """What the site saves with each amount, and the price as the slope at its award."""
    samples = plan.samples[plan.samples["site"] == name].sort_values("amount")
    amounts, saved = samples["amount"], samples["fitted"] - samples["fitted"].iloc[0]
    height, price = np.interp(award, amounts, saved), plan.prices["price"].iloc[0]
    reach = np.array([-0.25, 0.25]) * SUPPLY
    axes.plot(amounts, saved, color=colour, linewidth=3)
    axes.plot(award + reach, height + price * reach, color=INK, linewidth=1.3, linestyle="--")
    label = award + reach[1], height + price * reach[1]
    axes.annotate("price", label, (-4, 5), textcoords="offset points", ha="right")
    axes.vlines(award, 0, height, color=colour, linewidth=1.3, linestyle=":")
    axes.plot(award, height, "o", color=colour, markersize=10, markeredgecolor="white")
    axes.set_title(name, color=colour, fontweight="bold", loc="left")
    axes.set(xlim=(0, SUPPLY), xlabel="doses a day", xticks=np.linspace(0, SUPPLY, 4))
    axes.spines[["top", "right"]].set_visible(False)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def draw_award(axes: Axes, awards: dict[str, float]) -> None:
    """The supply as one bar, cut into the sites' awards."""
    left = 0.0
    for name, award in awards.items():
        bar = axes.barh(0, award, left=left, color=REGIONS[name][2], edgecolor="white", linewidth=2)
        axes.bar_label(bar, fmt="{:,.0f}", label_type="center", color="white", fontweight="bold")
        left += award
    axes.set_xlim(0, SUPPLY)
    axes.set_axis_off()


def main() -> None:
    plan = market()
    awards = dict(zip(plan.allocations["site"], plan.allocations["amount"], strict=True))
    muted = dict.fromkeys(
        ("axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"), MUTED
    )
    plt.rcParams.update({"font.size": 11, "text.color": INK, **muted})
    figure = plt.figure(figsize=(9, 4.9), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(4.4, 1))
    heading = {"x": 0.01, "ha": "left", "fontsize": 12.5}

    panels = above.subplots(1, len(awards), sharey=True, gridspec_kw={"wspace": 0.08})
    for axes, (name, award) in zip(panels, awards.items(), strict=True):
        draw_curve(axes, plan, name, award, REGIONS[name][2])
    panels[0].set(ylabel="deaths averted", ylim=(0, 1.1 * panels[0].get_ylim()[1]))
    doses_for_a_life = DAYS / plan.prices["price"].iloc[0]
    above.suptitle(
        "1. Each site simulates what it could save with each amount.\n"
        "2. It takes doses for as long as they save more than the price, "
        f"here one life for {doses_for_a_life:,.0f} doses.",
        linespacing=1.6,
        **heading,
    )
    draw_award(below.subplots(), awards)
    below.suptitle(
        f"3. The price moves until the sites take just the supply, {SUPPLY:,} doses a day.",
        **heading,
    )
    figure.savefig(PICTURE, dpi=150)


if __name__ == "__main__":
    main()
