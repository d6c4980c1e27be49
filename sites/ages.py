"""Ages and age bands, in the ways that people write them."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from coordinator.errors import InputError
from sites.files.tables.numerals import parse
from sites.warnings import warn

OLDEST = 130  # years; a higher number is a code, such as 999 for an unknown age
_MOST_CODES = 21  # five-year bands up to 100+

_START, _END = r"(?P<start>\d{1,3})", r"(?P<end>\d{1,3})"
_UNITS = re.compile(r"\s|\b(?:aged?|ages)_?|(?:years?|yrs?|y)(?: old)?\b")
# Each spelling, with what to add to its ages to get the band's start and end.
_SPELLINGS = {
    rf"{_START}(?:[-–—_]|to){_END}": (0, 1),
    rf"\[{_START},{_END}\)": (0, 0),
    rf"\[{_START},{_END}\]": (0, 1),
    rf"(?:<|under|below){_END}": (0, 0),
    rf"(?:<=|≤|upto){_END}": (0, 1),
    rf"{_END}(?:and|or)under": (0, 1),
    rf"{_START}(?:\+|plus|(?:and|or|&)(?:over|older|above|more))": (0, 0),
    rf"(?:>=|≥){_START}": (0, 0),
    rf"\[{_START},inf[)\]]": (0, 0),
    rf"(?:>|over|above){_START}": (1, 0),
}


class Band(NamedTuple):
    """The ages, in years, from `start` up to but not including `end`."""

    start: float
    end: float


def band_of(text: str) -> Band | None:
    """The band that a label such as "0-17", "<18", "80+" or "[5,15)" names, if it names one."""
    text = _UNITS.sub("", text.casefold())
    for pattern, (later, longer) in _SPELLINGS.items():
        if found := re.fullmatch(pattern, text):
            ages = {key: int(age) for key, age in found.groupdict().items()}
            band = Band(ages.get("start", 0) + later, ages.get("end", math.inf) + longer)
            return band if band.start < band.end else None
    return None


def age_of(text: str) -> float | None:
    """The number in a cell such as "34", "0,5" or "34 years"."""
    return parse(_UNITS.sub("", text.casefold()).replace(",", "."), ".")


def warn_of_codes(labels: Collection[str], source: str) -> None:
    """Point out ages such as 1, 2 and 3, which are more likely to be the numbers of age groups."""
    if not all(re.fullmatch(r"\d{1,2}(\.0)?", label) for label in labels):
        return
    numbers = sorted({int(float(label)) for label in labels})
    if len(numbers) < 2 or numbers[0] > 1 or numbers[-1] > min(_MOST_CODES, 1.5 * len(numbers)):
        return
    warn(
        f"{source} has only the ages {numbers[0]} to {numbers[-1]}, which are taken for years. If "
        'they are codes for age groups, replace them with bands such as "0-17". If they are years, '
        f'write the last as "{numbers[-1]} years".'
    )


def bands_named(labels: Iterable[str], key: str = "death") -> dict[str, Band]:
    """The labels that are bands, youngest first. Of "0-18" and "18-65", the second has age 18."""
    named = sorted((band, label) for label in labels if (band := band_of(label)))
    bands = {label: band for band, label in named}
    for (band, label), (older, other) in pairwise(named):
        if band.end == older.start + 1 and band.start < older.start:
            bands[label] = Band(band.start, older.start)
        elif band.end + 1 == older.start and re.match(">(?!=)|over|above", other):
            bands[other] = Band(band.end, older.end)  # "over 65", after "18-64"
        elif band.end > older.start:
            raise InputError(f'`{key}` has "{label}" and "{other}", which overlap. Change one.')
    return bands


def bands_from(youngest: Mapping[str, float]) -> dict[str, Band]:
    """Each group's band, which runs from its youngest age up to the next group's."""
    groups = sorted(youngest, key=youngest.__getitem__)
    edges = pairwise([*(youngest[group] for group in groups), math.inf])
    return {group: Band(*edge) for group, edge in zip(groups, edges, strict=True)}


def are_bands(labels: Collection[str]) -> bool:
    """Whether these labels divide the ages among them, as household numbers like "1-2" do not."""
    if not all(map(band_of, labels)):
        return False
    bands = sorted(filter(None, map(band_of, labels)))
    joined = all(0 <= young.end - old.start <= 1 for young, old in pairwise(bands))
    return len(bands) > 1 and joined and (bands[0].start == 0 or bands[-1].end == math.inf)
