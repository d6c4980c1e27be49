"""How settings name tables by region, by age and between places. Nothing here opens a file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sites.files.tables.sources import Column, Identifier, TableFile, Values, is_table

_AsList = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else (given,))

Bands = Annotated[int, Field(strict=True, ge=1, le=100)] | tuple[Identifier, ...]


def names_a_file(given: Any) -> bool:
    """Whether this is a path, a frame or a table with a `file`, and not the figures themselves."""
    if isinstance(given, Mapping):
        return is_table(given.get("file"))
    return is_table(given) or isinstance(given, TableFile)


class PublishedFile(TableFile):
    """A table that may hold more than is needed, under other names than the scenario's."""

    where: dict[str, Values] = {}
    """The rows to use. For each column, give a value or a list of values, as in `{ year = 2021 }`.
    Default: all.
    """
    names: dict[Identifier, Identifier] = {}
    """Your name for each place that the file calls something else, as in
    `{ "Provincia Autonoma Trento" = "P.A. Trento" }`. The file's name comes first. Differences in
    letter case, spaces, punctuation, accents and leading zeros need no entry.
    """


class RegionalFile(PublishedFile):
    """A table with one or more rows for each place."""

    by: Column | None = None
    """The column that names the places. Default: detected."""


class GroupedFile(RegionalFile):
    """Figures by group."""

    column: Annotated[tuple[Column, ...], _AsList, Field(min_length=1)] | None = None
    """The column of figures, or a list of columns to add up. Default: the only column of numbers,
    the one that is headed like the key, or the one that is headed by the site's name.
    """
    group: Column | None = None
    """The column of ages or groups. Default: the one that holds age bands, or is headed age or
    group.
    """
    bands: Bands | None = None
    """The age bands, for figures whose labels are missing, are codes or cannot be read. Give a list
    in the order of the figures, or a width in years if the bands begin at 0 and the last is open.
    Default: the labels.
    """
    times: Annotated[float, Field(strict=True, gt=0, le=1e12)] = 1.0
    """Multiplies the figures: 1000 for thousands of people, or 3 if one case in three is found."""


class PopulationFile(GroupedFile):
    """People by group."""

    groups: Annotated[tuple[Identifier, ...], Field(min_length=1)] | None = None
    """The groups that the model is to have, such as `["0-17", "18-64", "65+"]`. Default: the
    file's.
    """


class FiguresFile(GroupedFile):
    """Counts or rates by group."""

    per: Annotated[float, Field(strict=True, gt=0)] | None = None
    """The number of people that each figure is for, such as 100000 for an incidence. Default: 100
    if the figures or their heading say percent.
    """
    people: PopulationFile | None = None
    """A file of people by age, to weight the bands by. Default: the site's `population`."""


class PairsFile(PublishedFile):
    """A matrix, or a list with a row for each pair."""

    origin: Column | None = None
    """In a list, the column of those who travel or make the contacts. Default: the one headed from,
    origin, home, participant or the like.
    """
    destination: Column | None = None
    """In a list, the column of the place or the group that they meet. Default: the one headed to,
    destination, work, contact or the like.
    """
    column: Column | None = None
    """In a list, the column of amounts. Default: the only other column of numbers."""
    transposed: bool = False
    """Whether a matrix has those who travel, or make the contacts, in its columns and not its rows.
    """


class ContactsFile(PairsFile):
    """Contacts between groups."""

    bands: Bands | None = None
    """The age bands of its rows and columns, written as for figures. Default: its labels or, if it
    has none, the groups of `population`.
    """
    people: PopulationFile | None = None
    """A file of the people by age that the matrix was made for, to weight the bands by. Default:
    the site's `population`.
    """


class FlowsFile(PairsFile):
    """A table of flows between places."""

    amounts: Literal["shares", "percent", "people"] | None = None
    """What the numbers are: `"shares"` of contacts from 0 to 1, `"percent"`, or counts of
    `"people"` who travel. Default: as their heading or their size shows.
    """
    away: Annotated[float, Field(strict=True, ge=0, le=1)] = 1.0
    """Multiplies every share. For counts of people, it is the part of a traveller's contacts that
    are made at the destination.
    """
    out_of: Literal["population", "row"] = "population"
    """What counts of people are divided by. `"population"` is that of the site that they come from.
    `"row"` is the sum of that site's row, which must then include those who stay.
    """
    unknown: Literal["ignore"] | None = None
    """`"ignore"` leaves out places that are not sites. Contacts with them count as made at home.
    Default: they are refused.
    """
    missing: Literal["ignore"] | None = None
    """`"ignore"` lets a site that is not in the table make all its contacts at home. Default: such
    a site is refused, or in a list of shares gets a warning.
    """
