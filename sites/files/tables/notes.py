"""Rows that stand among a table's data but are not data: units, remarks, footers and totals."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sites.files.tables.numerals import is_number, parse, shown_decimal
from sites.files.tables.sheets import COMMENT, Row, Sheet
from sites.warnings import warn

TOTAL_WORDS = (
    r"(?:grand|sub|sous)?[- _]?total(?:s|e|es|en)?|totaal|totalt|sum|summe|summa|suma|somme"
    r"|(?:ins)?gesamt(?:summe|ergebnis)?|zwischensumme|all|overall|combined|mean|average|итого"
    r"|合計|合计|总计"
)
"""A pattern for the words that label a row or a column which sums up the others."""

_TOTAL = re.compile(
    rf"[\W_]*(?:(?:row|column|overall|sum) )?(?:{TOTAL_WORDS})"
    r"(?: (?:of |for )?(?:all(?: \w+)?|sites|général|general|geral)| ?\(.*\))?[\W_]*",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(?:(?:data )?sources?|(?:foot)?notes?|nb|n\.b\.|remarks?|legend|quelle|fuente|fonte|dtype"
    r"|units?|total \w+|totals?(?=: *\d)|(?:last )?updated|generated|exported) ?:"
    r"|(?:generated|exported|downloaded|printed|retrieved|extracted) (?:on |by |from |at |\d)"
    r"|(?:data )?as of |last updated |page \d+ of \d+|copyright |©|[*†‡]+ ?\w+ \w"
    r"|[(\[]?\d[\d,]* (?:rows?|records?|row\(s\))\b|n ?= ?\d+$|name: .* dtype: "
    r"|end of (?:file|report|table|data)",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[<](?=.*[a-z%$€£-]).*[)\]>]|(?:in|per|number of|no\. of) .+"
    r"|[\w$]+ ?/ ?(?:s|h|d|day|week|step|year)|[%$€£]"
    r"|(?:\w+ )?(?:id|identifier|name|label|code|number)s?"
    r"|(?:unit|text|string|category|count|person|dose|crew"
    r"|sec|second|min|minute|hr|hour|day|week|month|yr|year|step|dollar|euro|hectare|acre|death|case"
    r"|metre|meter|thousand|million)s?|people|unitless|dimensionless|percent|fraction|probability"
    r"|usd|eur|gbp|integer|numeric|varchar|double|(?:int|float|str|[if](?=\d\d))(?:32|64)?",
    re.IGNORECASE,
)
_SHORT_UNITS = frozenset({"s", "h", "d", "y", "m", "km", "ha", "ft", "n"})  # or names of nodes
_NO_UNIT = re.compile(r"[-–—=#\s]*|n/a|none", re.IGNORECASE)
_NEAR = 200  # rows that are enough to show what the data look like


class Note(NamedTuple):
    """A row that is not data, or one that may not be."""

    row: Row
    what: str  # in words, what it is taken for
    certain: bool = True


def is_total(label: str) -> bool:
    """Whether this is nothing but a word for a total, such as "TOTAL:" or "All sites"."""
    return bool(_TOTAL.fullmatch(label))


def is_never_a_name(label: str) -> bool:
    """Whether this word for a total cannot be a name, as Sum and All can in some languages."""
    return "total" in label.casefold()


def recurs(cells: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether any of these cells is also in one of these rows, as only data would be."""
    filled = set(cells) - {""}
    return any(not filled.isdisjoint(row.cells) for row in rows)


def is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row under a header gives the units or the types of its columns."""
    below = below[:_NEAR]
    words = {at: cell for at, cell in enumerate(row.cells) if not _NO_UNIT.fullmatch(cell)}
    if not below or any(map(is_number, words.values())):
        return False
    over_numbers = {at for at in words if _holds_numbers(below, at)}
    units = {at for at, cell in words.items() if _UNIT.fullmatch(cell)}
    short = {at for at, cell in words.items() if cell in _SHORT_UNITS}
    if recurs([cell for at, cell in words.items() if at not in over_numbers], below):
        return False
    return bool(
        over_numbers & (units | short - {0, 1})
        or (units - {0} and units | short == words.keys())
        or (0 not in words and over_numbers == words.keys())
    )


def footers(rows: Sequence[Row]) -> list[Note]:
    """The lines of prose at the end of a table, from the last one up."""
    notes: list[Note] = []
    for end in range(len(rows) - 1, max(0, len(rows) - _NEAR), -1):
        row, above = rows[end], rows[max(0, end - _NEAR) : end]
        if _is_remark(row):
            notes.append(Note(row, "a remark"))
            continue
        first, *rest = filter(None, row.cells)
        data = [other for other in above[1:] if not _is_remark(other)]
        if not data or is_number(first) or is_total(first) or recurs([first, *rest], data):
            break
        # The middle row stands for the data, since other footers may lie above this one.
        usual = data[(len(data) - 1) // 2].cells
        is_long = len(first.split()) >= 3 + len(usual[0].split())
        is_cut = len(row.cells) == 1 < min(len(other.cells) for other in data)
        is_apart = row.line > above[-1].line + 1 and len(data) == data[-1].line - data[0].line + 1
        is_sentence = is_long and (is_apart or len(first.split()) > 5 or first.endswith("."))
        if not rest and any(usual[1:]) and (is_sentence or _is_remark(above[-1])):
            notes.append(Note(row, "a remark"))
            continue
        is_worded = is_long and not (rest and all(map(is_number, rest)))
        is_beyond = is_apart or _is_remark(above[-1])
        if is_worded or is_cut or is_beyond or first.casefold() in ("source", "note", "notes"):
            notes.append(Note(row, "a remark", certain=False))
        break
    return notes


def among(rows: Sequence[Row], *, headed: bool, totals: bool) -> Iterator[Note]:
    """The notes in the rows that are taken for data. `totals` is whether to look for those too."""
    if headed and rows and is_units(rows[0], rows[1:]):
        yield Note(rows[0], "a row of units")
    elif headed and len(rows) > 2 and _is_words_over_numbers(rows[0], rows[1:_NEAR]):
        yield Note(rows[0], "a row of units", certain=False)
    labels = {row.cells[0] or next(filter(None, row.cells)) for row in rows}
    if odd := {label for label in labels if COMMENT.match(label) or _REMARK.match(label)}:
        remarks = (row for row in rows if row.cells[0] in odd and _is_remark(row))
        yield from (Note(row, "a remark") for row in remarks)
    if totals and (marked := set(filter(is_total, labels))):
        yield from _totals(rows, marked)


def totals_among_names(rows: Sequence[Row], columns: set[int], skip: bool | None) -> list[Note]:
    """The rows with a total's label in these columns (from 1), whatever they add up to.

    A label that could be a name counts only in a last row that has nothing else but numbers.
    """
    totals = set[int]()
    last = {cell for cell in rows[-1].cells if cell and not is_number(cell)}
    for column in columns:
        cells = [row.cells[column - 1] for row in rows]
        for label in filter(is_total, set(cells)):
            alone = last == {label} and cells.index(label) == len(rows) - 1
            if alone or skip or is_never_a_name(label):
                totals.update(at for at, cell in enumerate(cells) if cell == label)
    return [Note(rows[at], "a row of totals") for at in totals if len(totals) < len(rows)]


def without(rows: Sequence[Row], notes: Sequence[Note], skip: bool | None) -> list[Row]:
    """The rows that are data. `skip` is the key `skip_notes`, which settles every note."""
    lines = {note.row.line for note in notes if (note.certain if skip is None else skip)}
    return [row for row in rows if row.line not in lines] if lines else list(rows)


def announce(notes: Sequence[Note], sheet: Sheet) -> None:
    """Warn of the first note of each kind."""
    kinds: dict[tuple[str, bool], list[Row]] = {}
    for note in sorted(notes):
        kinds.setdefault((note.what, note.certain), []).append(note.row)
    option = sheet.advice("set `skip_notes` beside `file`: true leaves it out, and false keeps it")
    for (what, certain), (row, *others) in kinds.items():
        text = " ".join(filter(None, row.cells))[:60]
        more = f" ({len(others):,} more like it)" if others else ""
        if certain:
            verdict = f"is taken for {what} and left out{more}. Remove it"
        else:
            verdict = f"may be {what}, but is read as data{more}. If it is not data, remove it"
        warn(f'{sheet.name}, line {row.line}: "{text}" {verdict}{option}.')


def _totals(rows: Sequence[Row], labels: set[str]) -> Iterator[Note]:
    """Rows with such a label and no other names. They are certain if they do sum up the rest."""
    marked = [at for at, row in enumerate(rows) if next(filter(None, row.cells)) in labels]
    data = [row for row in rows if next(filter(None, row.cells)) not in labels]
    if not data or recurs([*labels], data):
        return
    decimal = shown_decimal(cell for row in rows[:_NEAR] for cell in row.cells) or "."
    overall = _summaries(data, decimal)
    for before, at in zip([-1, *marked], marked, strict=False):
        cells = rows[at].cells
        column, *others = (index for index, cell in enumerate(cells) if cell)
        if recurs([cells[other] for other in others if not is_number(cells[other])], data[:_NEAR]):
            continue
        block = _summaries(rows[before + 1 : at], decimal)
        values = {other: parse(cells[other], decimal) for other in others}
        adds_up = any(
            math.isclose(value, summary, rel_tol=0.005)
            for other, value in values.items()
            if value is not None
            for summary in (*overall.get(other, ()), *block.get(other, ()))
        )
        has_no_value = all(value is None for value in values.values())
        is_plain = is_never_a_name(cells[column]) and (has_no_value or not all(cells))
        certain = adds_up or is_plain or _holds_numbers(data[:_NEAR], column)
        yield Note(rows[at], "a row of totals", certain)


def _summaries(rows: Sequence[Row], decimal: str) -> dict[int, tuple[float, ...]]:
    """By column, what a row of totals could say of these rows: their number, sum or mean."""
    sums: dict[int, float] = {}
    for row in rows:
        for column, cell in enumerate(row.cells):
            sums[column] = sums.get(column, 0.0) + (parse(cell, decimal) or 0.0)
    return {c: (len(rows), total, total / len(rows)) for c, total in sums.items() if len(rows) > 1}


def _is_remark(row: Row) -> bool:
    first, *rest = filter(None, row.cells)
    if is_number(first) or is_total(first):
        return False
    if len(rest) > 1 and all(map(is_number, rest)):  # data, unless they were commented out
        return bool(COMMENT.match(first))
    text = " ".join(filter(None, row.cells))  # as it was before a separator cut it
    if text.startswith(("*", "†", "‡")):  # which may also flag a name
        return not any(row.cells[1:]) and bool(_REMARK.match(text))
    return bool(COMMENT.match(row.cells[0]) or _REMARK.match(text))


def _is_words_over_numbers(row: Row, below: Sequence[Row]) -> bool:
    filled = [at for at, cell in enumerate(row.cells) if cell]
    is_words = not any(map(is_number, row.cells)) and not recurs(row.cells, below)
    return is_words and all(_holds_numbers(below, at) for at in filled)


def _holds_numbers(rows: Sequence[Row], column: int) -> bool:
    """Whether nearly all that this column holds are numbers."""
    cells = [cell for row in rows for cell in row.cells[column : column + 1] if cell]
    return 4 * sum(map(is_number, cells)) >= 3 * len(cells) > 0
