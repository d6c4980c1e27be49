"""The keys that describe a region's people, and the arrays that they come to."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.limits import MAX_UNITS
from sites.settings import ModelSettings, NonNegative, Probability, SiteContext

MAX_GROUPS = 200
_PERCENT = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e-?\d+)?\s*%\s*")


def _plain(given: Any) -> Any:
    """NumPy's and pandas' values as Python's own, which strict fields ask for."""
    if isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 1 and hasattr(given, "items")):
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


class PeopleKeys(ModelSettings):
    """Who lives in a region, whom they meet, and how they stand at the start."""

    population: Annotated[_People | dict[str, _People], _Plain]
    """People by group, as `{ "0-9" = 120000, "10-19" = 135000 }`, or one number for one group."""
    contacts: Annotated[list[list[NonNegative]], _Plain] | None = None
    """The daily contacts of one person of the row's group with the column's group, as nested lists
    in the order of `population`. Default: none, which needs a single group.
    """
    susceptibility: Annotated[NonNegative | dict[str, NonNegative], _Plain] = 1.0
    """How easily people are infected, relative to the other groups: a number, or a table by group.
    """
    fatality: Annotated[Probability | dict[str, Probability], _Plain] | None = None
    """The share of infections that end in death: a number, or a table by group. Default: none,
    which needs `loss = "infections"`.
    """
    exposed: Counts = 0
    """The people who are infected and not yet infectious at the start: a count, which is spread in
    proportion to people, a share of each group such as `"0.25%"`, or a table of either by group.
    """
    infected: Counts = 0
    """The people who are infectious at the start, written like `exposed`."""
    immune: Counts = 0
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
    sizes = keys.population if isinstance(keys.population, dict) else {"all": keys.population}
    groups, population = tuple(sizes), np.array([*sizes.values()], float)
    if not population.any():
        raise InputError("key `model.population`: there is nobody. Give the people in each group.")
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"key `model.population`: {len(groups):,} groups are too many. Join some, to leave "
            f"at most {MAX_GROUPS}."
        )
    exposed, infected, immune = (
        np.nan_to_num(counts_by_group(getattr(keys, key), groups, population, f"model.{key}"))
        for key in ("exposed", "infected", "immune")
    )
    ever = exposed + infected + immune
    for group in np.flatnonzero(ever > population * (1 + 1e-12)):
        raise InputError(
            f"`exposed`, `infected` and `immune` come to {ever[group]:,.10g} in the group "
            f'"{groups[group]}", which has {population[group]:,.10g} people. Lower them.'
        )
    contacts = _contacts(keys.contacts, groups)
    susceptibility = _rates(keys.susceptibility, groups, "model.susceptibility")
    fatality = _rates(keys.fatality or 0.0, groups, "model.fatality")
    return People(groups, population, contacts, susceptibility, fatality, exposed, infected, immune)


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


def _rates(given: float | Mapping[str, float], groups: tuple[str, ...], key: str) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(groups), float(given))
    check_groups(given, groups, key)
    if missing := [f'"{group}"' for group in groups if group not in given]:
        raise InputError(
            f"key `{key}`: there is nothing for {', '.join(missing)}. Give a value for every group."
        )
    return np.array([given[group] for group in groups], float)


def _contacts(rows: list[list[float]] | None, groups: tuple[str, ...]) -> Floats:
    count = len(groups)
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
