"""A table from which many sites each take their rows. It is parsed and indexed only once."""

import hashlib
import time
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from coordinator.errors import InputError, suggest
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table
from sites.files.tables.sources import TableFile
from sites.files.tables.text import read_bytes
from sites.warnings import holding_back, warn_for_all

Columns = tuple[str | int | None, ...]
_Found = TypeVar("_Found")

_SECOND = 10**9  # in nanoseconds
_OPTIONS = tuple(TableFile.model_fields)


@lru_cache(maxsize=1024)
def spelling(name: str) -> str:
    """A place's name without what differs among publishers: case, marks, accents, leading zeros."""
    letters = unicodedata.normalize("NFD", plain(name))
    bare = "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
    return (bare.lstrip("0") or "0") if bare.isdecimal() else bare


class Spellings:
    """Finds one of some names as it is written or, failing that, by its `spelling`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = dict.fromkeys(names)
        self._alike: dict[str, list[str]] = defaultdict(list)
        for name in self._exact:
            self._alike[spelling(name)].append(name)

    def find(self, name: str) -> str | None:
        """The name that is meant, or None if there is none or several could be."""
        if name in self._exact:
            return name
        alike = self._alike.get(spelling(name), [])
        return alike[0] if len(alike) == 1 else None

    def twins(self) -> list[list[str]]:
        """The sets of names that have the same spelling."""
        return [alike for alike in self._alike.values() if len(alike) > 1]


class SharedTable:
    """A table that keeps what has been worked out from it, for the next site that asks."""

    def __init__(self, table: Table, warnings: list[str]) -> None:
        self.table, self.warnings = table, warnings
        self._found: dict[Hashable, tuple[Any, list[str]]] = {}

    def found(self, find: Callable[..., _Found], *arguments: Hashable) -> _Found:
        """`find(table, *arguments)`, which is worked out only once."""
        if (key := (find, arguments)) not in self._found:
            with holding_back(warnings := list[str]()):
                self._found[key] = find(self.table, *arguments), warnings
        result: _Found = self._found[key][0]
        for warning in self._found[key][1]:
            warn_for_all(warning)
        return result

    def rows_by_value(self, column: int) -> dict[str, list[int]]:
        """The rows, from 0, that hold each value of this column, in the table's order."""
        return self.found(_rows_by_value, column)

    def spelt(self, column: int, name: str) -> str | None:
        """This name as the column writes it, if the column has it."""
        return self.found(_spellings, column).find(name)

    def rows(self, wanted: Mapping[int, Sequence[str]]) -> Sequence[int]:
        """The rows that have, in each of these columns, one of its values."""
        table, chosen = self.table, []
        for column, values in wanted.items():
            known = self.rows_by_value(column)
            for value in (value for value in values if value not in known):
                raise InputError(
                    f'{table.name} has no row with "{value}" in column '
                    f'"{table.columns[column - 1] or column}". {suggest(value, known)}'
                )
            sets = self.found(_sets, column)
            chosen.append([sets[value] for value in values])
        if not chosen:
            return range(len(table))
        fewest, *others = sorted(chosen, key=lambda sets: sum(map(len, sets)))
        rows = frozenset[int]().union(*fewest)
        for other in others:
            rows = frozenset[int]().union(*(rows & each for each in other))
        if not rows:
            named = (f"{table.columns[n - 1] or n} = {'/'.join(v)}" for n, v in wanted.items())
            raise InputError(f"{table.name} has no row with {' and '.join(named)}. Change `where`.")
        return sorted(rows)


def read_shared(
    source: TableFile, columns: Columns, read: Callable[[TableFile, Columns], Table]
) -> SharedTable:
    """The table that `read` makes of `source`, whose keys beyond a `TableFile`'s play no part."""
    options = tuple(getattr(source, key) for key in _OPTIONS)
    content = _content(source.file) if isinstance(source.file, Path) else b""
    shared = _read_once(options, columns, read, content)
    for warning in shared.warnings:
        warn_for_all(warning)
    return shared


@lru_cache(maxsize=12)  # more than the tables that one site reads
def _read_once(
    options: tuple[Any, ...],
    columns: Columns,
    read: Callable[[TableFile, Columns], Table],
    _: bytes,
) -> SharedTable:
    source = TableFile.model_construct(**dict(zip(_OPTIONS, options, strict=True)))
    with holding_back(warnings := list[str]()):
        return SharedTable(read(source, columns), warnings)


def _content(path: Path) -> bytes:
    """A hash, as a file may be rewritten between two runs of one program."""
    try:
        status = path.stat()
    except OSError:
        return _hash(path)  # which says what is wrong
    # Two writes within one tick of the file system's clock get the same time, so only an older
    # time shows that the file is still as it was.
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = _SECOND // 10 if status.st_mtime_ns % _SECOND else 2 * _SECOND
    if abs(time.time_ns() - changed) <= tick:
        return _hash(path)
    return _known_hash(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _hash(path: Path) -> bytes:
    return hashlib.sha256(read_bytes(path)).digest()


@lru_cache(maxsize=64)
def _known_hash(path: Path, *_: int) -> bytes:
    return _hash(path)


def _rows_by_value(table: Table, column: int) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, cell in enumerate(table.text(column, blank="")):
        rows[cell].append(row)
    return dict(rows)


def _sets(table: Table, column: int) -> dict[str, frozenset[int]]:
    return {cell: frozenset(rows) for cell, rows in _rows_by_value(table, column).items()}


def _spellings(table: Table, column: int) -> Spellings:
    return Spellings(filter(None, table.text(column, blank="")))
