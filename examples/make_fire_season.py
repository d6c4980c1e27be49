"""Makes up the terrain, homes and weather of the bundled `fire-season` example.

python examples/make_fire_season.py --out num_ics/examples/fire-season
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import from_origin
from scipy import ndimage

CELL = 60  # metres
URBAN, WATER, ROCK = 91, 98, 99
# Scott and Burgan's models from the valleys to the ridges, on dry ground and on moist.
FUELS = np.array([[102, 122, 142], [121, 165, 186]])


def field(rng, shape, metres):
    """A smooth random map with a mean of 0 and a spread of 1, whose patches are about so wide."""
    values = ndimage.gaussian_filter(rng.standard_normal(shape), metres / CELL / 3, mode="wrap")
    return (values - values.mean()) / values.std()


def course(rng, length, middle):
    """The rows of a winding path across the columns. It moves by at most one at a time."""
    drift = ndimage.gaussian_filter1d(rng.standard_normal(length), 8) * 3
    rows = np.cumsum(drift.clip(-1, 1))
    return np.round(rows - rows.mean() + middle).astype(int)


def terrain(rng, shape=(240, 300)):
    """Fuel models, heights in metres, and the value of a hectare."""
    relief = field(rng, shape, 4000) + 0.25 * field(rng, shape, 1000)
    belt = np.digitize(relief + 0.7 * field(rng, shape, 700), [-0.6, 0.6])
    fuels = FUELS[(field(rng, shape, 1200) > 0).astype(int), belt]
    fuels[field(rng, shape, 500) > 1.7] = ROCK
    fuels[relief < np.quantile(relief, 0.02)] = WATER
    for view in (fuels, fuels, fuels.T, fuels.T):  # roads, one cell wide
        rows = course(rng, view.shape[1], rng.uniform(0.1, 0.9) * len(view))
        inside = (rows >= 0) & (rows < len(view))
        view[rows[inside], np.flatnonzero(inside)] = ROCK
    hamlets = (field(rng, shape, 450) > 2.6) & (fuels != WATER)
    fuels[hamlets] = URBAN
    return fuels, np.round(900 + 110 * relief), np.where(hamlets, 150, 1)


def weather(rng, hours=72, start="2031-08-04 10:00"):
    """Hot afternoons and damp nights, and a wind that veers from day to day."""
    times = pd.date_range(start, periods=hours, freq="h", name="datetime")
    day = np.cos((times.hour.to_numpy() - 15) * np.pi / 12)
    wander = ndimage.gaussian_filter1d(rng.standard_normal((2, hours)), 3) * 3
    fine = (7 - 3 * day).round(1)
    columns = {
        "wind_speed": (rng.uniform(3.5, 5) * (1 + 0.4 * day + 0.15 * wander[0])).round(1),
        "wind_from": (rng.uniform(0, 360) + np.arange(hours) + 20 * wander[1]).round() % 360,
        "moisture_1h": fine,
        "moisture_10h": (fine + 1).round(1),
        "moisture_100h": 9,
        "moisture_herb": 60,
        "moisture_woody": 90,
    }
    return pd.DataFrame(columns, times)


def write(path, values):
    place = {"crs": "EPSG:32611", "transform": from_origin(480_000, 4_870_000, CELL, CELL)}
    height, width = values.shape
    form = {"count": 1, "dtype": "int16", "compress": "deflate", "predictor": 2}
    with rasterio.open(path, "w", "GTiff", width, height, **place, **form) as file:
        file.write(values.astype(np.int16), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(arguments.seed)
    for name, values in zip(("fuels", "elevation", "value"), terrain(rng), strict=True):
        write(arguments.out / f"{name}.tif", values)
    weather(rng).to_csv(arguments.out / "weather.csv", date_format="%Y-%m-%d %H:%M")


if __name__ == "__main__":
    main()
