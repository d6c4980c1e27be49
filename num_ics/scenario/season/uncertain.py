"""Keys with draws in them: their values at given quantiles, and the check of all they can give."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from num_ics.scenario.messages import Location, key_of, problem_at, problems
from num_ics.scenario.season.distributions import Choice, Draw, Numeric, Place, draw_of, is_draw
from sites.files.tables.frames import is_frame
from sites.settings import noting_files

Cells = list[list[int]]
Input = Location | str  # a draw's own path, or its `shared` name
Quantiles = Callable[[Input], float]
Placer = Callable[[Place, float, Location], Cells]

_COMBINATIONS = 128  # of extremes that are tried together, beyond each one alone


class Pick(NamedTuple):
    """What one draw gave."""

    path: Location
    draw: Draw
    quantile: float  # before any `reverse`
    number: float  # of a choice that is no number, its place in the list from 1
    value: Any

    @property
    def input(self) -> Input:
        return self.draw.shared or self.path


class Uncertain(dict[str, Any]):
    """The keys as they were written, so that a record and a changed scenario keep the draws.

    Args:
        given: The keys.
        check: Makes settings of keys that have no draw in them.

    Attributes:
        central: The settings with every draw at its median.
    """

    def __init__(self, given: Mapping[str, Any], check: Callable[[Any], Any]) -> None:
        super().__init__(given)
        self.check, self._paths = check, list(draws_in(given))
        with noting_files() as files:
            self.central = self._checked({})
            for probe in self.probes(together=True):
                self._checked(probe)
        drawn = {path[:1] for path in self._paths}
        stated = getattr(self.central, "model_fields_set", ())  # a weight is a bare number
        for key, value in self.items():
            is_settled = (key,) not in drawn and key in stated
            self[key] = getattr(self.central, key) if is_settled else _with_files(value, files)

    def at(self, quantiles: Quantiles, placer: Placer | None = None) -> tuple[Any, list[Pick]]:
        """The keys with a value for each draw. Without a `placer`, a place is the first cell."""
        keys: Any = dict(self)
        picks = []
        for path in self._paths:
            try:
                picks.append(_pick(draw_of(_get(keys, path)), path, quantiles, placer))
            except ValidationError as error:
                inner, cause = next(problems(error, _get(keys, path)))
                if inner and inner[0] not in _get(keys, path):
                    cause = f"`{inner[0]}` is missing. Add it."
                cause += _when([pick for pick in picks if pick.path[: len(path)] == path])
                raise problem_at((*path, *inner), cause) from None
            except ValueError as error:
                if placer:  # the keys have been checked, so this is about the map
                    raise
                raise problem_at(path, str(error)) from None
            keys = _put(keys, path, picks[-1].value)
        return keys, picks

    def probes(self, *, together: bool = False) -> Iterator[dict[Input, float]]:
        """Quantiles that take each input to each of its extremes, alone and then `together`."""
        extremes: dict[Input, set[float]] = {}
        for pick in self.at(lambda _: 0.5)[1]:
            found = (1 - q if pick.draw.reverse else q for q in pick.draw.probes())
            extremes.setdefault(pick.input, set()).update(found)
        each = {name: sorted(found) for name, found in extremes.items() if found != {0.5}}
        yield from ({name: quantile} for name in each for quantile in each[name])
        if not together or len(each) < 2:
            return
        if prod(map(len, each.values())) <= _COMBINATIONS:
            yield from (dict(zip(each, some, strict=True)) for some in product(*each.values()))
            return
        yield from ({name: each[name][end] for name in each} for end in (0, -1))
        chance = Random(0)
        for _ in range(_COMBINATIONS):
            yield {name: chance.choice(each[name]) for name in each}

    def _checked(self, probe: Mapping[Input, float]) -> Any:
        keys, picks = self.at(lambda name: probe.get(name, 0.5))
        try:
            return self.check(keys)
        except ValidationError as error:
            path, cause = next(problems(error, keys))
            for pick in reversed(picks):
                if path[: len(pick.path)] == pick.path:
                    message = f"it can draw {shown(pick.value)}, and {cause}"
                    raise problem_at(pick.path, message + _remedy(pick, error)) from None
            if not probe:
                raise
            moved = [pick for pick in picks if pick.input in probe]
            raise problem_at(path, f"{cause}{_when(moved)} Narrow the draws.") from None


def checked(given: Any, check: Callable[[Any], Any]) -> Any:
    """Settings or, if the keys have a draw in them, `Uncertain` keys."""
    if isinstance(given, Uncertain):
        return given
    has_draws = isinstance(given, Mapping) and any(True for _ in draws_in(given))
    return Uncertain(given, check) if has_draws else check(given)


def central(value: Any) -> Any:
    """Settings as they are, and uncertain ones at their medians."""
    return value.central if isinstance(value, Uncertain) else value


def draws_in(node: Any, path: Location = ()) -> Iterator[Location]:
    """The path of each draw. One that is inside another comes before it."""
    is_table = isinstance(node, Mapping)
    for key, inner in node.items() if is_table else enumerate(node):
        if isinstance(inner, Mapping | list | tuple):
            yield from draws_in(inner, (*path, key))
    if is_draw(node):
        yield path


def shown(value: Any) -> str:
    """A drawn value in a few letters, with only the names of its files."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {shown(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value[:8]))}{', …' * (len(value) > 8)}]"
    if isinstance(value, Path):
        return value.name
    if isinstance(value, bool):
        return str(value).lower()
    if getattr(value, "ndim", 0):
        return f"a {type(value).__name__}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _pick(draw: Draw, path: Location, quantiles: Quantiles, placer: Placer | None) -> Pick:
    quantile = quantiles(draw.shared or path)
    own = 1 - quantile if draw.reverse else quantile
    if isinstance(draw, Numeric):
        number = draw.number(own)
        return Pick(path, draw, quantile, number, draw.written(number))
    if isinstance(draw, Choice):
        value = draw.values[index := draw.index(own)]
        is_numeric = all(type(each) in (int, float) for each in draw.values)
        return Pick(path, draw, quantile, value if is_numeric else index + 1, value)
    assert isinstance(draw, Place)
    is_entry = bool(path) and isinstance(path[-1], int) and path[-2:-1] != ("values",)
    if is_entry and draw.cells > 1:
        raise ValueError("an entry of a list is one cell. Remove `cells`, or the list around it")
    cells = placer(draw, own, path) if placer else [[0, 0]]
    return Pick(path, draw, quantile, len(cells), cells[0] if is_entry else cells)


def _when(picks: list[Pick]) -> str:
    values = [f"`{key_of(pick.path)}` draws {shown(pick.value)}" for pick in picks]
    return f" That is when {' and '.join(values)}." if values else ""


def _remedy(pick: Pick, error: ValidationError) -> str:
    kinds = {problem["type"] for problem in error.errors()}
    if not isinstance(pick.draw, Numeric):
        return ""
    if kinds & {"int_type", "int_from_float"} and isinstance(pick.value, float):
        return " Add whole = true beside `draw`."
    if any(kind.startswith(("greater_than", "less_than")) for kind in kinds):
        return " Keep it within that by `low` and `high`."
    return ""


def _get(node: Any, path: Location) -> Any:
    for part in path:
        node = node[part]
    return node


def _put(node: Any, path: Location, value: Any) -> Any:
    """A copy with this value at the path."""
    if not path:
        return value
    copy: Any = dict(node) if isinstance(node, Mapping) else list(node)
    copy[path[0]] = _put(node[path[0]], path[1:], value)
    return copy


def _with_files(node: Any, files: Mapping[Path, Path]) -> Any:
    """A copy that later changes cannot reach, in which each file has its absolute path."""
    if isinstance(node, Mapping):
        return {key: _with_files(value, files) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_with_files(value, files) for value in node]
    if isinstance(node, str | Path):
        return files.get(Path(node), node)
    return node.copy() if is_frame(node) or isinstance(node, np.ndarray) else node
