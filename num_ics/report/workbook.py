"""One Excel workbook for any result: the findings, then a sheet for each table."""

import math
import re
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from num_ics.report.findings import cautions, findings
from num_ics.report.text import legible
from num_ics.report.units import Currency, weights
from num_ics.results.kinds import Result, with_nulls
from sites.files.atomic import replacing

_MOST_ROWS = 1_048_575  # that Excel has below a header
_MOST_LETTERS = 32_767  # in a cell
_WIDEST = 90  # characters
_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel reads _x0041_ as the letter A


def write_workbook(result: Result, path: str | PathLike[str]) -> None:
    """Write every table that has rows. One that is too long for a sheet goes on in the next.

    Args:
        result: A market, a plan, a run or a study.
        path: The `.xlsx` file to write, in a folder that exists. It is replaced whole or not at
            all.

    Raises:
        OSError: If the file cannot be written.
    """
    answers = [*findings(result), *(("Caution", note) for note in cautions(result))]
    if (currency := Currency.of(result)).is_named:
        unit = currency.unit if currency.is_plain else f"weighted loss, {weights(result)}"
        answers.append(("What unit are the tables in?", f"Losses and prices are in {unit}."))
    with replacing(Path(path)) as file:
        book = Workbook(write_only=True)
        _fill(book.create_sheet("findings"), pd.DataFrame(answers, columns=["question", "answer"]))
        for name, frame in result.tables.items():
            for part, start in enumerate(range(0, len(frame), _MOST_ROWS), 1):
                sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
                _fill(sheet, frame.iloc[start : start + _MOST_ROWS])
        book.save(file)


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(frame.shape[1])}{len(frame) + 1}"
    for place, (name, column) in enumerate(frame.items(), 1):
        texts = (value for value in column.unique() if isinstance(value, str))
        least = 18 if column.dtype.kind == "M" else 10  # a date that does not fit shows as ###
        width = max(least, len(str(name)) + 2, *map(len, texts)) + 2
        sheet.column_dimensions[get_column_letter(place)].width = min(width, _WIDEST)

    header = [_text(sheet, name) for name in frame]
    for cell in header:
        cell.font, cell.fill = Font(bold=True), PatternFill("solid", fgColor="E8EBEF")
    sheet.append(header)
    frame = frame.assign(**_dates(frame))
    for row in with_nulls(frame).itertuples(index=False, name=None):
        sheet.append([value if _is_native(value) else _text(sheet, value) for value in row])


def _dates(frame: pd.DataFrame) -> dict[str, Any]:
    """The columns of dates as Excel holds them: with no time zone, and as days if they are."""
    columns = {}
    for name, column in frame.select_dtypes(["datetime", "datetimetz"]).items():
        local = column.dt.tz_localize(None)
        is_daily = local.equals(local.dt.normalize())
        columns[str(name)] = local.dt.date if is_daily else local
    return columns


def _is_native(value: Any) -> bool:
    """Whether a cell holds it exactly. Excel has no infinity, and keeps 15 digits of a number."""
    if isinstance(value, date):
        return value.year >= 1900
    if isinstance(value, int):
        return abs(value) < 10**15
    return value is None or (isinstance(value, float) and math.isfinite(value))


def _text(sheet: Any, value: Any) -> Any:
    """A cell that is text whatever it looks like, and stays so if the reader edits it."""
    text = _ESCAPE.sub("_x005F_", legible(value))
    cell = WriteOnlyCell(sheet, text if len(text) <= _MOST_LETTERS else f"{text[:32_766]}…")
    cell.data_type, cell.number_format = "s", "@"
    if len(text) > _WIDEST:
        # Older versions of Excel show long text in the text format as ###.
        cell.number_format, cell.alignment = "General", Alignment(wrap_text=True, vertical="top")
    return cell
