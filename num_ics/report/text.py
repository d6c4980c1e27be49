"""A user's text, made fit for a file format without changing what it says."""

import re
from typing import Any

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def legible(value: Any) -> str:
    """As text, with the characters that XML forbids spelt out, such as \\x07."""
    return _FORBIDDEN.sub(lambda found: ascii(found[0])[1:-1], str(value))


def exact(value: Any) -> str:
    """A setting or a coordinate, which rounding would turn into another one."""
    return f"{value + 0.0:.12g}" if isinstance(value, float) else str(value)
