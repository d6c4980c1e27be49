"""Makes up the terrain, homes, weather and fires of the bundled `fire-season` example.

python examples/make_fire_season.py --out num_ics/examples/fire-season
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import from_origin, xy
from rasterio.warp import transform_geom
from scipy import ndimage

CELL = 60  # metres
URBAN, WATER, ROCK = 91, 98, 99
# Scott and Burgan's models from the valleys to the ridges, on dry ground and on moist.
FUELS = np.array([[102, 122, 142], [121, 165, 186]])
PLACE = {"crs": "EPSG:32611", "transform": from_origin(480_000, 4_870_000, CELL, CELL)}
START = pd.Timestamp("2031-08-04 10:00")
MINUTE = "%Y-%m-%d %H:%M"
# Each fire's row and column, its length in metres when it is reported, and the hour of that.
FIRES = {
    "Meadow": (106, 112, 600, 0),
    "Timber": (120, 60, 1100, 0),
    "Ridge": (88, 20, 500, 0),
    "Lake": (108, 234, 300, 4),
    "East": (100, 285, 200, 4),
    "Pass": (172, 232, 200, 8),
}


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


def weather(rng, hours=72):
    """Hot afternoons and damp nights, and a wind that veers from day to day."""
    times = pd.date_range(START, periods=hours, freq="h", name="datetime")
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


def perimeter(name, row, column, length):
    """An oval, twice as long from north to south as it is wide."""
    x, y = xy(PLACE["transform"], row, column)
    turn = np.arange(17) % 16 * np.pi / 8
    ring = np.column_stack([x + length / 4 * np.cos(turn), y + length / 2 * np.sin(turn)])
    shape = {"type": "Polygon", "coordinates": [ring.tolist()]}
    geometry = transform_geom(PLACE["crs"], "EPSG:4326", shape, precision=5)
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def write(path, values):
    height, width = values.shape
    form = {"count": 1, "dtype": "int16", "compress": "deflate", "predictor": 2}
    with rasterio.open(path, "w", "GTiff", width, height, **PLACE, **form) as file:
        file.write(values.astype(np.int16), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out, rng = parser.parse_args().out, np.random.default_rng(0)
    out.mkdir(parents=True, exist_ok=True)
    for name, values in zip(("fuels", "elevation", "value"), terrain(rng), strict=True):
        write(out / f"{name}.tif", values)
    weather(rng).to_csv(out / "weather.csv", date_format=MINUTE)
    features = [perimeter(name, *fire[:3]) for name, fire in FIRES.items()]
    shapes = {"type": "FeatureCollection", "features": features}
    (out / "perimeters.geojson").write_text(json.dumps(shapes) + "\n")
    reported = pd.Series({name: START + pd.Timedelta(hours=f[3]) for name, f in FIRES.items()})
    reported.rename_axis("name").rename("reported").to_csv(out / "fires.csv", date_format=MINUTE)


if __name__ == "__main__":
    main()
