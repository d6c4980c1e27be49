"""Shares of variance against closed forms, and what drawing a season costs on a large map."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import num_ics
from num_ics.results.sensitivity import Input, sensitivity
from num_ics.scenario.setup import Setup

STUDIES = 300


def problems(chance, runs):
    """Each has two inputs that may matter and three that do not, with the first two's shares."""
    x = chance.standard_normal((6, runs))
    yield "linear", x[:5], 2 * x[0] + x[1] + x[5], [4 / 6, 1 / 6]
    skewed = np.exp(0.8 * x[0] + 0.4 * x[1] + 0.2**0.5 * x[5])
    yield "lognormal", x[:5], skewed, np.expm1([0.64, 0.16]) / np.expm1(1)

    u = chance.random((6, runs))
    escapes = (u[5] < 0.24 * u[0]) * np.exp(x[5])  # in 12% of runs
    share = 0.24**2 / 12 * np.e / (0.12 * np.e**2 - 0.12**2 * np.e)
    yield "escapes", u[:5], escapes, [share, 0]
    a = np.pi * (2 * u - 1)
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8])
    waves = np.sin(a[0]) * (1 + 0.1 * a[5] ** 4) + 7 * np.sin(a[1]) ** 2
    yield "Ishigami", a[:5], waves, parts / (parts.sum() + 0.08 * np.pi**8 / 225)


def shares():
    chance, rows = np.random.default_rng(0), []
    for runs in (50, 200):
        for _ in range(STUDIES):
            for name, inputs, losses, exact in problems(chance, runs):
                found = sensitivity({n: Input(x) for n, x in enumerate(inputs)}, losses)
                found = sorted(found, key=lambda row: row["input"])
                wrong = any(row["verdict"] == "matters" for row in found[2:])
                for row, share in zip(found, exact, strict=False):
                    rows.append(
                        {"loss": name, "input": row["input"], "runs": runs, "exact": share}
                        | {"found": row["share"], "width": row["share_high"] - row["share_low"]}
                        | {"covered": row["share_low"] <= share <= row["share_high"]}
                        | {"named": row["verdict"] == "matters", "idle named": wrong}
                    )
    print(pd.DataFrame(rows).groupby(["loss", "input", "runs"]).mean().round(2).to_string())


def cost(side=1000):
    """The baseline builds the same fire as a site of a scenario of its own."""
    chance = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        maps = {key: Path(folder, f"{key}.csv") for key in ("vegetation", "elevation")}
        np.savetxt(maps["vegetation"], chance.integers(1, 5, (side, side)), "%d", ",")
        np.savetxt(maps["elevation"], 500 + 5 * chance.random((side, side)), "%.1f", ",")
        model = {"kind": "wildfire", "fuels": "wang", "cell_size": 30} | maps

        def setup(outbreak, **keys):
            site = {"name": "fire", "uses": "crews", "model": model | {"outbreak": outbreak}}
            crews = {"crews": {"supply": 2, "whole": True}}
            clock = {"steps": 10, "period": 5, "horizon": 5}
            return Setup(num_ics.Scenario(**clock, resources=crews, sites=[site | keys]))

        season = setup({"draw": "place"}, arises=1)
        season.of_run(0)  # which loads the compiled keys
        began = time.process_time()
        fires = sum(len(season.of_run(run).sites) - 1 for run in (1, 2))
        middle = time.process_time()
        setup([[5, 5]])
        drawn, alone = (middle - began) / fires, time.process_time() - middle
    print(f"{side**2:,} cells: {drawn:.2f} s for each of {fires} fires, {alone:.2f} s from files")


if __name__ == "__main__":
    shares()
    cost()
