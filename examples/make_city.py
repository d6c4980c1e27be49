"""Draws the fictional 25 × 40 landscape of the bundled `city` example.

python examples/make_city.py --out num_ics/examples/city
"""

import argparse
from pathlib import Path

import numpy as np

FOREST, GRASSLAND, DESERT, CITY, WATER = 1, 2, 3, 4, 5
ROW, COLUMN = np.indices((25, 40))


def patch(row: float, column: float, height: float, width: float) -> np.ndarray:
    """An ellipse with a wavy edge, by its centre and half-axes."""
    south, east = (ROW - row) / height, (COLUMN - column) / width
    return np.hypot(south, east) < 1 + 0.12 * np.sin(3 * np.arctan2(south, east) + row)


def layers() -> dict[str, np.ndarray]:
    vegetation = np.full(ROW.shape, GRASSLAND)
    for forest in (patch(5, 17, 4, 9), patch(10, 30, 5, 4), patch(21, 5, 2.5, 4)):
        vegetation[forest] = FOREST
    vegetation[patch(22, 33, 5, 10)] = DESERT
    vegetation[patch(13, 16, 3.2, 4.2)] = CITY
    vegetation[patch(9, 3, 4, 3.5) | patch(1, 37, 2.5, 4)] = WATER

    # Fires start most often beside the two roads, and in forest.
    to_east_road = np.abs(ROW - 7 + 0.15 * (COLUMN - 16))
    to_south_road = np.abs(COLUMN - 23 - 0.2 * (ROW - 13))
    to_road = np.minimum(to_east_road, to_south_road)
    by_vegetation = np.array([0, 1.5, 1, 0.2, 0.1, 0])
    chance = (0.02 + 0.2 * np.exp(-(to_road**2) / 2)) * by_vegetation[vegetation]
    cost = np.where(vegetation == CITY, 1, 0.001)
    return {"vegetation": vegetation, "cost": cost, "likelihood": chance.round(3)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for name, grid in layers().items():
        np.savetxt(out / f"{name}.csv", grid, fmt="%g", delimiter=",")


if __name__ == "__main__":
    main()
