"""Reads a region's people from its keys and their files, as arrays by group."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.files.regional.days import opening_day
from sites.files.regional.reader import (
    Place,
    read_contacts,
    read_counts,
    read_population,
    read_rates,
)
from sites.files.regional.regrouping import Census, regrouping
from sites.files.regional.sources import ContactsFile, FiguresFile, PopulationFile
from sites.hazards.seir.people_keys import PeopleKeys, share_of
from sites.settings import SiteContext, at_model_key

MAX_GROUPS = 200

# What the column of each key's figures may be headed, in a table that has several.
_HEADINGS = {
    "susceptibility": re.compile(r"susceptib\w*"),
    "fatality": re.compile(r"fatality|\bifr"),
    "exposed": re.compile(r"exposed"),
    "infected": re.compile(r"infect(ed|ious)|active"),
    "immune": re.compile(r"immune|recovered"),
}


class People(NamedTuple):
    """A region's people, checked. Each array has an entry for each group."""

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
    with at_model_key("population"):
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


def _population(
    given: float | Mapping[str, float] | PopulationFile, context: SiteContext
) -> tuple[Place, Floats]:
    day = opening_day(context)
    if isinstance(given, PopulationFile):
        return read_population(given, context.site, day)
    sizes = given if isinstance(given, Mapping) else {"all": given}
    census = Census(tuple(sizes), np.array([*sizes.values()], float))
    return Place(context.site, day, census.groups, census), census.people


def _counts(given: Any, place: Place, population: Floats, key: str) -> Floats:
    if isinstance(given, FiguresFile):
        with at_model_key(key):
            return read_counts(given, place, _HEADINGS[key], population)
    if not isinstance(given, Mapping) or given.keys() <= {*place.groups}:
        return np.nan_to_num(counts_by_group(given, place.groups, population, f"model.{key}"))
    with at_model_key(key):
        overlaps = regrouping(tuple(given), place.groups, place.census)
    counts = np.array([0 if isinstance(n, str) else n for n in given.values()], float)
    shares = np.array([share_of(n) if isinstance(n, str) else 0 for n in given.values()], float)
    return overlaps.counts(counts) + overlaps.rates(shares) * population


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
    with at_model_key(key):
        if isinstance(given, FiguresFile):
            return read_rates(given, place, _HEADINGS[key])
        if not isinstance(given, Mapping):
            return np.full(len(place.groups), float(given))
        overlaps = regrouping(tuple(given), place.groups, place.census).without_gaps()
    return overlaps.rates(np.array([*given.values()], float))


def _contacts(rows: list[list[float]] | ContactsFile | None, place: Place) -> Floats:
    if isinstance(rows, ContactsFile):
        with at_model_key("contacts"):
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
