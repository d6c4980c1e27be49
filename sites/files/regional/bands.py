"""Age bands as published tables label them."""

import math
import re
from functools import lru_cache
from itertools import pairwise

from coordinator.errors import InputError
from sites.ages import OLDEST, Band, age_of, band_of, bands_named
from sites.files.regional.sources import Bands
from sites.files.tables.headers import plain
from sites.files.tables.notes import is_total
from sites.files.tables.text import quoted

_HEADING = re.compile(
    r"(age|eta|età|alter|altersgruppe|edad|âge|leeftijd)(s|groups?|bands?|class|range|years|cat)?"
    r"|groups?|bands?|(fascia|classe)(di)?(anagrafica|eta|età)|lowerage(limit)?"
)
# Eurostat's codes, the prefixes of headings, and "and over" in other languages.
_REWRITTEN = {
    r"^y_lt": "<",
    r"^y_ge": ">=",
    r"^(y|x|pop(ulation)?[ _]?)(?=\d)": "",
    r"[ _](plus|e più|e oltre|et plus|ou plus|und älter|und mehr|y más)$": "+",
}


@lru_cache(maxsize=4096)
def is_age_heading(heading: str) -> bool:
    return bool(_HEADING.fullmatch(plain(heading)))


@lru_cache(maxsize=4096)
def is_all_ages(label: str) -> bool:
    return is_total(label) or plain(label) in ("allages", "totalpopulation")


def _usual(label: str) -> str:
    text = label.casefold().strip()
    for pattern, replacement in _REWRITTEN.items():
        text = re.sub(pattern, replacement, text)
    return text


@lru_cache(maxsize=4096)
def band_named(label: str) -> Band | None:
    """The band that a label names by itself. A single age names none."""
    return band_of(_usual(label))


@lru_cache(maxsize=4096)
def age_named(label: str) -> int | None:
    """The age in a label such as "7", "7 years" or "Y7"."""
    age = None if re.search(r"\d\s+\d", label) else age_of(_usual(label))
    return int(age) if age is not None and age % 1 == 0 and 0 <= age <= OLDEST else None


@lru_cache(maxsize=256)
def bands_of(labels: tuple[str, ...]) -> tuple[Band, ...] | None:
    """Each label's band, or None unless all are ages. A single age lasts until the next label."""
    ages = {label: age_named(label) for label in labels if not band_named(label)}
    if None in ages.values():
        return None
    try:
        named = bands_named(_usual(label) for label in labels if label not in ages)
    except InputError:
        named = {_usual(label): band for label in labels if (band := band_named(label))}
    starts = [named[_usual(label)].start if label not in ages else ages[label] for label in labels]
    bands = []
    for label, start in zip(labels, starts, strict=True):
        later = min((other for other in starts if other and other > (start or 0)), default=math.inf)
        bands.append(Band(start or 0, later) if label in ages else named[_usual(label)])
    ordered = sorted(zip(bands, labels, strict=True))
    for (band, label), (older, other) in pairwise(ordered):
        if band.end > older.start:
            raise InputError(f"the bands {quoted([label, other])} overlap. Leave one out.")
    return tuple(bands)


def label_of(band: Band) -> str:
    if band.end == math.inf:
        return f"{band.start:g}+"
    return f"{band.start:g}" if band.end == band.start + 1 else f"{band.start:g}-{band.end - 1:g}"


@lru_cache(maxsize=64)
def stated_labels(bands: Bands, count: int, name: str) -> tuple[str, ...]:
    """The labels that the key `bands` gives to so many rows of the table `name`."""
    if isinstance(bands, int):
        if bands * (count - 1) > OLDEST:
            raise InputError(
                f"{name} has {count} bands, which at {bands} years each would reach the age of "
                f"{bands * (count - 1)}. Give `bands` as their width in years, or list them."
            )
        ends = [*range(bands, bands * count, bands), math.inf]
        return tuple(label_of(Band(bands * number, end)) for number, end in enumerate(ends))
    if len(bands) != count:
        raise InputError(
            f"{name} has {count} bands, and `bands` lists {len(bands)}. List them all."
        )
    return bands


@lru_cache(maxsize=64)
def are_row_numbers(labels: tuple[str, ...]) -> bool:
    """Whether these are 0, 1, 2 or V1, V2, V3, and too few to be years of age."""
    ages = [age_named(re.sub(r"^[VX]", "", label)) for label in labels]
    return len(ages) < 60 and any(ages == [*range(n, n + len(ages))] for n in (0, 1))
