"""The scenario keys that describe a region's people."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from sites.files.regional.sources import ContactsFile, FiguresFile, PopulationFile, names_a_file
from sites.files.tables.frames import is_frame
from sites.files.tables.numerals import is_number
from sites.limits import MAX_UNITS
from sites.settings import ModelSettings, NonNegative, Probability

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


class PeopleKeys(ModelSettings):
    """Who lives in a region, whom they meet, and how they stand at the start."""

    population: _OrFile[_People | dict[str, _People], PopulationFile]
    """The number of people in each group, as `{ "0-9" = 120000, "10-19" = 135000 }`, or one number
    for a single group. This key and the next six may also name
    [published tables](published-tables.md).
    """
    contacts: _OrFile[list[list[NonNegative]], ContactsFile] | None = None
    """The contact matrix, as nested lists in the order of `population`. An entry is the daily
    contacts that one person of the row's group has with the column's group. Default: required,
    unless there is only one group.
    """
    susceptibility: _OrFile[NonNegative | dict[str, NonNegative], FiguresFile] = 1.0
    """How easily people are infected, relative to the other groups: a number, or a table by group.
    """
    fatality: _OrFile[Probability | dict[str, Probability], FiguresFile] | None = None
    """The share of infections that end in death: a number, or a table by group. Default: required,
    unless `loss = "infections"`.
    """
    exposed: _OrFile[Counts, FiguresFile] = 0
    """The people who are infected but not yet infectious at the start. Give a count, a share of
    each group such as `"0.25%"`, or a table of either by group. One count for the whole region is
    spread over the groups by their sizes.
    """
    infected: _OrFile[Counts, FiguresFile] = 0
    """The people who are infectious at the start, written like `exposed`."""
    immune: _OrFile[Counts, FiguresFile] = 0
    """The people who have had the infection before the start, written like `exposed`."""
