"""A table as CSV. Each distinct value of a column is formatted once, and numbers in bulk."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from coordinator.arrays import Floats

_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.]+$))")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_IS_SPECIAL = re.compile(r'[",\r\n=@+-]')
_BLOCK = 100_000  # rows


def csv_blocks(frame: pd.DataFrame, *, header: bool) -> Iterator[str]:
    """The text in parts. What is not known is blank."""
    if header:
        yield ",".join(map(_text, frame.columns)) + "\n"
    for start in range(0, len(frame), _BLOCK):
        columns = [_cells(column) for _, column in frame.iloc[start : start + _BLOCK].items()]
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(column: "pd.Series[Any]") -> list[str]:
    if column.dtype == object:  # in which True, 1 and 1.0 would count as one value
        return ["" if blank else _text(x) for x, blank in zip(column, column.isna(), strict=True)]
    numbers, distinct = pd.factorize(column)
    if column.dtype.kind == "f":
        texts = _numbers(distinct.to_numpy(dtype=float))
    else:
        texts = _texts(distinct.tolist())
    cells: list[str] = np.array([*texts, ""], dtype=object)[numbers].tolist()
    return cells


def _numbers(values: Floats) -> list[str]:
    """Every digit that it takes to read the same number back, and 3 rather than 3.0."""
    listed = to_json((values + 0.0).tolist()).decode()  # many times as fast as `repr`
    texts = f"{listed[1:-1]},".replace(".0,", ",").split(",")[: len(values)]
    # The two differ in how they write an exponent.
    for at in np.flatnonzero((np.abs(values) < 1e-4) | (np.abs(values) >= 1e15)).tolist():
        texts[at] = repr(float(values[at]) + 0.0).removesuffix(".0")
    return texts


def _texts(values: list[Any]) -> list[str]:
    """Most columns have nothing to quote or guard, which one search of them all can show."""
    texts = list(map(str, values))
    return list(map(_text, values)) if _IS_SPECIAL.search("".join(texts)) else texts


def _text(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
