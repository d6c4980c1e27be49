"""Turns pydantic's findings into messages that name the place, the cause and the remedy."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails

from coordinator.errors import InputError

_MOST = 5  # problems listed at once

Location = tuple[int | str, ...]


def explain(
    error: ValidationError, given: Mapping[str, Any], origins: Mapping[Location, str] | None = None
) -> InputError:
    """One error that lists the problems in the keys `given`.

    `origins` has the file and line of each site or region that was made from a table.
    """
    # A key that takes several forms fails once for each. Only the closest miss is of interest.
    found: dict[Location, ErrorDetails] = {}
    covered = set[Location]()
    for problem in _closest_first(error):
        if (path := _path(problem, given)) not in covered:
            found[path] = problem
            covered.update(path[:length] for length in range(len(path) + 1))
    # A mistake in a block is in every site that the block makes, and is told once.
    told: dict[object, str] = {}
    for path, problem in found.items():
        origin, cause = (origins or {}).get(path[:2]), _cause(problem)
        line = ": ".join(filter(None, [_place(path, given, origin), cause]))
        told.setdefault((path[0], path[2:], cause) if origin else path, line)
    lines = list(told.values())
    if len(lines) > _MOST:
        lines[_MOST:] = [f"… and {len(lines) - _MOST} more."]
    return InputError("\n".join(lines))


def problems(error: ValidationError, given: Any) -> Iterator[tuple[Location, str]]:
    """The path and the cause of each problem, with the closest misses first."""
    return ((_path(problem, given), _cause(problem)) for problem in _closest_first(error))


def problem_at(path: Location, cause: str) -> ValidationError:
    """For a validator to raise about a key inside its own."""
    context = {"error": ValueError(cause)}
    problem = InitErrorDetails(type="value_error", loc=path, input=None, ctx=context)
    return ValidationError.from_exception_data("keys", [problem])


def key_of(path: Sequence[int | str]) -> str:
    """Such as `model.size[0]`."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


def _closest_first(error: ValidationError) -> list[ErrorDetails]:
    return sorted(error.errors(), key=lambda p: p["type"].endswith(("_type", "_of")))


def _path(problem: ErrorDetails, given: Any) -> Location:
    """The keys that lead to the problem in the user's data, without pydantic's names for types."""
    path = []
    for part in problem["loc"]:
        keyed = isinstance(given, Mapping) and part in given
        if keyed or (isinstance(given, list | tuple) and part in range(len(given))):
            path.append(part)
            given = given[part]
    if problem["type"] == "missing":
        path.append(problem["loc"][-1])
    return tuple(path)


def _place(path: Sequence[int | str], given: Mapping[str, Any], origin: str | None) -> str:
    parts = []
    if len(path) > 1 and path[0] in ("sites", "regions") and isinstance(path[1], int):
        entry = given[str(path[0])][path[1]]
        name = entry.get("name") if isinstance(entry, Mapping) else None
        label = f'"{name}"' if name else f"number {path[1] + 1}"
        parts.append(f"{str(path[0])[:-1]} {label}" + (f" ({origin})" if origin else ""))
        path = path[2:]
    if path:
        parts.append(f"key `{key_of(path)}`")
    return ", ".join(parts)


def _cause(problem: ErrorDetails) -> str:
    if problem["type"] == "missing":
        return "it is missing. Add it."
    draw = problem["input"].get("draw") if isinstance(problem["input"], Mapping) else None
    if isinstance(draw, str) and (problem["type"] != "value_error" or "`draw`" in problem["msg"]):
        return "it cannot be drawn. Draws go in a site's `model`, `weight` and `arises`."
    message = problem["msg"]
    if problem["type"] == "value_error":
        message = message.removeprefix("Value error, ")
        return message if message.endswith((".", "?")) else f"{message}."
    if problem["type"] in ("model_type", "dict_type"):
        message = "Input should be a table of keys"
    if problem["type"].startswith(("greater_than", "less_than")):  # pydantic writes 1e-30 in full
        message = re.sub(r"[\d.]{25,}", lambda limit: f"{float(limit[0]):g}", message)
    shown = repr(problem["input"])
    shown = shown if len(shown) <= 60 else f"{shown[:57]}…"
    return f"{shown} cannot be used. {message.replace('Input should', 'It should')}."
