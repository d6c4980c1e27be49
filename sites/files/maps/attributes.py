"""The attributes of features and of rows: those that `where` keeps, and what `field` names."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Bools
from coordinator.errors import InputError
from sites.files.maps.sources import Between, Condition, MapFile
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table
from sites.files.tables.text import quoted
from sites.warnings import warn

_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ](\d\d?)(:.*))?")
_STATUS = re.compile(r".*status|(cell|fire)?state|stageofcontrol")
_TELLS_FIRES_APART = re.compile(r"name|incident|date|year|^(when|begin|fire|day|time)$", re.I)


def fields_of(table: Table) -> dict[str, list[str]]:
    """A table's columns by their headings, as features have their attributes."""
    return {name: table.cells(column) for column, name in enumerate(table.columns, 1) if name}


def find_field(fields: Mapping[str, Sequence[Any]], field: str, name: str) -> Sequence[Any]:
    """The values of a field, whose name may differ in case and spacing."""
    found = [key for key in fields if _text(key) == _text(field)]
    found = found or [key for key in fields if plain(key) == plain(field) != ""]
    if not found:
        has = f"Its fields are {quoted(list(fields), 40)}." if fields else "It has none."
        raise InputError(f'{name} has no field "{field}". {has}')
    return fields[field if field in fields else found[0]]


def with_value(source: MapFile, fields: Iterable[str], key: str) -> MapFile:
    """Options that say what each feature is worth, where the user's leave that open."""
    if source.field is not None or source.value is not None:
        return source
    named = {_text(field): field for field in fields}
    if field := named.get(key) or named.get("value"):
        return source.model_copy(update={"field": field})
    warn(
        "`%s`: each feature of %s was given the value 1. Beside `file`, set their `value`, or name "
        "the `field` that holds it.",
        *(key, source.file.name),
    )
    return source.model_copy(update={"value": 1.0})


def warn_if_mixed(
    fields: Mapping[str, Sequence[Any]], source: MapFile, key: str, name: str, *, polygons: bool
) -> None:
    """Warn if an area's records differ in a way that `where` is probably meant to settle.

    Any records may differ in their status. Polygons may also be of several fires or several days.
    """
    if source.field:
        return
    settled = {plain(field) for field in source.where or ()}
    may_be_several = polygons and not source.where
    for field, values in fields.items():
        is_status = _STATUS.fullmatch(plain(field)) and plain(field) not in settled
        if not (is_status or (may_be_several and _TELLS_FIRES_APART.search(field))):
            continue
        distinct = sorted({str(value) for value in values if not is_blank(value)})
        if len(distinct) > 1:
            warn(
                '`%s`: %s has records whose "%s" is %s, and all were taken together. To choose, '
                'write `where = { "%s" = "%s" }` beside `file`.',
                *(key, name, field, quoted(distinct, 5), field, distinct[0 if is_status else -1]),
            )
            return


def as_number(value: Any) -> float | None:
    """The finite number that an attribute holds, perhaps as text."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def is_blank(value: Any) -> bool:
    return value is None or value != value or not str(value).strip()


def chosen(
    fields: Mapping[str, Sequence[Any]], count: int, where: Mapping[str, Condition], name: str
) -> Bools:
    """Which of `count` records meet every condition. It is an error if none does."""
    kept = np.ones(count, bool)
    for field, condition in where.items():
        values = find_field(fields, field, name)
        texts = ["" if is_blank(value) else str(value) for value in values]
        offered = sorted({text for text, keep in zip(texts, kept, strict=True) if keep})
        meeting = {text for text in offered if _meets(text, condition, f'{name}, "{field}"')}
        if not meeting:
            raise InputError(
                f'nothing in {name} meets `where`. Its "{field}" is {quoted(offered)}'
                f"{'' if kept.all() else ' where the earlier conditions hold'}. Choose among those."
            )
        kept &= [text in meeting for text in texts]
    return kept


def _meets(text: str, condition: Condition, place: str) -> bool:
    if not isinstance(condition, Between):
        return any(_compare(text, wanted) == 0 for wanted in condition)
    if not text:
        return False
    for limit, side in ((condition.min, -1), (condition.max, 1)):
        if limit is None:
            continue
        if (order := _compare(text, limit)) is None:
            raise InputError(
                f'{place}: "{text}" cannot be set against the limit {limit} in `where`. A range '
                "takes numbers, or dates that begin with the year; list other values one by one."
            )
        if order == side:
            return False
    return True


def _compare(text: str, wanted: str) -> int | None:
    """−1, 0 or 1 as an attribute is below, at or above a value; None if they have no order."""
    number, target = as_number(text), as_number(wanted)
    if number is not None and target is not None:
        return (number > target) - (number < target)
    text, wanted = _text(text), _text(wanted)
    if _DATE.fullmatch(text) and _DATE.fullmatch(wanted):
        # To the precision of the shorter, so that a day takes in all its hours.
        text, wanted = text[: len(wanted)], wanted[: len(text)]
        return (text > wanted) - (text < wanted)
    return 0 if text == wanted else None


def _text(text: str) -> str:
    """Without differences of case and spacing, and with dates in one form."""
    text = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    if date := _DATE.fullmatch(text):
        year, month, day, hour, rest = date.groups()
        return f"{year}-{month:0>2}-{day:0>2}" + (f" {hour:0>2}{rest[:6]}" if hour else "")
    return text
