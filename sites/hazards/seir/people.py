"""The keys that describe a region's people, and the arrays that they come to."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.files.regional.reader import (
    Place,
    read_contacts,
    read_counts,
    read_population,
    read_rates,
)
from sites.files.regional.regrouping import Census, regrouping
from sites.files.regional.sources import ContactsFile, FiguresFile, PopulationFile, names_a_file
from sites.files.tables.frames import is_frame
from sites.files.tables.numerals import is_number
from sites.limits import MAX_UNITS
from sites.settings import ModelSettings, NonNegative, Probability, SiteContext

MAX_GROUPS = 200
_PERCENT = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e-?\d+)?\s*%\s*")


def _plain(given: Any) -> Any:
    """NumPy's and pandas' values as Python's own, which strict fields ask for."""
    if isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 1 and hasattr(given, "items")):
        for group, count in Counter(str(group) for group, _ in given.items()).items():
            if count > 1:
                raise ValueError(f'the group "{group}" is there {count} times. Give it one value')
        return {str(group): _plain(value) for group, value in given.items()}
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    return [_plain(value) for value in given] if isinstance(given, list | tuple) else given


def _check_shares(given: Any) -> Any:
    for text in given.values() if isinstance(given, dict) else [given]:
        if isinstance(text, str) and not (_PERCENT.fullmatch(text) and share_of(text) <= 1):
            raise ValueError(
                f'"{text}" is not a share. Give a number of people without quotes, or a share up '
                'to 100%, such as "0.25%"'
            )
    return given


def share_of(percent: str) -> float:
    """0.0025 for "0.25%"."""
    return float(percent.strip().removesuffix("%")) / 100


_People = Annotated[NonNegative, Field(le=MAX_UNITS)]
_Plain = BeforeValidator(_plain)

CountOrShare = Annotated[_People | str, AfterValidator(_check_shares)]
"""A number of people, or a share of them such as "0.25%"."""

Counts = Annotated[_People | str | dict[str, _People | str], _Plain, AfterValidator(_check_shares)]
"""A count or a share, or a table of them by group."""


def _form(given: Any) -> str:
    """A Series is a table by group, and text that is no number or share is a path."""
    if isinstance(given, str):
        return "inline" if "%" in given[-2:] or is_number(given.strip()) else "named"
    is_by_group = is_frame(given) and given.ndim == given.index.nlevels == 1
    return "named" if names_a_file(given) and not is_by_group else "inline"


_Inline = TypeVar("_Inline")
_File = TypeVar("_File")
_OrFile = Annotated[
    Annotated[_Inline, _Plain, Tag("inline")] | Annotated[_File, Tag("named")], Discriminator(_form)
]

# What the column of each key's figures may be headed, in a table that has several.
_HEADINGS = {
    "susceptibility": re.compile(r"susceptib\w*"),
    "fatality": re.compile(r"fatality|\bifr"),
    "exposed": re.compile(r"exposed"),
    "infected": re.compile(r"infect(ed|ious)|active"),
    "immune": re.compile(r"immune|recovered"),
}


class PeopleKeys(ModelSettings):
    """Who lives in a region, whom they meet, and how they stand at the start."""

    population: _OrFile[_People | dict[str, _People], PopulationFile]
    """People by group, as `{ "0-9" = 120000, "10-19" = 135000 }`, or one number for one group.
    This key and the next six may also be [published tables](published-tables.md).
    """
    contacts: _OrFile[list[list[NonNegative]], ContactsFile] | None = None
    """The daily contacts of one person of the row's group with the column's group, as nested lists
    in the order of `population`. Default: none, which needs a single group.
    """
    susceptibility: _OrFile[NonNegative | dict[str, NonNegative], FiguresFile] = 1.0
    """How easily people are infected, relative to the other groups: a number, or a table by group.
    """
    fatality: _OrFile[Probability | dict[str, Probability], FiguresFile] | None = None
    """The share of infections that end in death: a number, or a table by group. Default: none,
    which needs `loss = "infections"`.
    """
    exposed: _OrFile[Counts, FiguresFile] = 0
    """The people who are infected and not yet infectious at the start: a count, which is spread in
    proportion to people, a share of each group such as `"0.25%"`, or a table of either by group.
    """
    infected: _OrFile[Counts, FiguresFile] = 0
    """The people who are infectious at the start, written like `exposed`."""
    immune: _OrFile[Counts, FiguresFile] = 0
    """The people who have had the infection before the start, written like `exposed`."""


class People(NamedTuple):
    """The same, checked against each other. Each array has an entry for each group."""

    groups: tuple[str, ...]
    population: Floats
    contacts: Floats  # (groups, groups)
    susceptibility: Floats
    fatality: Floats
    exposed: Floats
    infected: Floats
    immune: Floats


def read_people(keys: PeopleKeys, context: SiteContext) -> People:
    """The people of the site that `context` names."""
    with _under("population"):
        place, population = _population(keys.population, context)
    groups = place.groups
    if not population.any():
        raise InputError("key `model.population`: there is nobody. Give the people in each group.")
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"key `model.population`: {len(groups):,} groups are too many. Join some, to leave "
            f"at most {MAX_GROUPS}."
        )
    exposed, infected, immune = (
        _counts(getattr(keys, key), place, population, key)
        for key in ("exposed", "infected", "immune")
    )
    ever = exposed + infected + immune
    for group in np.flatnonzero(ever > population * (1 + 1e-12)):
        raise InputError(
            f"`exposed`, `infected` and `immune` come to {ever[group]:,.10g} in the group "
            f'"{groups[group]}", which has {population[group]:,.10g} people. Lower them.'
        )
    contacts = _contacts(keys.contacts, place)
    susceptibility = _rates(keys.susceptibility, place, "susceptibility")
    fatality = _rates(0.0 if keys.fatality is None else keys.fatality, place, "fatality")
    for group in np.flatnonzero(fatality > 1 + 1e-12):
        raise InputError(
            f'key `model.fatality`: it comes to {fatality[group]:.6g} for "{groups[group]}", which '
            "is above 1. If the file has percentages, add per = 100 beside `file`."
        )
    return People(groups, population, contacts, susceptibility, fatality, exposed, infected, immune)


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"key `model.{key}`: {error}") from None


def _population(
    given: float | Mapping[str, float] | PopulationFile, context: SiteContext
) -> tuple[Place, Floats]:
    day = context.calendar.date(context.start).date() if context.calendar else None
    if isinstance(given, PopulationFile):
        return read_population(given, context.site, day)
    sizes = given if isinstance(given, Mapping) else {"all": given}
    census = Census(tuple(sizes), np.array([*sizes.values()], float))
    return Place(context.site, day, census.groups, census), census.people


def _counts(given: Any, place: Place, population: Floats, key: str) -> Floats:
    if isinstance(given, FiguresFile):
        with _under(key):
            return read_counts(given, place, _HEADINGS[key], population)
    if not isinstance(given, Mapping) or given.keys() <= {*place.groups}:
        return np.nan_to_num(counts_by_group(given, place.groups, population, f"model.{key}"))
    with _under(key):
        ways = regrouping(tuple(given), place.groups, place.census)
    counts = np.array([0 if isinstance(n, str) else n for n in given.values()], float)
    shares = np.array([share_of(n) if isinstance(n, str) else 0 for n in given.values()], float)
    return ways.counts(counts) + ways.rates(shares) * population


def counts_by_group(
    given: float | str | Mapping[str, float | str],
    groups: tuple[str, ...],
    population: Floats,
    key: str,
) -> Floats:
    """`Counts` as people in each group, with NaN for a group that a table leaves out."""
    if isinstance(given, str):
        return share_of(given) * population
    if not isinstance(given, Mapping):
        return np.asarray(given * population / population.sum())
    check_groups(given, groups, key)
    counts = [given.get(group, np.nan) for group in groups]
    pairs = zip(counts, population, strict=True)
    return np.array([share_of(n) * size if isinstance(n, str) else n for n, size in pairs], float)


def check_groups(names: Mapping[str, Any] | list[str], groups: tuple[str, ...], key: str) -> None:
    """Refuse a name that is not one of the groups."""
    for name in names:
        if name not in groups:
            raise InputError(
                f'key `{key}`: "{name}" is not a group of `population`. {suggest(name, groups)}'
            )


def _rates(given: float | Mapping[str, float] | FiguresFile, place: Place, key: str) -> Floats:
    with _under(key):
        if isinstance(given, FiguresFile):
            return read_rates(given, place, _HEADINGS[key])
        if not isinstance(given, Mapping):
            return np.full(len(place.groups), float(given))
        ways = regrouping(tuple(given), place.groups, place.census).without_gaps()
    return ways.rates(np.array([*given.values()], float))


def _contacts(rows: list[list[float]] | ContactsFile | None, place: Place) -> Floats:
    if isinstance(rows, ContactsFile):
        with _under("contacts"):
            return read_contacts(rows, place)
    groups, count = place.groups, len(place.groups)
    if rows is None and count == 1:
        return np.ones((1, 1))
    if rows is None:
        found = "it is missing"
    elif len(rows) != count:
        found = f"the matrix has {len(rows)} row{'s' * (len(rows) != 1)}"
    elif odd := [number for number, row in enumerate(rows) if len(row) != count]:
        found = f'the row for "{groups[odd[0]]}" has a length of {len(rows[odd[0]])}'
    else:
        return np.array(rows, float)
    raise InputError(
        f"key `model.contacts`: {found}, and `population` has {count} group{'s' * (count > 1)}. "
        f"Give a matrix of shape {count} × {count}, with rows and columns in the groups' order."
    )
