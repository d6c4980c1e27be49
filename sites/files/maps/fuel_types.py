"""The standard fuel type that a name or a number stands for, and the spread factor it implies.

`fuel_models.csv` holds Anderson's 13 and Scott and Burgan's 40 fuel models. Each has its head rate
by Rothermel's model as Behave computes it: on flat ground, in no wind, at moistures of 6, 7 and 8%
(dead fuel) and 60 and 90% (live). The papers' models add their own wind and slope. A factor is that
rate over the rate of GR2, low dry grass, which stands for their grassland.
"""

import csv
import math
import re
from functools import cache
from importlib.resources import files

from sites.files.tables.headers import plain

VEGETATION = {"forest": 1.4, "grassland": 1.0, "desert": 0.1, "city": 0.5, "water": 0.0}
"""Table 1 of Wang's "Wildfire Intervention", in the order of its codes 1 to 5."""

NON_FUEL = "non-fuel"

_FBP = re.compile(
    r"(?P<first>c[1-7]|d[12]|m[1-4]|s[1-3]|o1[ab]?)(?:/(?P<second>[dm]?[1-4]|(?:o1)?[ab]))?"
    r"(?:\(?(?:pc|pdf)?(?P<share>100|\d\d?)%?(?:pc|pdf|c|conifer|deadfir)?\)?)?"
)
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


def standard_name(fuel_type: str, *, numbered: bool = False) -> str | None:
    """A fuel type as its system writes it: "GR2", "FM1", "C-2", "M-1/M-2 (25 PC)" or `NON_FUEL`.

    None for an unknown name. With `numbered`, a bare number is that of a US fuel model.
    """
    name = plain(fuel_type)
    if model := _MODEL.search(fuel_type.casefold()):
        name = (model[1] or "") + model[2]
    elif fbp := _FBP.fullmatch(re.sub(r"[\s_\-–]", "", fuel_type.casefold())):
        return _fbp_name(**fbp.groupdict(""))
    elif name in (*_BARE, "water", "wa", "nb"):
        return NON_FUEL
    elif name.isdigit() and not numbered:
        return None
    if (row := us_models().get(name)) is None:
        return None
    return row["code"] if row["depth_ft"] else NON_FUEL


def _fbp_name(first: str, second: str, share: str) -> str | None:
    first = "o1a" if first == "o1" else first
    pair = [first, first[: -len(second)] + second] if second else [first]
    if second and "".join(pair) not in ("d1d2", "m1m2", "m3m4", "o1ao1b"):
        return None
    name = "/".join(f"{part[0].upper()}-{part[1:]}" for part in pair)
    if not share:
        return name
    return f"{name} ({int(share)} {'PC' if first < 'm3' else 'PDF'})" if first[0] == "m" else None


@cache
def us_models() -> dict[str, dict[str, str]]:
    """Each US fuel model's row of the table, by its number, its plain code and its plain name."""
    text = files(__package__).joinpath("fuel_models.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(text.splitlines())
    return {plain(row[key]): row for row in rows for key in ("number", "code", "name") if row[key]}


@cache
def _models() -> dict[str, float]:
    """Each US fuel model's factor, by the same keys."""
    rates = {key: float(row["calm_rate_m_min"]) for key, row in us_models().items()}
    return {key: rate / rates["gr2"] for key, rate in rates.items()}
