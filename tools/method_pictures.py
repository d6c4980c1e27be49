"""Draws the pictures of docs/method.md, from the tables on that page and the market's answers."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import num_ics

DOCS = Path(__file__).parents[1] / "docs"
SUPPLY = 6
COLOURS = {"ridge": "#d55e00", "valley": "#0072b2", "heath": "#009e73"}
INK, MUTED = "#1f2933", "#5b6672"
STYLE = {
    "axes.edgecolor": "#c9ced6",
    "axes.labelcolor": MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlepad": 12,
    "axes.titlesize": 11.5,
    "axes.titleweight": "bold",
    "font.size": 10.5,
    "text.color": INK,
    "xtick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.color": MUTED,
    "ytick.major.size": 0,
}


def allocate(table: str, curve: str = "auto") -> num_ics.Market:
    """The market for the page's table of this name."""
    page = (DOCS / "method.md").read_text("utf-8")
    (text,) = re.findall(rf'```csv title="{table}"\n(.*?)```', page, re.DOTALL)
    with TemporaryDirectory() as folder:
        (file := Path(folder, table)).write_text(text)
        return num_ics.allocate(file, SUPPLY, whole=True, curve=curve)


def losses(market: num_ics.Market, column: str = "utility") -> pd.DataFrame:
    """A row for each number of crews, and a column for each fire."""
    return -market.samples.pivot_table(column, "amount", "site")


def awards(market: num_ics.Market) -> dict[str, int]:
    return market.allocations.set_index("site")["amount"].astype(int).to_dict()


def two_panels(height: float) -> tuple[Figure, Axes, Axes]:
    figure = Figure((9.2, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06, w_pad=0.12, h_pad=0.12)
    left, right = figure.subplots(1, 2, width_ratios=[4, 5])
    left.set(xlabel="Crews at the fire", ylabel="Hectares lost", xticks=range(5))
    return figure, left, right


def prices() -> Figure:
    market = allocate("fires.csv")
    loss, award, price = losses(market), awards(market), market.prices["price"].item()
    figure, left, right = two_panels(4.1)

    left.set(title="Each fire answers the price", xlim=(-0.15, 4.15), ylim=(0, 320))
    for fire, colour in COLOURS.items():
        own, crews = loss[fire], award[fire]
        left.plot(own, "o-", color=colour, markersize=4)
        left.text(0.12, own[0] + 3, fire, color=colour, weight="bold")
        near = np.array([-0.75, 0.75])
        slope = left.plot(crews + near, own[crews] - price * near, "--", color=INK, linewidth=1)
        ring = left.plot(crews, own[crews], "o", color=INK, markersize=11, fillstyle="none")
    names = ["its award", "a slope equal to the price"]
    left.legend(ring + slope, names, frameon=False, loc="upper right", fontsize=10)

    saved = (-loss.diff()).stack().dropna().sort_values(ascending=False, kind="stable")
    for place, ((crew, fire), hectares) in enumerate(saved.items(), start=1):
        strength, ink = (1, "white") if crew <= award[fire] else (0.3, INK)
        right.bar(place, hectares, 0.86, color=COLOURS[fire], alpha=strength)
        right.text(place, 0.9, f"{hectares:g}", color=ink, ha="center", fontsize=9.5)
    end = len(saved) + 0.6
    right.axhline(price, color=INK, linestyle="--", linewidth=1)
    right.text(end, price + 2, f"price: {price:g} ha a crew", ha="right", weight="bold")
    right.axvline(SUPPLY + 0.5, color=INK, linewidth=1.2)
    right.text(SUPPLY + 0.7, 88, f"supply: {SUPPLY} crews", weight="bold")
    right.set(title="The price is where demand meets supply", xlim=(0.4, end), ylim=(0, 98))
    right.set(xlabel="Every possible crew, best first", ylabel="Hectares that the crew saves")
    right.set_xticks(range(1, len(saved) + 1))
    return figure


def settlement() -> Figure:
    markets = {
        "By prices alone": allocate("threshold.csv", curve="concave"),
        "By a settlement": allocate("threshold.csv"),
    }
    loss, fitted = (losses(markets["By prices alone"], each) for each in ("utility", "fitted"))
    figure, left, right = two_panels(3.3)

    left.set(title="The fit hides the ridge's threshold", ylim=(0, 360))
    left.plot(loss["ridge"], "o-", color=COLOURS["ridge"], markersize=5, label="its samples")
    left.plot(fitted["ridge"], "--", color=INK, linewidth=1.2, label="their fit")
    left.legend(frameon=False, loc="lower left", fontsize=10)

    for row, (name, market) in enumerate(markets.items()):
        total = 0.0
        for fire, crews in awards(market).items():
            hectares, label = loss[fire][crews], f"{fire}\n{crews} crew{'s' * (crews != 1)}"
            bar = right.barh(row, hectares, 0.52, total, color=COLOURS[fire], edgecolor="white")
            right.bar_label(bar, [label], label_type="center", color="white", fontsize=9.5)
            total += hectares
        right.text(0, row - 0.32, f"{name}: {total:g} ha")
    right.set(title="So whole awards are compared", xlabel="Hectares lost", yticks=[])
    right.set_ylim(1.4, -0.55)
    right.spines["left"].set_visible(False)
    return figure


if __name__ == "__main__":
    with mpl.rc_context(STYLE):
        for draw in prices, settlement:
            draw().savefig(DOCS / f"method-{draw.__name__}.png", dpi=150)
