"""Turns checked settings back into keys, and sets a value among them by its dotted path."""

from collections.abc import Mapping
from typing import Any

from coordinator.errors import InputError, suggest
from num_ics.scenario.timing import Written
from sites.settings import Settings


def as_given(value: Any) -> Any:
    """Settings as the table of the keys that were set. Anything else stays as it is."""
    if not isinstance(value, Settings):
        return value
    keys = (key for key in type(value).model_fields if key in value.model_fields_set | {"kind"})
    return {key: getattr(value, key) for key in keys}


def as_written(node: Any, written: Any) -> Any:
    """The keys with the `written` dates, durations and cells back in place of their values."""
    if isinstance(written, Written):
        return written.value
    if isinstance(node, list):
        return [as_written(e, written[n]) if n in written else e for n, e in enumerate(node)]
    table = as_given(node)
    return table | {key: as_written(table.get(key), written[key]) for key in written}


def merged(written: Any, earlier: Any) -> Any:
    """One tree of what was `Written`. Where both have a value, the earlier one is the user's."""
    if not (isinstance(written, dict) and isinstance(earlier, dict)):
        return earlier
    return written | {key: merged(written.get(key), value) for key, value in earlier.items()}


def with_value(node: Any, path: str, value: Any) -> Any:
    """A copy with this value at a dotted path. Entries of a list go by name, or all by `*`."""
    if not path:
        return value
    if isinstance(node, list):
        entries = [as_given(entry) for entry in node]
        names = [entry.get("name", "") for entry in entries if isinstance(entry, Mapping)]
        name, rest = _split(path, names)
        if entries and not any(names):
            raise InputError("the entries of this list have no names. Give the whole list.")
        if name != "*" and name not in names:
            raise InputError(f'nothing is named "{name}". {suggest(name, names)}')
        return [with_value(e, rest, value) if name in ("*", e["name"]) else e for e in entries]
    table = {} if node is None else as_given(node)
    if not isinstance(table, Mapping):
        raise InputError(f"`{path}` is not a key, because what holds it is not a table.")
    keys = {str(key): key for key in table}  # in Python, a step or a date need not be text
    name, rest = _split(path, list(keys))
    key = keys.get(name, name)
    return {**table, key: with_value(table.get(key), rest, value)}


def _split(path: str, names: list[str]) -> tuple[str, str]:
    """The first name in the path, and the rest. A known name may have dots of its own."""
    known = (name for name in names if f"{path}.".startswith(f"{name}."))
    first = max(known, key=len, default=path.partition(".")[0])
    return first, path[len(first) + 1 :]
