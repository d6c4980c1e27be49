"""Ages and age bands, in the ways that people write them."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from coordinator.errors import InputError
from sites.files.tables.numerals import parse

OLDEST = 130  # years; a higher number is a code, such as 999 for an unknown age

_AGE = r"(\d{1,3})"
_UNITS = re.compile(r"\s|\b(?:aged?|ages)_?|(?:years?|yrs?|y)(?: old)?\b")
# Each spelling, with what to add to the last age in it to get the first age beyond the band.
_CLOSED = {rf"{_AGE}(?:[-–—_]|to){_AGE}": 1, rf"\[{_AGE},{_AGE}\)": 0, rf"\[{_AGE},{_AGE}\]": 1}
_BELOW = {rf"(?:<|under|below){_AGE}": 0, rf"(?:<=|≤|upto){_AGE}": 1, rf"{_AGE}(?:and|or)under": 1}
_ABOVE = {
    rf"{_AGE}(?:\+|plus|(?:and|or|&)(?:over|older|above|more))": 0,
    rf"(?:>=|≥){_AGE}": 0,
    rf"\[{_AGE},inf[)\]]": 0,
    rf"(?:>|over|above){_AGE}": 1,
}


class Band(NamedTuple):
    """The ages, in years, from `start` up to but not including `end`."""

    start: float
    end: float


def band_of(text: str) -> Band | None:
    """The band that a label such as "0-17", "<18", "80+" or "[5,15)" names, if it names one."""
    text = _UNITS.sub("", text.casefold())
    for pattern, extra in _CLOSED.items():
        if (found := re.fullmatch(pattern, text)) and int(found[1]) < int(found[2]) + extra:
            return Band(int(found[1]), int(found[2]) + extra)
    for pattern, extra in _BELOW.items():
        if found := re.fullmatch(pattern, text):
            return Band(0, int(found[1]) + extra)
    for pattern, extra in _ABOVE.items():
        if found := re.fullmatch(pattern, text):
            return Band(int(found[1]) + extra, math.inf)
    return None


def age_of(text: str) -> float | None:
    """The number in a cell such as "34", "0,5" or "34 years"."""
    number = _UNITS.sub("", text.casefold())
    return parse(number.replace(",", "."), ".")


def bands_named(labels: Iterable[str]) -> dict[str, Band]:
    """The labels that are bands, youngest first. Of "0-18" and "18-65", the second has age 18."""
    named = sorted((band, label) for label in labels if (band := band_of(label)))
    bands = {label: band for band, label in named}
    for (band, label), (older, other) in pairwise(named):
        if band.end == older.start + 1 and band.start < older.start:
            bands[label] = Band(band.start, older.start)
        elif band.end + 1 == older.start and re.match(">(?!=)|over|above", other):
            bands[other] = Band(band.end, older.end)  # "over 65", after "18-64"
        elif band.end > older.start:
            raise InputError(f'`death` has "{label}" and "{other}", which overlap. Change one.')
    return bands


def bands_from(youngest: Mapping[str, float]) -> dict[str, Band]:
    """Each group's band, which runs from its youngest age up to the next group's."""
    groups = sorted(youngest, key=youngest.__getitem__)
    edges = pairwise([*(youngest[group] for group in groups), math.inf])
    return {group: Band(*edge) for group, edge in zip(groups, edges, strict=True)}


def are_bands(labels: Iterable[str]) -> bool:
    """Whether these labels divide the ages among them, as household numbers like "1-2" do not."""
    bands = []
    for label in labels:
        if (band := band_of(label)) is None:
            return False
        bands.append(band)
    bands.sort()
    joined = all(0 <= young.end - old.start <= 1 for young, old in pairwise(bands))
    return len(bands) > 1 and joined and (bands[0].start == 0 or bands[-1].end == math.inf)
