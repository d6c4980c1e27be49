"""From a text file or a workbook to rows of text cells, with no meaning given to them yet."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables import numerals
from sites.files.tables.collector import collector_paused
from sites.files.tables.formats import refuse_markup
from sites.files.tables.markdown import unwrap
from sites.files.tables.money import as_sum
from sites.files.tables.text import advice, quoted
from sites.limits import MAX_TABLE_CELLS

COMMENT = re.compile(r"^[#%]+(\s|$)")
"""The start of a remark above the data."""

# The rarer a character is inside cells, the more it means: "1,5;2,5" has two cells.
_SEPARATORS = "\t;|, "
_SPACED_DECIMAL_COMMAS = re.compile(r" *-?\d+(,\d+)?( +-?\d+(,\d+)?)+ *$")
_PADDING = " \t\xa0\u2009\u200b\u202f\u3000\x0c"
# All white space but the plain space and the line feed.
_SPACES = {*_PADDING, *filter(str.isspace, map(chr, range(0x3001)))} - {" ", "\n"}
_BARE_IN_R = {"NA", "TRUE", "FALSE", "e", "Inf"}
_QUOTED = "\x01"  # marks an "NA" that was quoted; control characters have been refused


class Stored(str):
    """A number that a workbook or a frame holds as a number, so that its point is a decimal one."""

    __slots__ = ()


class StoredPercent(Stored):
    """A share that a workbook shows as a percentage: it holds 0.05 and shows 5%."""

    __slots__ = ()


class Missing(str):
    """An NA with no quotation marks, in a file that quotes all its text as R does."""

    __slots__ = ()


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells, and what is known of how numbers are written in them."""

    name: str
    rows: list[Row]
    separator: str | None = None  # None in a workbook, and " " for any run of white space
    decimal: str | None = None  # where the user has stated it
    marks_missing: bool = False  # whether it tells missing values from text, so that "NA" is a name
    underlined: int | None = None  # the first line with a rule below it, as a Markdown header has
    takes_options: bool = False  # whether the user can put keys beside its `file`

    def advice(self, option: str) -> str:
        """The end of a remedy that offers this option, if the user can give one."""
        return advice(option, self.takes_options)

    def numbers(
        self, cells: Sequence[str], place: Callable[[int], str], blank: float | None = None
    ) -> Floats:
        """Read cells of one decimal mark and one currency. `place` names the cell at an index."""
        together, decimal = "".join(cells), self.decimal
        if not decimal and ("." in together or "," in together):
            in_any_column = chain.from_iterable(row.cells for row in self.rows)
            decimal = numerals.shown_decimal(chain(cells, in_any_column))
        is_point = decimal == "." or (not decimal and self.separator != ";")
        if numerals.is_plain([together]) and (is_point or "." not in together):
            with suppress(ValueError):  # whatever is wrong is named below
                filled = cells if blank is None or all(cells) else [c or blank for c in cells]
                plain = np.fromiter(map(float, filled), float, len(cells))
                if np.isfinite(plain).all():
                    return plain
        values: dict[str, float] = {}
        currencies: dict[str, str] = {}
        for cell in dict.fromkeys(cells):
            if len(cell) < 100 and cell.isascii() and cell.isdigit():  # as most are; for speed
                values[cell] = float(cell)
                continue
            try:
                if (money := as_sum(cell)) and money.currency:
                    currencies.setdefault(money.currency, cell)
                if len(currencies) > 1:
                    both = quoted(list(currencies.values()))
                    raise ValueError(f"{both} are in different currencies. Convert them to one.")
                values[cell] = self._number(cell, decimal, blank)
            except ValueError as error:
                raise InputError(f"{self.name}, {place(cells.index(cell))}: {error}") from None
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def _number(self, cell: str, decimal: str | None, blank: float | None) -> float:
        if blank is not None and not cell:
            return blank
        if blank is not None and math.isnan(blank) and cell.lower() in numerals.NO_DATA:
            return blank
        if not cell:
            raise ValueError("the cell is empty. Enter a number, or remove the row.")
        if isinstance(cell, Stored) and math.isfinite(float(cell)):
            return float(cell)
        cell = " ".join(cell.split())  # any space may separate thousands
        value = numerals.parse(cell, decimal or ".")
        other = numerals.parse(cell, "." if decimal == "," else ",")
        if value is None:
            if other is None:
                raise ValueError(f'"{cell[:60]}" is not a number. Write it plainly, as in 1234.5.')
            raise ValueError(
                f'"{cell}" does not suit the decimal mark "{decimal}" of the other numbers. '
                "Use one mark throughout."
            )
        if not decimal and other not in (None, value) and self._is_ambiguous(cell):
            raise ValueError(
                f'"{cell}" could be {value:.15g} or {other:.15g}. Save the file as .xlsx, or with '
                "commas between cells and plain numbers such as 1234.5"
                f"{self.advice('state its `decimal` mark beside `file`')}."
            )
        return value

    def _is_ambiguous(self, cell: str) -> bool:
        """Whether a number like 1,234 or 1.234 may have a decimal comma."""
        if self.separator == ";":  # which comes from countries where a point separates thousands
            return True
        # Money seldom has three decimals, so $1,234 is plain and €1.234 is not.
        if (money := as_sum(cell)) and money.currency:
            return not (money.leads and "," in money.number)
        return "," in cell


@collector_paused()
def split(text: str, name: str, separator: str | None = None, decimal: str | None = None) -> Sheet:
    """Split delimited text, finding the separator unless it is given."""
    refuse_markup(text, name)
    text, drawn, underlined = unwrap(text, name)
    separator, first_line = drawn or separator, 1
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE):  # Excel's own hint
        separator, text, first_line = separator or declared[1], text[declared.end() :], 2
    separator = separator or _find_separator(text)
    if separator != " ":  # runs of spaces overcount; those cells are counted as they are read
        check_size(text.count(separator) + text.count("\n"), name)
    if marks_missing := "NA" in text and _quotes_all_text(text):
        text = text.replace('"NA"', f'"NA{_QUOTED}"')
    if (bare := _bare_rows(text, separator, first_line)) is not None:
        return Sheet(name, bare, separator, decimal, marks_missing, underlined)
    rows: list[Row] = []
    size, line = 0, first_line
    try:
        for end, cells in _records(io.StringIO(text), separator, "\u200b" in text):
            if (size := size + len(cells)) > MAX_TABLE_CELLS:
                check_size(size, name)
            if marks_missing:
                cells = [Missing(c) if c == "NA" else c.replace(_QUOTED, "") for c in cells]
            if len(cells) > 1 or any(cells):
                rows.append(Row(line, cells))
            line = first_line + end
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: {error}. Look for a quotation mark that is not closed."
        ) from None
    return Sheet(name, rows, separator, decimal, marks_missing, underlined)


def check_size(cells: int, name: str) -> None:
    if cells > MAX_TABLE_CELLS:
        raise InputError(
            f"{name} has more than {MAX_TABLE_CELLS:,} cells, which is the limit. "
            "Remove the rows and columns that are not needed."
        )


def trim(cell: str) -> str:
    return cell.strip(_PADDING).strip()


def _quotes_all_text(text: str) -> bool:
    """Whether the only words outside quotation marks are those that R writes so."""
    bare, quotations = re.subn(r'"[^"]*"', " ", "".join(islice(_lines(text), 1000)))
    return quotations > 0 and set(re.findall(r"[^\W\d]+", bare)) <= _BARE_IN_R


def _bare_rows(text: str, separator: str, first_line: int) -> list[Row] | None:
    """The rows of text with no quotation marks and nothing to trim, as large files mostly are."""
    odd = ['"', "\0", *_SPACES - {separator}, " \n", "\n ", f" {separator}", f"{separator} "]
    if separator == " " or " " in (text[:1], text[-1:]) or any(mark in text for mark in odd):
        return None
    lines = text.split("\n")
    if max(map(len, lines)) > csv.field_size_limit():
        return None
    return [Row(at, line.split(separator)) for at, line in enumerate(lines, first_line) if line]


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _records(
    lines: Iterable[str], separator: str, has_zero_width: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each record's last line number, and its cells."""
    trimmed = trim if has_zero_width else str.strip  # which knows all other padding, and is quicker
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # Text has no NUL, so a quotation that is never closed shows by swallowing this last one.
    reader = csv.reader(chain(lines, ["\n", "\0"]), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if cells and cells[-1].endswith("\0"):
            if cells == ["\0"]:
                return
            raise csv.Error("the file ends inside a cell")
        yield reader.line_num, [*map(trimmed, cells)]


def _find_separator(text: str) -> str:
    """The first separator that cuts all lines alike; or failing that, the first that cuts most."""
    data = (line for line in _lines(text) if line.strip() and not COMMENT.match(line))
    sample = [line[:100_000] for line in islice(data, 100)]
    if _mostly([bool(_SPACED_DECIMAL_COMMAS.match(line)) for line in sample]):
        return " "
    widths = {}
    for separator in _SEPARATORS:
        try:
            widths[separator] = [len(cells) for _, cells in _records(sample, separator) if cells]
        except csv.Error:
            widths[separator] = [line.count(separator) + 1 for line in sample]
    cutting = [mark for mark in _SEPARATORS if _mostly([width > 1 for width in widths[mark]])]
    alike = [mark for mark in cutting if mark != " " and len(set(widths[mark])) == 1]
    return (alike or cutting or [","])[0]


def _mostly(flags: Sequence[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0
