"""Numbers as they are written in different countries."""

import math
import re
from collections.abc import Iterable, Sequence

from sites.files.tables.money import as_sum

NO_DATA = frozenset({"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nodata", "-", "*"})
"""Ways to write that a cell has no number, in lower case."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if thousands == "," else ""
    whole = rf"(?:\d+|{lakhs}[1-9]\d{{0,2}}(?:[{thousands} '’\xa0\u2009\u202f]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"[-+.0-9eE]*")
_SPACING = dict.fromkeys(" '’\xa0\u2009\u202f", "") | {"−": "-"}
_TO_PLAIN = {
    ".": str.maketrans(_SPACING | {",": ""}),
    ",": str.maketrans(_SPACING | {".": "", ",": "."}),
}


def parse(cell: str, decimal: str) -> float | None:
    """The finite number that this cell holds under this decimal mark, if it holds one."""
    pattern = _PATTERNS[decimal]
    if not pattern.fullmatch(cell) and not pattern.fullmatch(cell := _without_currency(cell)):
        return None
    value = float(cell.translate(_TO_PLAIN[decimal]))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether this is a number or a sum of money, under either decimal mark."""
    return (cell.isascii() and cell.isdigit()) or bool(_marks(cell))


def is_plain(cells: Iterable[str]) -> bool:
    """Whether these have only the characters of -1.5e3, which `float` reads as `parse` does."""
    return bool(_PLAIN.fullmatch("".join(cells)))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these run 0, 1, 2, … or 1, 2, 3, … as the labels of pandas and R do."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def shown_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way, as 0,5 can."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := _marks(cell)) == 1:
            return marks[0]
    return None


def _marks(cell: str) -> list[str]:
    """The decimal marks under which this cell is a number."""
    number = _without_currency(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(number)]


def _without_currency(cell: str) -> str:
    money = as_sum(cell)
    return money.number if money else cell
