"""A pandas DataFrame or Series that stands for a table's file. Nothing here imports pandas."""

import sys
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sites.context import set_within
from sites.files.tables.sheets import Row, Sheet, Stored, check_size, trim

if TYPE_CHECKING:
    import pandas as pd

# By the frame's `id`. The frame is kept too, so that no other can take that number.
_copies: ContextVar[dict[int, tuple[Any, "FrameCopy"]]] = ContextVar("copies")


def copying_once() -> AbstractContextManager[None]:
    """Inside this block, all who are given the same frame share one copy of it."""
    return set_within(_copies, {})


def is_frame(value: Any) -> bool:
    """Whether this is a DataFrame or a Series. Whoever has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


@dataclass(frozen=True, eq=False)
class FrameCopy:
    """The user's frame as it was when it was given.

    Attributes:
        frame: A copy, with an index that holds data turned into its first columns.
        headed: Whether its column labels are headings, and not just pandas' 0, 1, 2.
        name: What messages call it, in place of a file's name.
    """

    frame: "pd.DataFrame"
    headed: bool
    name: str

    @classmethod
    def of(cls, given: Any) -> "FrameCopy":
        """From a DataFrame, or from a Series, which gives its index and its values."""
        if isinstance(given, cls):
            return given
        copies = _copies.get({})
        if id(given) not in copies:
            copies[id(given)] = given, cls._made_from(given)
        return copies[id(given)][1]

    @classmethod
    def _made_from(cls, given: Any) -> "FrameCopy":
        frame = given.to_frame(given.name) if given.ndim == 1 else given
        levels = _levels_with_data(frame)
        labels = [*(frame.index.names[level] for level in levels), *frame.columns]
        counted = [label for label in labels if label is not None]
        is_whole = all(isinstance(label, Integral) for label in counted)
        is_numbered = is_whole and counted == [*range(len(counted))]
        copy = frame.set_axis(range(len(levels), len(labels)), axis=1).copy()
        if levels:
            copy = copy.reset_index(drop=True)
        for position, level in enumerate(levels):
            copy.insert(position, position, frame.index.get_level_values(level).to_numpy(copy=True))
        headed = not is_numbered or (bool(levels) and _is_matrix(frame))
        kind = "Series" if given.ndim == 1 else "DataFrame"
        return cls(copy.set_axis(list(map(_heading, labels)), axis=1), headed, f"the {kind}")

    def sheet(self, decimal: str | None = None) -> Sheet:
        """Its cells as text, on lines from 1, below its headings if it has any."""
        check_size(self.frame.size, self.name)
        columns = [_cells(column) for _, column in self.frame.items()]
        rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
        if self.headed:
            rows.insert(0, Row(0, list(self.frame.columns)))
        return Sheet(self.name, rows, None, decimal, marks_missing=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FrameCopy):
            return NotImplemented
        return self.headed == other.headed and self.frame.equals(other.frame)

    def __hash__(self) -> int:
        return hash(self.frame.shape)

    def __repr__(self) -> str:
        return "<{} of {} rows and {} columns>".format(self.name, *self.frame.shape)


def _levels_with_data(frame: "pd.DataFrame") -> list[int]:
    """The levels of the index that are more than row numbers or the copy of a column."""

    def has_data(level: int) -> bool:
        values = frame.index.get_level_values(level)
        if values.name is not None:
            return values.name not in list(frame.columns)
        # Sorting and filtering leave row numbers in any order.
        if values.inferred_type not in ("integer", "empty") or frame.shape[1] == 1:
            return True
        return _is_matrix(frame) and not list(values) == list(frame.columns) == [*range(len(frame))]

    return list(filter(has_data, range(frame.index.nlevels)))


def _is_matrix(frame: "pd.DataFrame") -> bool:
    """Whether its rows and its columns have the same labels."""
    square = len(frame) == frame.shape[1] > 1
    return square and set(map(str, frame.index)) == set(map(str, frame.columns))


def _cells(column: "pd.Series[Any]") -> list[str]:
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if is_missing else _text(value) for value, is_missing in values]


def _heading(label: Any) -> str:
    parts = label if isinstance(label, tuple) else [label]
    return " ".join(_text(part) for part in parts if part is not None).strip()


def _text(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return trim(str(value))
    # A gap turns a column of whole numbers into floats.
    is_whole = value.is_integer() and abs(float(value)) < 1e18
    return str(int(value)) if is_whole else Stored(float(value))
