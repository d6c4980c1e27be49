"""The sheets of an Excel workbook, as text cells."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl

from coordinator.errors import InputError
from sites.files.tables.formats import refuse_archive
from sites.files.tables.sheets import Row, Sheet, Stored, StoredPercent, check_size, trim
from sites.limits import MAX_FILE_BYTES

_LITERAL = re.compile(r'"[^"]*"|\\.')  # text that a number format only prints


def read_workbook(data: bytes, name: str, decimal: str | None = None) -> dict[str, Sheet]:
    """The sheets that hold something, by title."""
    refuse_archive(data, name)
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            raise InputError(
                f"{name} unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit. "
                "Copy the table to a workbook of its own."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and charts
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            sheets = {
                sheet.title: _sheet(sheet, formulas[sheet.title], name, decimal)
                for sheet in values.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zip, zlib, XML or openpyxl itself
        raise InputError(
            f"{name} is damaged or is not an Excel workbook. Save it again as .xlsx or CSV."
        ) from error
    return {title: sheet for title, sheet in sheets.items() if sheet.rows}


def _sheet(values: Any, formulas: Any, name: str, decimal: str | None) -> Sheet:
    # The size that a sheet declares is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, size = [], 0
    for line, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        check_size(size := size + len(cells) + 1, name)
        for cell, source in zip(cells, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{name}: the formula in {source.coordinate} has never been calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        if any(text := [_text(cell) for cell in cells]):
            rows.append(Row(line, text))
    return Sheet(name, rows, None, decimal)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return trim(str(value))
    if "%" in _LITERAL.sub("", cell.number_format):
        return StoredPercent(value)
    if value != int(value):
        return Stored(value)
    # An identifier such as 007 is stored as 7, with a format that shows the zeros.
    digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
    return str(int(value)).zfill(digits)
