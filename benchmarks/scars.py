"""How well `fireline` overlaps the scars of real fires, with no crews and nothing tuned.

python benchmarks/scars.py FOLDER

FOLDER, by default NUM_ICS_REFERENCE_DATA, has a folder for each fire as Cell2Fire lays them out: a
fuel map (Forest.asc or fuels.asc), elevation.asc, a lookup table, hourly Weather.csv,
Ignitions.csv, and a scar as a grid or a vector file with "scar" in its name.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import num_ics
from sites.files.maps.terrain import Ground

SCARS = (".csv", ".asc", ".tif", ".shp", ".geojson", ".gpkg", ".kml")


def find(folder, *words, suffixes=(".csv", ".asc", ".tif")):
    files = (file for file in sorted(folder.iterdir()) if file.suffix.lower() in suffixes)
    return next((file for file in files if any(word in file.name.lower() for word in words)), None)


def model_of(folder):
    return {
        "kind": "fireline",
        "vegetation": find(folder, "forest", "fuels", suffixes=(".asc", ".tif")),
        "elevation": find(folder, "elevation"),
        "fuels": find(folder, "lookup"),
        "weather": find(folder, "weather"),
        "outbreak": find(folder, "ignition"),
    }


def hours_of(folder):
    return len(pd.read_csv(find(folder, "weather")))


def compared(folder):
    """The hectares of the scar and of the simulated fire, and their intersection over union."""
    hours, model = hours_of(folder), model_of(folder) | {"uncertainty": 0}
    site = {"name": folder.name, "uses": "crews", "model": model, "solver": {"kind": "none"}}
    clock = {"step_length": "1 hour", "steps": hours, "period": hours, "horizon": 1}
    resources = {"crews": {"supply": 0, "whole": True}}
    scenario = num_ics.Scenario(**clock, resources=resources, sites=[site])
    fire = num_ics.run(scenario, backend="local", progress=False).fires[folder.name]
    burnt, scar = np.isfinite(fire.arrival), np.zeros(fire.arrival.shape, bool)
    ground = Ground(fire.raster, fire.burnable * 1.0, sides=fire.sides)
    scar.flat[ground.area(find(folder, "scar", suffixes=SCARS), "scar")] = True
    hectares = np.prod(fire.sides) / 1e4
    return {
        "fire": folder.name,
        "hours": hours,
        "scar": round(scar.sum() * hectares),
        "simulated": round(burnt.sum() * hectares),
        "overlap": (burnt & scar).sum() / (burnt | scar).sum(),
        "scar covered": (burnt & scar).sum() / scar.sum(),
    }


def data_folder():
    """The folder of third-party data, if the command or the environment names one."""
    named = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("NUM_ICS_REFERENCE_DATA")
    return named and Path(named)


if __name__ == "__main__":
    if not (data := data_folder()):
        print("Skipped: name the folder of real fires, or set NUM_ICS_REFERENCE_DATA.")
        sys.exit()
    folders = [data, *(path for path in sorted(data.iterdir()) if path.is_dir())]
    fires = [folder for folder in folders if find(folder, "scar", suffixes=SCARS)]
    if not fires:
        sys.exit(f'{data} has no fire with a file that has "scar" in its name.')
    print(pd.DataFrame(map(compared, fires)).round(3).to_string(index=False))
