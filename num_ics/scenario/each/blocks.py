"""Turns each block that has the key `each` into a plain block for every name in its table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from coordinator.errors import InputError, at, suggest
from num_ics.scenario.changes import as_given
from num_ics.scenario.each.cells import PlaceRows, TableDates
from num_ics.scenario.each.keys import Cell, Each
from num_ics.scenario.each.sheet import cells_by_key
from num_ics.scenario.messages import Location, explain
from num_ics.scenario.timing import Written
from sites.files.regional.places import places_in, read_regional
from sites.files.regional.sources import names_a_file
from sites.files.tables.shared import Spellings
from sites.files.tables.text import quoted
from sites.limits import MAX_SITES
from sites.settings import Settings
from sites.warnings import noting, warn

_Keys = TypeVar("_Keys", bound=Settings)

_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
_NAMES = {"name", "region", "parent", "site", "sheet", "file", "where"}  # whose values stay text
_TABLES = ("model", "solver", "observed")  # a site's own tables of keys
_COUNTS = {"exposed", "infected", "immune", "recovered", "dead", "vaccinated"}  # keys in those


class _MadeFrom(NamedTuple):
    """Stands for `each` in a site that has been made, so that a change can make it again."""

    each: Each
    name: str


@dataclass
class Expanded:
    """A scenario's keys with a plain block for every site and region.

    Attributes:
        keys: The keys.
        written: The tree of the cells that were `Written` where values now stand.
        origins: The file and line of each block that was made.
        tables: The files and frames that were read.
        warnings: What was said of them.
        count_dates: By the index of a site, the dates of the counts of cases that it was given.
    """

    keys: dict[str, Any]
    written: dict[Any, Any] = field(default_factory=dict)
    origins: dict[Location, str] = field(default_factory=dict)
    tables: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    count_dates: dict[int, list[TableDates]] = field(default_factory=dict)


def expanded(given: Mapping[str, Any]) -> Expanded:
    """The keys with each block of `each`, and each sheet, replaced by the blocks that it makes."""
    made = Expanded(dict(given))
    for group in ("sites", "regions"):
        blocks = given.get(group)
        if names_a_file(blocks):
            options = as_given(blocks) if isinstance(blocks, Mapping) else {"file": blocks}
            blocks = [{"each": {"as_keys": True, **options}}]
        elif isinstance(blocks, Mapping) and "each" in blocks:
            blocks = [blocks]
        if isinstance(blocks, list | tuple) and any(map(_is_repeated, blocks)):
            with noting(made.warnings):
                _Maker(made, group).make(blocks, given.get(group) is not blocks)
    return made


def _is_repeated(block: Any) -> bool:
    return isinstance(block, Mapping) and "each" in block


class _Maker:
    """Makes the sites of a scenario, or its regions."""

    def __init__(self, made: Expanded, group: str) -> None:
        self._made, self._group = made, group
        self._entries: list[Any] = []
        self._places: dict[int, tuple[Each, dict[str, PlaceRows]]] = {}  # by the `id` of each

    def make(self, blocks: list[Any] | tuple[Any, ...], is_alone: bool) -> None:
        """`is_alone` is whether one table or block stood in place of the list."""
        self._made.keys[self._group] = self._entries
        for number, block in enumerate(blocks, 1):
            if not _is_repeated(block):
                self._entries.append(block)
                continue
            keys, each = {k: v for k, v in block.items() if k != "each"}, block["each"]
            if isinstance(each, _MadeFrom):
                self._remake(keys, each)
                continue
            where = f"key `{self._group}`" + ("" if is_alone else f", block {number}")
            with at(where):
                each = _checked(Each, each, () if is_alone else ("each",))
                keys = _with_cells(keys, ())
                with at("" if is_alone else "key `each`"):
                    places = self._read(each)
                _warn_of_twins(places)
            for place in places.values():
                with at(f'{self._group[:-1]} "{place.name}"'):
                    own = self._from_sheet(keys, place) if each.as_keys else keys
                    self._add({"name": place.name} | own, place)

    def _remake(self, keys: dict[str, Any], made_from: _MadeFrom) -> None:
        with at(f'{self._group[:-1]} "{keys.get("name")}"'):
            places = self._read(made_from.each)
            if made_from.name not in places:
                table = made_from.each.file.name
                raise InputError(f"{table} no longer has it. Load the scenario again.")
            name = {"name": keys.pop("name")} if "name" in keys else {}
            self._add(name | _with_cells(keys, ()), places[made_from.name])

    def _read(self, each: Each) -> dict[str, PlaceRows]:
        if id(each) not in self._places:
            self._places[id(each)] = each, _places(each)
            self._note(each.file)
        return self._places[id(each)][1]

    def _note(self, file: Any) -> None:
        if file not in self._made.tables:
            self._made.tables.append(file)

    def _from_sheet(self, keys: dict[str, Any], place: PlaceRows) -> dict[str, Any]:
        resources = self._made.keys.get("resources")
        if self._group == "sites" and isinstance(resources, Mapping) and len(resources) == 1:
            keys = {"uses": next(iter(resources))} | keys
        for path, cell in cells_by_key(self._group, keys, place).items():
            keys = _put(keys, path, cell)
        return keys

    def _add(self, keys: dict[str, Any], place: PlaceRows) -> None:
        def fill(node: Cell | _Text, path: Location) -> Any:
            with at(f"key `{'.'.join(map(str, path))}`"):
                if isinstance(node, _Text):
                    return "".join(p if isinstance(p, str) else place.text(p) for p in node.parts)
                if node.table is not None:
                    self._note(node.table.file)
                is_name = path[-1] in _NAMES or "where" in path
                value = place.text(node) if is_name else place.value(node)
                dates = place.dates(node) if _is_count(path) else None
            if dates:
                self._made.count_dates.setdefault(index, []).append(dates)
            # Numbers at the keys themselves are kept as cells, so that `times` can be changed. So
            # are dated counts, so that a changed scenario still knows their dates.
            is_key = len(path) == 1 or (len(path) == 2 and path[0] in _TABLES)
            if dates or (is_key and isinstance(value, int | float)):
                tree = written
                for part in path[:-1]:
                    tree = tree.setdefault(part, {})
                tree[path[-1]] = Written(node)
            return value

        index = len(self._entries)
        written: dict[Any, Any] = {"each": Written(_MadeFrom(place.each, place.name))}
        self._entries.append(_filled(keys, (), fill))
        self._made.written.setdefault(self._group, {})[index] = written
        self._made.origins[self._group, index] = place.origin


def _is_count(path: Location) -> bool:
    """Whether this is the key of a count of cases, or of one group's."""
    is_keyed = len(path) in (2, 3) and isinstance(path[-1], str)
    return is_keyed and path[0] in _TABLES and path[1] in _COUNTS


def _checked(settings: type[_Keys], given: Any, path: Location) -> _Keys:
    try:
        return settings.model_validate(given)
    except ValidationError as error:
        message = str(explain(error, given if isinstance(given, Mapping) else {}))
        message = message if path else message.removeprefix("key `file`: ")
        key = ".".join(map(str, path))
        if message.startswith("key `"):
            raise InputError(message.replace("key `", f"key `{key}." if key else "key `")) from None
        raise InputError(f"key `{key}`: {message}" if key else message) from None


def _places(each: Each) -> dict[str, PlaceRows]:
    shared = read_regional(each)
    table = shared.table
    if not any(table.columns) and each.header is None:
        raise InputError(
            f"{table.name} seems to have no header. Say whether it has one with `header = true` "
            "or `header = false` beside `file`."
        )
    by, rows = places_in(shared, each)
    known = Spellings(rows)
    for name in each.without:
        if (found := known.find(name)) is None:
            raise InputError(f'{table.name} has no "{name}" to leave out. {suggest(name, rows)}')
        rows.pop(found, None)
    if not 1 <= len(rows) <= MAX_SITES:
        raise InputError(
            f"{table.name} gives {len(rows):,} names. Choose from 1 to {MAX_SITES:,} with `where`."
        )
    return {name: PlaceRows(name, each, shared, by, some) for name, some in rows.items()}


def _warn_of_twins(places: Mapping[str, PlaceRows]) -> None:
    for twins in Spellings(places).twins():
        warn(
            f"{places[twins[0]].shared.table.name} has {quoted(twins)}, which are taken as "
            "different places. If they are one, spell them alike."
        )


class _Text(NamedTuple):
    """Text with cells in it."""

    parts: tuple[str | Cell, ...]


def _with_cells(node: Any, path: Location) -> Any:
    """The keys with a `Cell` or a `_Text` wherever they refer to a column."""
    if isinstance(node, Mapping):
        if "column" in node and "file" not in node and path:
            return _checked(Cell, node, path)
        return {key: _with_cells(value, (*path, key)) for key, value in node.items()}
    if isinstance(node, list):
        return [_with_cells(value, (*path, n)) for n, value in enumerate(node)]
    if not isinstance(node, str) or not _BRACES.search(node):
        return node
    parts: list[str | Cell] = []
    end = 0
    for found in _BRACES.finditer(node):
        parts += [node[end : found.start()], Cell(column=found[1]) if found[1] else found[0][0]]
        end = found.end()
    parts = [part for part in (*parts, node[end:]) if part]
    return parts[0] if len(parts) == 1 else _Text(tuple(parts))


def _filled(node: Any, path: Location, fill: Callable[[Cell | _Text, Location], Any]) -> Any:
    if isinstance(node, Cell | _Text):
        return fill(node, path)
    if isinstance(node, dict):
        return {key: _filled(value, (*path, key), fill) for key, value in node.items()}
    if isinstance(node, list) and not all(isinstance(value, int | float) for value in node):
        return [_filled(value, (*path, n), fill) for n, value in enumerate(node)]
    return node


def _put(node: Any, path: tuple[str, ...], value: Any) -> Any:
    """A copy of the keys with this value at the path. It replaces whatever is no table."""
    if not path:
        return value
    table = as_given(node) if not isinstance(node, Cell) else None
    table = table if isinstance(table, Mapping) else {}
    return {**table, path[0]: _put(table.get(path[0]), path[1:], value)}
