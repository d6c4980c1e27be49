"""The speed of `fireline` on the Dogrib fire, on one core.

python benchmarks/fireline.py FOLDER    # which holds dogrib/; by default NUM_ICS_REFERENCE_DATA
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cffdrs import cffbps
from scars import data_folder, model_of
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from support import in_turns

from sites.files.maps.reader import read_raster
from sites.hazards.fireline.settings import Fireline
from sites.hazards.registry import build
from sites.settings import SiteContext, SolverSettings

HOURS, CELL = 8, 100.0
CONTEXT = SiteContext(0, steps=HOURS, horizon=HOURS, step_length=timedelta(hours=1))
WAYS = [(s, e) for s in range(-3, 4) for e in range(-3, 4) if math.gcd(s, e) == 1]  # 32 of them


def plain(folder):
    """The hectares burnt, by FBP for every cell and SciPy's Dijkstra in each hour."""
    codes, heights = (np.loadtxt(folder / f, skiprows=6) for f in ("Forest.asc", "elevation.asc"))
    lookup = pd.read_csv(folder / "fbp_lookup_table.csv", skipinitialspace=True)
    names = lookup.set_index("grid_value")["fuel_type"].str.extract(r"^(\w)-(\d[ab]?)").sum(axis=1)
    fuel = pd.Series(codes.ravel()).map(names.map(cffbps.fbpFTCode_AlphaToNum_LUT))
    burns = fuel.notna().to_numpy()
    south, east = np.gradient(heights, CELL)
    slope, aspect = 100 * np.hypot(south, east), np.degrees(np.arctan2(-east, south)) % 360
    width, size = codes.shape[1], codes.size

    rows, columns = np.divmod(np.flatnonzero(burns), width)
    open_ground, paths = np.pad(burns.reshape(codes.shape), 3), []
    for down, over in WAYS:  # each path is its cells at six points, of shape (points, edges)
        points = [(round(down * k / 5), round(over * k / 5)) for k in range(6)]
        clear = np.all([open_ground[rows + 3 + s, columns + 3 + e] for s, e in points], axis=0)
        paths.append(np.array([((rows + s) * width + columns + e)[clear] for s, e in points]))
    tails, heads = (np.concatenate([path[end] for path in paths]) for end in (0, -1))

    due = np.full(size, np.inf)  # minutes from the hour's start
    due[pd.read_csv(folder / "Ignitions.csv")["Ncell"] - 1] = 0
    for row in pd.read_csv(folder / "Weather.csv").itertuples():
        system, outputs = cffbps.FBP(), ["hros", "bros", "raz", "wsv"]
        place = 20011016, 51.7, -115.4, heights.ravel(), slope.ravel(), aspect.ravel()
        weather = float(row.WS), float(row.WD), row.FFMC, float(row.BUI)
        system.initialize(fuel.fillna(1).to_numpy(int), *place, *weather, out_request=outputs)
        head, back, bearing, wind = (np.asarray(part) for part in system.runFBP())
        shape = 1 + 8.729 * (1 - np.exp(-0.03 * wind)) ** 2.155
        sine, cosine = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
        half, product, minutes = (head + back) / 2, np.maximum(head * back, 1e-12), []
        for (down, over), path in zip(CELL * np.array(WAYS), paths, strict=True):
            along, across = over * sine - down * cosine, over * cosine + down * sine
            root = np.sqrt((half * along) ** 2 + product * (shape * across) ** 2)
            minutes.append(((root - (half - back) * along) / product)[path].mean(axis=0))
        lit = np.flatnonzero(due < np.inf)  # joined to one further node, from which the search runs
        ends = np.append(tails, np.full(len(lit), size)), np.append(heads, lit)
        graph = csr_array((np.concatenate([*minutes, due[lit]]) + 1e-9, ends), (size + 1, size + 1))
        due = np.maximum(dijkstra(graph, indices=size, limit=120)[:size] - 60, 0)
    return np.count_nonzero(due == 0) * CELL**2 / 1e4


def ours(folder):
    model = Fireline(**model_of(folder), uncertainty=0, latitude=51.7, longitude=-115.4)
    site = build(model, SolverSettings(kind="none"), CONTEXT)
    state = site.start(0)
    for _ in range(HOURS):
        state = site.step(state, np.zeros(1), 0).state
    return site.counts(state)["hectares burnt"]


def eight_hours(folder):
    theirs, area = plain(folder), ours(folder)
    slow, quick = in_turns([partial(plain, folder), partial(ours, folder)], 4)
    print("Dogrib's 8 hours, from its files (target: 10 times as fast as NumPy and SciPy)")
    print(f"  {quick:.3f} s ({area:,.0f} ha) against {slow:.2f} s ({theirs:,.0f} ha)")
    print(f"  {slow / quick:.1f} times as fast")


def larger_map(folder):
    """The further ground lies beyond a strip that cannot burn, so the fire is the same."""
    model, works = model_of(folder), []
    fuels, heights = (read_raster(model[key], key).values for key in ("vegetation", "elevation"))
    fuels[-1] = fuels[:, -1] = 101
    outbreak = [divmod(int(pd.read_csv(model["outbreak"])["Ncell"][0]) - 1, fuels.shape[1])]
    for tiles in ((1, 1), (2, 5)):
        layers = {"vegetation": np.tile(fuels, tiles), "elevation": np.tile(heights, tiles)}
        settings = Fireline(**model | layers | {"outbreak": outbreak, "cell_size": CELL})
        site = build(settings, SolverSettings(kind="simulate"), CONTEXT)
        asked = site.start(0), np.array([[0], [2], [5], [20.0]]), np.arange(32), HOURS, 1.0
        works.append(partial(site.forecast, *asked))
    small, large = in_turns(works, 4)
    print("Look-ahead of 128 rollouts on ten times the map (target: at most twice the cost)")
    print(f"  {large:.2f} s / {small:.2f} s = {large / small:.2f}")


def plans(folder):
    """Whole commands. Crews would put out a fresh ignition at once, so each has run for a while."""
    print("`plan` for three such fires and 20 crews (target: under a minute and 2 GB)")
    model = {key: str(value) for key, value in model_of(folder).items()}
    site = build(Fireline(**model, uncertainty=0), SolverSettings(kind="none"), CONTEXT)
    state, scars = site.start(0), [model["outbreak"]]
    for _ in range(3):
        state = site.step(state, np.zeros(1), 0).state
        scars.append(np.column_stack(np.divmod(state["cells"], 357)).tolist())
    for title, outbreaks, bids in [
        ("ignitions", scars[:1] * 3, "constant"),
        ("perimeters", scars[1:], "constant"),
        ("perimeters", scars[1:], "schedule"),
    ]:
        lines = [f'steps = {HOURS}\nperiod = 2\nhorizon = {HOURS}\nstep_length = "1 hour"']
        lines += [f'market.bids = "{bids}"\n[resources.crews]\nsupply = 20\nwhole = true']
        for number, outbreak in enumerate(outbreaks):
            lines += [f'[[sites]]\nname = "fire {number}"\nuses = "crews"\n[sites.model]']
            lines += [f"{k} = {json.dumps(v)}" for k, v in (model | {"outbreak": outbreak}).items()]
        with tempfile.TemporaryDirectory() as temporary:
            (scenario := Path(temporary, "fires.toml")).write_text("\n".join(lines))
            command = [sys.executable, "-m", "num_ics", "plan", scenario]
            command += ["--out", f"{temporary}/out"]
            start = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
        assert status == 0, "the plan failed"
        cpu, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6
        print(f"  {title}, {bids} bids: {seconds:.1f} s ({cpu:.1f} s of CPU), {memory:.2f} GB")


if __name__ == "__main__":
    if not (data := data_folder()):
        print("Skipped: name the folder that holds dogrib/, or set NUM_ICS_REFERENCE_DATA.")
        sys.exit()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for measure in (eight_hours, larger_map, plans):
        measure(data.resolve() / "dogrib")
