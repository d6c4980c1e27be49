"""A site's people, rates, counts and contacts from published tables, in the site's own groups."""

import re
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, at
from sites.ages import Band, warn_of_codes
from sites.files.regional.bands import (
    age_named,
    are_row_numbers,
    band_named,
    bands_of,
    label_of,
    stated_labels,
)
from sites.files.regional.cells import says_percent
from sites.files.regional.days import warn_of_other_day
from sites.files.regional.figures import Figures, Wanted, read_figures
from sites.files.regional.pairs import Pairs, read_pairs
from sites.files.regional.regrouping import Census, Labels, Regrouping, regrouping
from sites.files.regional.sources import ContactsFile, FiguresFile, PopulationFile
from sites.files.tables.shared import spelling
from sites.files.tables.text import quoted
from sites.warnings import warn, warn_for_all

_PEOPLE = re.compile(r"people|persons|inhabitants|residents|pop(ulation|olazione)?|einwohner")
_PER_HEAD = re.compile(r"per[\W_]?(\d|million|thousand|capita)|100[\W_]?(k|000)", re.IGNORECASE)
_THOUSANDS = re.compile(r"thousands|millions|\b1[ ,.]?000s?\b|'000", re.IGNORECASE)
_MOST_BANDS = 1000  # in a matrix of contacts


class Place(NamedTuple):
    """The site that tables are read for.

    Attributes:
        name: Its name, by which its rows are found.
        day: The day on which it opens, if there is a calendar.
        groups: The groups of its model.
        census: Its people, in the finest groups that are known.
    """

    name: str
    day: date | None
    groups: Labels
    census: Census


def read_population(source: PopulationFile, site: str, day: date | None) -> tuple[Place, Floats]:
    """The site, and the people in each of its groups."""
    found = read_figures(source, Wanted(site, _PEOPLE, source.groups or (), day))
    if says_percent(found.heading) and "times" not in source.model_fields_set:
        raise InputError(
            f"{found.name} has percentages, and no numbers of people. Give the people in one "
            "percent as `times` beside `file`."
        )
    if _THOUSANDS.search(found.heading) and "times" not in source.model_fields_set:
        warn_for_all(
            f'{found.name}: the heading "{found.heading}" suggests a larger unit, but the figures '
            "are taken as people. Give the unit as `times` beside `file`."
        )
    _warn_of_other_place(found)
    with at(found.name):
        census = _census(found)
        bands = bands_of(census.groups) or [Band(0, np.inf)]
        for label in found.lacking:
            band = band_named(label)
            if band and (band.start >= bands[-1].end or band.end <= bands[0].start):
                raise InputError(
                    f'"{site}" has no row for "{label}", which other places have. Add one, with 0 '
                    "if there is nobody."
                )
        if source.groups is None:
            return Place(site, day, census.groups, census), census.people
        overlaps = regrouping(census.groups, source.groups, None, may_drop=True).without_gaps()
    return Place(site, day, source.groups, census), overlaps.counts(census.people)


def _census(found: Figures) -> Census:
    """With age bands from the youngest up, and a name for each that is written as one age."""
    if found.labels is None:
        if len(found.values) > 1:
            raise InputError(_unlabelled(f"it has {len(found.values)} figures", ()))
        return Census(("all",), found.values)
    bands = bands_of(found.labels)
    if bands is None:
        unbanded = (label for label in found.labels if not band_named(label))
        odd = [label for label in unbanded if age_named(label) is None]
        if 2 * len(odd) < len(found.labels):
            raise InputError(
                f"{quoted(odd)} cannot be read as ages, as the other groups can. Write each as in "
                '"20-29" or "80+", or list the rows to use under `where` beside `file`.'
            )
        return Census(found.labels, found.values)
    warn_of_codes(found.labels, found.name)
    order = sorted(range(len(bands)), key=bands.__getitem__)
    names = [
        label if band_named(label) else label_of(band)
        for label, band in zip(found.labels, bands, strict=True)
    ]
    for younger, older in pairwise(order):
        if bands[younger].end < bands[older].start:
            raise InputError(
                f'it has nobody between "{names[younger]}" and "{names[older]}". Add the missing '
                "band, with 0 if it is empty."
            )
    return Census(tuple(names[n] for n in order), found.values[order])


def read_rates(source: FiguresFile, place: Place, heading: re.Pattern[str]) -> Floats:
    """A figure for one person of each group. `heading` is like that of its column."""
    found, per = _figures(source, place, heading)
    return _rates(found, source, place) / (per or 1)


def read_counts(
    source: FiguresFile, place: Place, heading: re.Pattern[str], people: Floats
) -> Floats:
    """A count for each group. One for the whole site is spread in proportion to `people`."""
    found, per = _figures(source, place, heading)
    warn_of_other_day(found.name, found.dates, place.day, "file")
    if per:
        return _rates(found, source, place) / per * people
    _warn_of_other_place(found)
    if found.labels is None and len(found.values) == 1:
        return np.asarray(found.values[0] * people / people.sum())
    return _regrouping(found, source, place).counts(found.values)


def _figures(
    source: FiguresFile, place: Place, heading: re.Pattern[str]
) -> tuple[Figures, float | None]:
    """The figures, and the number of people that each is for if that is said."""
    found = read_figures(source, Wanted(place.name, heading, place.groups, place.day))
    if source.per is None and _PER_HEAD.search(found.heading):
        raise InputError(
            f'{found.name}: the heading "{found.heading}" says that each figure is for so many '
            "people. Say how many beside `file`, as in per = 100000."
        )
    return found, source.per or (100 if says_percent(found.heading) else None)


def _rates(found: Figures, source: FiguresFile, place: Place) -> Floats:
    if found.is_sum:
        warn(
            f"{found.name} has figures per person, and the rows that `where` or `names` joins are "
            "added up. That is right only if they are about the same people. For men and women, or "
            "for several places, give one row with their mean."
        )
    if found.labels is None and len(found.values) == 1:
        return np.full(len(place.groups), found.values[0])
    overlaps = _regrouping(found, source, place)
    with at(found.name):
        return overlaps.without_gaps().rates(found.values)


def _regrouping(found: Figures, source: FiguresFile, place: Place) -> Regrouping:
    if found.labels is None and len(found.values) != len(place.groups):
        raise InputError(_unlabelled(f"{found.name} has {len(found.values)} figures", place.groups))
    labels = found.labels or place.groups
    census = _weights(source.people, labels, place)
    with at(found.name):
        return regrouping(labels, place.groups, census, name=found.name)


def read_contacts(source: ContactsFile, place: Place) -> Floats:
    """The daily contacts of one person of the row's group with the column's group."""
    pairs = read_pairs(source)
    if not pairs.shape[0] == pairs.shape[1] <= _MOST_BANDS:
        raise InputError(
            f"{pairs.name} has {pairs.shape[0]} groups who make contacts and {pairs.shape[1]} whom "
            "they meet. Give a square matrix, with the same groups in its rows and its columns."
        )
    matrix = np.zeros(pairs.shape)
    np.add.at(matrix, tuple(pairs.ends), pairs.amounts)
    if pairs.heading is not None and pairs.origins and pairs.destinations:
        is_listed = np.zeros(pairs.shape, bool)
        is_listed[tuple(pairs.ends)] = True
        for row, column in np.argwhere(~is_listed):
            raise InputError(
                f'{pairs.name} has no row from "{pairs.origins[row]}" to '
                f'"{pairs.destinations[column]}". Add one, with 0 if they never meet.'
            )
    for row, column in np.argwhere(np.isnan(matrix)) + 1:
        raise InputError(f"{pairs.name}: row {row} of the matrix has no number {column}. Enter it.")
    labels, order = _contact_labels(pairs, source, place.groups)
    census = _weights(source.people, labels, place)
    with at(pairs.name):
        return regrouping(labels, place.groups, census).without_gaps().contacts(matrix[:, order])


def _contact_labels(pairs: Pairs, source: ContactsFile, groups: Labels) -> tuple[Labels, list[int]]:
    """The label of each row, and the column that goes with it."""
    size = pairs.shape[0]
    rows, columns = (
        None if side is None or (side != groups and are_row_numbers(side)) else side
        for side in (pairs.origins, pairs.destinations)
    )
    order = list(range(size))
    if pairs.origins and pairs.destinations and sorted(pairs.origins) == sorted(pairs.destinations):
        order = [pairs.destinations.index(label) for label in pairs.origins]
    elif rows and columns and source.bands is None:
        # R writes "0-4" as X0.4 in a heading.
        tops = [spelling(re.sub(r"^X(?=[\d.])", "", label)) for label in columns]
        if odd := [label for label in rows if spelling(label) not in tops]:
            raise InputError(
                f"{pairs.name} has a row and no column for {quoted(odd)}. Label its rows and its "
                "columns alike, or give their `bands` beside `file`."
            )
        if tops != list(map(spelling, rows)):
            order = [tops.index(spelling(label)) for label in rows]
    if source.bands is not None:
        return stated_labels(source.bands, size, pairs.name), order
    if not (rows or columns) and size != len(groups):
        raise InputError(_unlabelled(f"{pairs.name} is a matrix of {size} × {size}", groups))
    return rows or columns or groups, order


def _weights(source: PopulationFile | None, labels: Labels, place: Place) -> Census:
    """The people that bands are weighted by. A file with no labels has those of the figures."""
    if source is None:
        return place.census
    found = read_figures(source, Wanted(place.name, _PEOPLE, labels, place.day))
    if found.labels is None and len(found.values) == len(labels):
        return Census(labels, found.values)
    with at(found.name):
        census = _census(found)
        if not bands_of(census.groups):
            raise InputError("it has no age bands to weight by. Give people by age.")
    return census


def _unlabelled(what: str, groups: Labels) -> str:
    against = f", and `population` has {len(groups)} groups" if groups else ""
    return (
        f"{what} with no ages{against}. Give its age bands beside `file`, as their width in years "
        '(bands = 5) or as a list (bands = ["0-17", "18-64", "65+"]).'
    )


def _warn_of_other_place(found: Figures) -> None:
    if found.place:
        warn(
            f"{found.name} has no row with the site's name, and all its rows, which say \""
            f"{found.place}\", are taken as the site's. Choose them with `where` to confirm that."
        )
