"""The names of people and nodes: their spellings, and the marks that stand for nobody."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sites.warnings import warn

PERSON_HEADINGS = (
    *("person", "id", "person id", "name", "case id", "patient id", "participant id"),
    *("node id", "node", "patient", "participant", "individual", "case"),
)
UNKNOWN = frozenset(
    {"", "?", "??", "-", "--", "–", "—", ".", "n/a", "#n/a", "<na>", "null", "none", "unk"}
    | {"unknown", "not known", "missing", "unspecified", "not stated", "undetermined"}
)
"""Ways to write that a person, a group or a status is not known, in lower case."""

_WHOLE = re.compile(r"(\d+|[1-9]\d{0,2}(?: \d{3})+)(?:[.,](?!000$)0+)?")  # 1.000 may be a thousand
_EXPONENT = re.compile(r"\d\.(\d+)[eE]\+(0\d|1[0-5])")  # as NumPy saves numbers
_PADDING = re.compile(r"\s|(?<![\d.,])0+(?=\d)|[.,]0*$")


def as_text(value: Any) -> str:
    """A name from Python, as a table would give it: 12.0 is "12", and None or NaN is empty."""
    if value is None or str(value) == "<NA>" or (isinstance(value, Real) and value != value):
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", str(value)).split())


def plain_number(name: str) -> str:
    """A whole number that was saved as 12.0 or 1 200, made plain. Other names stay as they are."""
    if whole := _WHOLE.fullmatch(name):
        return whole[1].replace(" ", "")
    long = _EXPONENT.fullmatch(name)
    # With too few digits, as in a spreadsheet's 1.23E+11, the number is lost.
    exact = long and len(long[1]) >= int(long[2]) and float(name).is_integer()
    return str(int(float(name))) if exact else name


def plain_numbers(names: Sequence[str]) -> list[str]:
    """The names made plain, if all are whole numbers. Among other names, 12.0 may be a code."""
    short = {name: plain_number(name) for name in set(names) if not is_blank(name)}
    if not all(map(str.isdecimal, short.values())):
        return list(names)
    return [short.get(name, name) for name in names]


def likeness(name: str) -> str:
    """What is left of a name without its letter case, spaces, leading zeros and trailing ".0"."""
    return _PADDING.sub("", unicodedata.normalize("NFKC", name).casefold())


def warn_of_spellings(names: Iterable[str], source: str, things: str) -> None:
    """Point out the first two names that look like spellings of one."""
    seen: dict[str, str] = {}
    for name in names:
        if (known := seen.setdefault(likeness(name), name)) != name:
            warn('%s: "%s" and "%s" are taken for two %s.', source, known, name, things)
            return


def is_blank(text: str) -> bool:
    """Whether a cell that is not meant to hold a name says nothing."""
    return (folded := text.casefold()) in UNKNOWN or folded in ("na", "nan")
