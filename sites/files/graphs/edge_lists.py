"""A table with a row for each edge: which columns are its ends and its value, and who is nobody."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from sites.files.graphs.columns import contents
from sites.files.graphs.identifiers import PERSON_HEADINGS, UNKNOWN, is_blank, plain_number
from sites.files.graphs.networks import Network
from sites.files.graphs.sources import GraphFile
from sites.files.tables.headers import plain
from sites.files.tables.numerals import is_number
from sites.files.tables.reader import Table
from sites.files.tables.sheets import Sheet
from sites.files.tables.text import listed
from sites.warnings import warn

_INFECTORS = (
    *("infected by", "infector", "infector id", "infected by id", "source case", "source case id"),
    *("index case", "index case id", "contact of", "exposed by", "parent id"),
)
_CASES = ("infectee", "infectee id", "contact id", "contact", *PERSON_HEADINGS)
# The headings of an edge's source, and those of its target.
_PAIRS = (
    (("source",), ("target",)),
    (("from",), ("to",)),
    (("i",), ("j",)),
    (("person1",), ("person2",)),
    (
        ("source", "from", "src", "origin", "source id", "from id", "ego", "u"),
        ("target", "to", "dst", "destination", "target id", "to id", "alter", "v"),
    ),
    (("node1", "id1", "person a", "node a"), ("node2", "id2", "person b", "node b")),
    (_INFECTORS, _CASES),
)
_PERHAPS_VALUE = re.compile(
    r"weight|duration|minute|hour|second|count(?!r|y)|contacts|freq|prob|chance|rate|beta|value"
    r"|strength|intensity|exposure|flow|volume|trips|^(w|wt|n|p|mins?|secs?)$"
)
_NO_VALUE = re.compile(r"time|date|day|week|year|step|age|id$|^(t|key|index|row|no|unnamed\d+)$")
_TRAIT = re.compile(
    r"(household|hh|family|school|class|classroom|workplace|ward|room|event|venue|location|group"
    r"|age|agegroup|sex|gender|status)(id|no|number|name)?"
)
_LIST_MARK = re.compile(r" ?[;,|] ?")
# These could be names: Na and Nan are people, and NA is a region.
_PERHAPS_UNKNOWN = frozenset(
    {"na", "nan", "nil", "index", "index case", "seed", "import", "imported", "external"}
    | {"community", "travel", "-1", "-9", "-99", "-999"}
)


@dataclass(frozen=True)
class Measure:
    """Which of an edge's numbers a hazard wants."""

    key: str  # that names it in a scenario
    column: str | int | Literal[False] | None  # as stated; False for none
    headings: Sequence[str]  # that are taken for it without being named
    default: str  # in words, what an edge has without it
    third: bool = False  # whether the third of three columns with no headings is taken for it

    def usual(self, names: Iterable[str]) -> str | None:
        """The one of these headings or attributes that is taken without being named."""
        found = {} if self.column is False else {plain(name): name for name in names}
        return next((found[key] for key in map(plain, self.headings) if key in found), None)

    def warn_of_unused(self, numeric: Sequence[str | int], name: str, what: str) -> None:
        """Point out the likeliest of the columns or attributes of numbers that were passed over."""
        likely = [key for key in numeric if _PERHAPS_VALUE.search(plain(str(key)))]
        if len(numeric) == 1 and not _NO_VALUE.search(plain(str(numeric[0]))):
            likely = list(numeric)
        if likely and self.column is None:
            shown = f'"{likely[0]}"' if isinstance(likely[0], str) else likely[0]
            warn(
                "%s: the %s %s is left out, so every %s is %s. Beside `file`, set `%s = %s` to use "
                "it, or `%s = false` to confirm this.",
                *(name, what, shown, self.key, self.default, self.key, shown, self.key),
            )


def edges_in(table: Table, source: GraphFile, measure: Measure) -> Network:
    """An edge for each row. A row with an unknown end adds only the other."""
    first, second, value = _columns(table, source, measure)
    table = table.without_totals(source.skip_notes, first, second)
    infector = table.find(*_INFECTORS)
    cases = first + second - infector if infector in (first, second) else None
    numeric = list(filter(table.has_numbers, table.others(first, second)))
    headings = [heading for column in numeric if (heading := table.columns[column - 1])]
    if source.pair is None:
        _doubt_pair(table, first, second)
    # In a line list, a column headed weight is the patient's body weight.
    if value is None and cases is None and (usual := measure.usual(headings)):
        value = table.column(usual)
    network = Network.of_pairs(_names(table, first), _names(table, second))
    marks = _marks_in(table, network, source.unknown, cases)
    if value is not None:
        named = np.array([node not in marks for node in network.nodes])
        known = named[network.ends[:, 0]] & named[network.ends[:, 1]]
        network = replace(network, values=_values(table, value, known, measure))
    else:
        # With no headings, what comes before the pair is a time or a row's number.
        after = [column for column in numeric if column > max(first, second)]
        measure.warn_of_unused(headings if any(table.columns) else after, table.name, "column")
        if cases is None:
            _warn_of_words(table, table.others(first, second, *numeric), measure)
    _warn_of_lists(network.names, table.name)
    return network.without(marks)


def headings_in(sheet: Sheet, source: GraphFile) -> tuple[str, ...]:
    """The headings of a pair of columns, if one of the first rows has well-known ones."""
    for row in sheet.rows[:20] if source.header is None else ():
        if pair := _headed_pair(Table(sheet, tuple(row.cells))):
            return tuple(row.cells[column - 1] for column in pair)
    return ()


def without_unknown(network: Network, stated: Collection[str] | None, name: str) -> Network:
    """A graph without the nodes that stand for nobody."""
    if stated is not None:
        return network.without({node for node in network.nodes if str(node) in stated})
    # Unlike a cell of a table, a node was made on purpose. So it stays, with a warning.
    _warn_of_doubt([n for n in network.nodes if isinstance(n, str) and is_blank(n)], name)
    return network


def _columns(table: Table, source: GraphFile, measure: Measure) -> tuple[int, int, int | None]:
    """The positions of the source, of the target, and of the value if it needs no heading."""
    value = table.column(measure.column) if measure.column else None
    pair = source.pair or _headed_pair(table)
    rest = table.others(value)
    if pair is None and len(rest) == 3 and value is None:
        if usual := measure.usual(table.columns):
            rest.remove(table.column(usual))
        elif _is_weighted(table, measure):
            rest.pop()
            value = 3 if measure.column is None and not table.columns[2] else None
    if pair is None and len(rest) == 3 and any(table.columns) and not table.columns[0]:
        rest.pop(0)  # row numbers
    if pair is None and (len(rest) != 2 or table.find("weight", "rate") in rest):
        raise InputError(_which_columns(table, measure))
    first, second = map(table.column, pair or rest)
    if len({first, second, value}) < 3:
        raise InputError(f"{table.name}: `pair` and `{measure.key}` must name different columns.")
    return first, second, value


def _names(table: Table, column: int) -> list[str]:
    cells = zip(table.text(column, blank=""), table.missing(column), strict=True)
    return ["" if is_missing else name for name, is_missing in cells]


def _headed_pair(table: Table) -> tuple[int, int] | None:
    for sources, targets in _PAIRS:
        if (first := table.find(*sources)) and (second := table.find(*targets)):
            return first, second
    return None


def _is_weighted(table: Table, measure: Measure) -> bool:
    """Whether three columns are two ends and a number, and not a time and two ends."""
    if not table.has_numbers(3) or (any(table.columns) and not table.columns[0]):
        return False
    first, second, third = ({*table.text(column, blank="")} - {""} for column in (1, 2, 3))
    fractions = not all(plain_number(cell).removeprefix("-").isdecimal() for cell in third)
    names = not any(map(is_number, first | second))
    return measure.third or fractions or names


def _doubt_pair(table: Table, *pair: int) -> None:
    """Two columns may also be people and their households, which would become people too."""
    headings = [table.columns[column - 1] for column in pair]
    traits = [heading for heading in headings if _TRAIT.fullmatch(plain(heading))]
    if len(traits) == 1 and table.find(*PERSON_HEADINGS) in pair:
        warn(
            f'{table.name}: each "{traits[0]}" is taken for an end of an edge, like a person. If '
            "it is not one, give a row for each pair of people instead. Beside `file`, "
            f"`pair = {list(pair)}` confirms this reading."
        )


def _warn_of_words(table: Table, columns: list[int], measure: Measure) -> None:
    """Point out a column with the usual heading that holds words or percentages."""
    filled = (table.columns[column - 1] for column in columns if any(table.cells(column)))
    if heading := measure.usual(filled):
        warn(
            f'{table.name}: the column "{heading}" has no plain numbers and is left out, so every '
            f"{measure.key} is {measure.default}. Write them as in 0.5, or confirm this with "
            f"`{measure.key} = false` beside `file`."
        )


def _warn_of_lists(names: list[str], source: str) -> None:
    """Point out a cell that lists several of the other names, as "Ann; Bo" does."""
    known = set(names)
    for name in filter(_LIST_MARK.search, names):
        if not known.isdisjoint(filter(None, _LIST_MARK.split(name))):
            warn(f'{source}: "{name}" is taken for one name. If it is several, give each a row.')
            return


def _which_columns(table: Table, measure: Measure) -> str:
    problem = f"{table.name} has {len(table.columns)} column(s). {contents(table)}"
    if len(table.columns) == 1:
        return f"{problem} An edge needs two. If they ran together, state the `separator`."
    if len(table.columns) == 2:
        return f"{problem} Add one, so that each end of an edge has a column."
    return (
        f"{problem} Beside `file`, say which two hold the ends of each edge, by name or position: "
        f"`pair = [2, 3]` suits a time and two ends, and `pair = [1, 2], {measure.key} = 3` suits "
        f'two ends and a {measure.key}. If the file is no list of edges, set `format = "matrix"` '
        'or `format = "adjacency-list"`.'
    )


def _values(table: Table, column: int, needed: Bools, measure: Measure) -> Floats:
    """The column's numbers. Only the rows that are `needed` must have one."""
    off = "" if measure.column else f" To leave the column out, set `{measure.key} = false`."
    try:
        values = table.numbers(column, blank=np.nan)
    except InputError as error:
        raise InputError(f"{error}{off}") from None
    for row in np.flatnonzero(needed & ((values < 0) | (values > 1e100)))[:1]:
        raise table.error(row, column, f"a {measure.key} must be from 0 to 1e100.{off}")
    for row in np.flatnonzero(needed & np.isnan(values))[:1]:
        missing = table.error(row, column, f"there is no {measure.key}")
        if measure.column:
            raise InputError(f"{missing}. Enter a number, or remove the row.")
        warn("%s, so such rows have %s. Enter a number.", missing, measure.default)
    return values


def _marks_in(
    table: Table, network: Network, stated: Collection[str] | None, cases: int | None
) -> set[str]:
    """The names that stand for nobody. In a line list, `cases` is the column of the infected."""
    names = network.names
    if stated is not None:
        marks = {"", *stated}
        return {name for name in names if name in marks or plain_number(name) in marks}
    marks = {name for name in names if name.casefold() in UNKNOWN}
    doubtful = {name for name in names if name.casefold() in _PERHAPS_UNKNOWN}
    if cases is not None:  # whoever has a row of their own is a person
        infectors = {*names} - {*table.text(cases, blank="")}
        marks |= doubtful & infectors
        doubtful = infectors & {"0", "0.0"}
    elif doubtful and not table.sheet.marks_missing:
        rest = {*names} - marks - doubtful
        numbered = all(plain_number(name).isdecimal() for name in rest)
        if numbered or (any(table.columns) and all(re.search(r"\d", name) for name in rest)):
            marks |= set(filter(is_blank, doubtful))
    _warn_of_doubt(sorted(doubtful - marks), table.name)
    if marks and (cases is None or not all(map(is_blank, marks))):
        shown = listed([f'"{mark}"' if mark else "nothing" for mark in sorted(marks)])
        words = sorted(marks - {""})
        undo = ", and `unknown = []` makes it a name" if words else ""
        warn(
            f"{table.name} has rows with {shown} for one end. That is taken for someone unknown, "
            "so those rows add only their other end. Beside `file`, "
            f"`unknown = {_toml(words)}` confirms this{undo}."
        )
    return marks


def _warn_of_doubt(names: Sequence[str], source: str) -> None:
    if names:
        warn(
            f'{source}: "{names[0]}" is taken for a name. Beside `file`, set `unknown = '
            f"{_toml(names)}` if it stands for someone unknown, or `unknown = []` to confirm it."
        )


def _toml(names: Iterable[str]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"
