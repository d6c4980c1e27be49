"""The spread factor that a fuel type's name or standard number implies.

`fuel_models.csv` holds the head rate of each of Anderson's 13 and Scott and Burgan's 40 fuel
models, by Rothermel's model as Behave computes it: on flat ground, in no wind, at moistures of 6, 7
and 8% (dead fuel) and 60 and 90% (live). Our models add their own wind and slope. A factor is that
rate over the rate of GR2, low dry grass, which stands for our grassland.
"""

import csv
import math
import re
from functools import cache
from importlib.resources import files

from sites.files.tables.headers import plain

VEGETATION = {"forest": 1.4, "grassland": 1.0, "desert": 0.1, "city": 0.5, "water": 0.0}
"""Table 1 of Wang's "Wildfire Intervention", in the order of its codes 1 to 5."""

_BARE = ("nonfuel", "nf", "nonburnable", "unburnable", "nodata", "fillnodata", "bareground")
_MODEL = re.compile(r"\b(?:(gr|gs|sh|tu|tl|sb|nb)|fm|fbfm|anderson|nffl|model)[ _-]?0*(\d+)\b")
_LAST_ANDERSON = 99  # its maps mark bare ground with Scott and Burgan's 91 to 99


def code_set(name: str) -> dict[int, float]:
    """The factor of each code of "wang", "anderson" or "scott-burgan"."""
    if name == "wang":
        return dict(enumerate(VEGETATION.values(), 1))
    # Scott and Burgan's numbers leave 1 to 13 to Anderson's models.
    numbers = {int(key): factor for key, factor in _models().items() if key.isdigit()}
    return {n: f for n, f in numbers.items() if name != "anderson" or n <= _LAST_ANDERSON}


def implied_factor(fuel_type: str, *, numbered: bool = False) -> float:
    """NaN for an unknown name. With `numbered`, a bare number is that of a US fuel model."""
    name = plain(fuel_type)
    if model := _MODEL.search(fuel_type.casefold()):
        return _models().get((model[1] or "") + model[2], math.nan)
    # Canada's FBP types count as forest (conifer, deciduous, mixed, slash) or grass (open).
    if re.match(r"[cdms][1-7]", name):
        return VEGETATION["forest"]
    if name.startswith("o1"):
        return VEGETATION["grassland"]
    if name in _BARE:
        return 0.0
    if name.isdigit() and not numbered:
        return math.nan
    return VEGETATION.get(name, _models().get(name, math.nan))


@cache
def _models() -> dict[str, float]:
    """Each US fuel model's factor, by its number, its code and its name."""
    text = files(__package__).joinpath("fuel_models.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(text.splitlines()))
    grass = next(float(row["calm_rate_m_min"]) for row in rows if row["code"] == "GR2")
    return {
        plain(row[key]): float(row["calm_rate_m_min"]) / grass
        for row in rows
        for key in ("number", "code", "name")
        if row[key]
    }
