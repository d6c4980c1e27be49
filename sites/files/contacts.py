"""Who meets whom, and which group each person belongs to."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.graph_sources import ContactFile, PeopleFile
from sites.files.tables import Table, read_table
from sites.limits import MAX_PEOPLE

logger = logging.getLogger(__name__)

_WHOLE = re.compile(r"(\d+|[1-9]\d{0,2}(?: \d{3})+)(?:[.,]0)?")
_PAIRS = (("source", "target"), ("from", "to"), ("i", "j"), ("person1", "person2"))


@dataclass(frozen=True)
class Contacts:
    """An undirected graph. It does not depend on the order of the rows that it was read from."""

    people: tuple[str, ...]  # the user's identifiers; whole numbers first, in numeric order
    pairs: Ints  # (edges, 2) indices into `people`: distinct, sorted, the lower one first
    weights: Floats  # (edges,) summed over a pair's rows; 1 each where none are given


def read_contacts(source: ContactFile) -> Contacts:
    """Read a list of contacts. A row that pairs a person with themself adds only the person."""
    table = read_table(source, [*(source.pair or ()), source.weight])
    weight = None if source.weight is None else table.column(source.weight)
    first, second = map(table.column, source.pair or _find_pair(table, weight))
    if len({first, second, weight}) < 3:
        raise InputError(f"{table.name}: `pair` and `weight` must name different columns.")
    weights = None
    if weight is not None:
        weights = table.numbers(weight)
        for row in np.flatnonzero((weights < 0) | (weights > 1e100))[:1]:
            raise table.error(row, weight, "a weight must be from 0 to 1e100.")
    return join_contacts(_names(table, first), _names(table, second), weights, table.name)


def join_contacts(
    first: Sequence[str], second: Sequence[str], weights: Floats | None, name: str
) -> Contacts:
    """The graph in which `first[k]` meets `second[k]`. `name` is for messages."""
    people = _identifiers({*first, *second}, name)
    index = {person: number for number, person in enumerate(people)}
    i, j = (np.array([index[person] for person in side], np.int64) for side in (first, second))
    apart = i != j
    codes, edge = np.unique(
        (np.minimum(i, j) * len(people) + np.maximum(i, j))[apart], return_inverse=True
    )
    pairs = np.column_stack(np.divmod(codes, max(len(people), 1)))
    if weights is None:
        return Contacts(people, pairs, np.ones(len(codes)))
    # Summed in order of size, so that not even rounding depends on the order of the rows.
    order = np.argsort(weights[apart])
    up, down = (
        np.bincount(edge[order], (weights * way)[apart][order], len(codes)).astype(float)
        for way in (i < j, i > j)
    )
    # A list that gives every pair in both directions alike says each contact twice.
    return Contacts(people, pairs, up if np.array_equal(up, down) else up + down)


def read_people(source: PeopleFile) -> dict[str, str]:
    """Each person's group in lower case, or "" where none is stated."""
    table = read_table(source, [source.person, source.group])
    person = source.person or table.find("person", "id", "person id", "name")
    group = source.group or table.find("group", "age group")
    if len(table.columns) == 2:
        person = person or (1 if group is None else 3 - table.column(group))
        group = group or 3 - table.column(person)
    if person is None or group is None or table.column(person) == table.column(group):
        raise InputError(
            f"{table.name}: which columns hold the person and the group? Give their names or "
            "positions beside `file`, as in `person = 1, group = 2`."
        )
    groups: dict[str, str] = {}
    stated = (text.casefold() for text in table.text(group, blank=""))
    for row, (who, what) in enumerate(zip(_names(table, person), stated, strict=True)):
        if groups.setdefault(who, what) != what:
            raise table.error(
                row, group, f'{who} is both "{groups[who]}" and "{what}". Keep one of the rows.'
            )
    return {who: groups[who] for who in _identifiers(groups, table.name)}


def _find_pair(table: Table, weight: int | None) -> tuple[int, int]:
    for names in _PAIRS:
        first, second = map(table.find, names)
        if first and second:
            return first, second
    others = [position for position in range(1, len(table.columns) + 1) if position != weight]
    if len(others) != 2:
        raise InputError(
            f"{table.name} has {len(table.columns)} column(s). Say which two hold the people, "
            "by name or position beside `file`, as in `pair = [2, 3]`."
        )
    return others[0], others[1]


def _names(table: Table, column: str | int) -> list[str]:
    """A column of identifiers. Whole numbers that were saved as 12.0 or 1 200 are made plain."""
    names = table.text(column)
    whole = {name: _WHOLE.fullmatch(name) for name in set(names)}
    short = {name: match[1].replace(" ", "") for name, match in whole.items() if match}
    return [short[name] for name in names] if len(short) == len(whole) else names


def _identifiers(names: Iterable[str], source: str) -> tuple[str, ...]:
    """Sorted identifiers, with a warning if two of them look like spellings of one."""
    people = sorted(
        names, key=lambda name: (0, len(name), name) if name.isdigit() else (1, 0, name)
    )
    if len(people) > MAX_PEOPLE:
        raise InputError(
            f"{source} has {len(people):,} people and the limit is {MAX_PEOPLE:,}. "
            "Split them into several sites."
        )
    seen: dict[str, str] = {}
    for person in people:
        folded = unicodedata.normalize("NFKC", person).casefold()
        known = seen.setdefault(re.sub(r"^0+(?=\d)|[.,]0?$", "", folded), person)
        if known != person:
            logger.warning('%s: "%s" and "%s" are taken for two people.', source, known, person)
            break
    return tuple(people)
