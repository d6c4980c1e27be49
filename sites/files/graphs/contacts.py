"""Who meets whom, and which group each person belongs to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError, suggest
from sites.files.graphs.columns import pick_person
from sites.files.graphs.edge_lists import Measure
from sites.files.graphs.identifiers import (
    PERSON_HEADINGS,
    is_blank,
    plain_numbers,
    warn_of_spellings,
)
from sites.files.graphs.networks import Network
from sites.files.graphs.reader import name_of, read_graph, read_stored_graph
from sites.files.graphs.sources import ContactFile, PeopleFile
from sites.files.tables.headers import plain
from sites.files.tables.reader import read_table
from sites.limits import MAX_PEOPLE
from sites.warnings import warn

_WEIGHTS = (
    *("weight", "weights", "edge weight", "contact weight", "w", "wt", "strength", "frequency"),
    *("freq", "count", "counts", "n", "contacts", "n contacts", "num contacts", "contact count"),
    "number of contacts",
)
_GROUPS = ("group", "age group", "age band", "age class", "age category", "age cat", "age range")
_AGES = ("age", "age years", "age in years", "age yrs", "years")
_NO_AGE = re.compile(r"month|week|day|birth|born|[dy]ob|house|family|room|ward|weight|degree|id$")


@dataclass(frozen=True)
class Contacts:
    """An undirected graph. It does not depend on the order of the rows that it was read from."""

    people: tuple[str, ...]  # the user's identifiers; whole numbers first, in numeric order
    pairs: Ints  # (edges, 2) indices into `people`: distinct, sorted, the lower one first
    weights: Floats  # (edges,) summed over a pair's rows; 1 each where none are given


def read_network(source: ContactFile) -> Network:
    """The contacts row by row, with names as text. Where any has a weight, all have."""
    measure = Measure("weight", source.weight, _WEIGHTS, "1")
    network = read_graph(source, measure, "`contacts`")
    if isinstance(source.file, Network):
        network = network.in_text()
    network = network.renamed(plain_numbers(network.names))
    if network.values is None:
        return network
    weights = network.values if network.matrix else np.nan_to_num(network.values, nan=1.0)
    for first, second in network.ends[~((weights >= 0) & (weights <= 1e100))][:1]:
        raise InputError(
            f'{name_of(source, "`contacts`")}: the weight between "{network.nodes[first]}" and '
            f'"{network.nodes[second]}" must be from 0 to 1e100.'
        )
    return replace(network, values=weights)


def join_contacts(network: Network, name: str, mirrored: bool | None = None) -> Contacts:
    """One pair for all the edges between two people. `name` is for messages.

    An edge from a person to themself adds only the person. If `mirrored`, a pair's two directions
    tell of the same contacts. None leaves that to the data.
    """
    people = _identifiers(network.names, name)
    index = {person: number for number, person in enumerate(people)}
    i, j = np.array([index[person] for person in network.names], np.int64)[network.ends.T]
    apart = i != j
    codes, edge = np.unique(
        (np.minimum(i, j) * len(people) + np.maximum(i, j))[apart], return_inverse=True
    )
    pairs = np.column_stack(np.divmod(codes, max(len(people), 1)))
    if (weights := network.values) is None:
        return Contacts(people, pairs, np.ones(len(codes)))
    # Summed in order of size, so that not even rounding depends on the order of the rows.
    order = np.argsort(weights[apart])
    up, down = (
        np.bincount(edge[order], (weights * way)[apart][order], len(codes)).astype(float)
        for way in (i < j, i > j)
    )
    if mirrored is None:
        mirrored = network.directed and _is_mirrored(up, down, network.matrix, name)
    both = (up > 0) & (down > 0)
    return Contacts(people, pairs, (up + down) / np.where(both & mirrored, 2, 1))


def _is_mirrored(up: Floats, down: Floats, matrix: bool, name: str) -> bool:
    """Whether the weights in the two directions are one contact told twice."""
    two_way = (up > 0) & (down > 0)
    pairs, both = np.count_nonzero(up + down), np.count_nonzero(two_way)
    equal = np.count_nonzero(two_way & np.isclose(up, down, rtol=1e-9, atol=0))
    mirrored = matrix or bool(2 * equal >= pairs)
    doubtful = equal < both if matrix else equal < pairs and (equal > 0 or 2 * both > pairs)
    if doubtful:
        warn(
            f"{name} gives {both} of its {pairs} pairs in both directions, {equal} of them with "
            f"equal weights. The two directions are {'averaged' if mirrored else 'added up'}. Set "
            "`mirrored = true` in the model if they tell of the same contacts, or "
            "`mirrored = false` if they add up."
        )
    return mirrored


def read_people(source: PeopleFile, by_age: bool = False) -> dict[str, str]:
    """Each person's group or age in lower case, or "" where none is stated.

    A column of groups goes before one of ages, unless `by_age`.
    """
    if (network := read_stored_graph(source)) is not None:
        return _groups_of_nodes(network.in_text(), source, by_age)
    table = read_table(source, [source.person, source.group], totals=False)
    person = source.person or table.find(*PERSON_HEADINGS)
    group = source.group or table.find(*_group_headings(by_age))
    if len(table.columns) == 2:
        person = person or (1 if group is None else 3 - table.column(group))
        group = group or 3 - table.column(person)
    person, group = pick_person(table, person, group, "group")
    table = table.without_totals(source.skip_notes, person)
    heading = table.columns[group - 1]
    if source.group is None and _NO_AGE.search(plain(heading)) and table.has_numbers(group):
        warn(
            f'{table.name}: the numbers under "{heading}" are taken for groups or for ages in '
            f'years. If they are, confirm it with `group = "{heading}"` beside `file`.'
        )
    groups: dict[str, str] = {}
    stated = map(str.casefold, table.text(group, blank=""))
    for row, (who, what) in enumerate(zip(plain_numbers(table.text(person)), stated, strict=True)):
        known = groups.setdefault(who, what)
        if is_blank(known) and what:
            groups[who] = what
        elif known != what and not is_blank(what):
            raise table.error(
                row, group, f'{who} is both "{known}" and "{what}". Keep one of the rows.'
            )
    return {who: groups[who] for who in _identifiers(groups, table.name)}


def groups_in(network: Network, by_age: bool, attribute: str | None = None) -> dict[str, str]:
    """Each node's group or age in lower case, or nothing if the graph has no such attribute."""
    data = {plain(key): column for key, column in network.node_data.items()}
    for key in map(plain, [attribute] if attribute else _group_headings(by_age)):
        if key in data:
            return dict(zip(network.names, map(str.casefold, data[key]), strict=True))
    return {}


def _groups_of_nodes(network: Network, source: PeopleFile, by_age: bool) -> dict[str, str]:
    attribute = None if source.group is None else str(source.group)
    if groups := groups_in(network, by_age, attribute):
        return groups
    raise InputError(
        f"{name_of(source, '`people`')}: which attribute of the nodes is the group? Name it as "
        f"`group` beside `file`. {suggest(attribute or 'group', network.node_data)}"
    )


def _group_headings(by_age: bool) -> tuple[str, ...]:
    return (*_AGES, *_GROUPS) if by_age else (*_GROUPS, *_AGES)


def _identifiers(names: Iterable[str], source: str) -> tuple[str, ...]:
    """Sorted identifiers, with a warning if two of them look like spellings of one."""
    people = sorted(names, key=lambda name: (len(name) if name.isdigit() else np.inf, name))
    if len(people) > MAX_PEOPLE:
        raise InputError(
            f"{source} has {len(people):,} people and the limit is {MAX_PEOPLE:,}. "
            "Split them into several sites."
        )
    warn_of_spellings(people, source, "people")
    return tuple(people)
