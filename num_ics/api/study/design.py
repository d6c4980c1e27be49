"""The cases of a study: each combination of supply, varied values and allocator."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.errors import InputError, suggest
from num_ics.engine.allocators.choice import name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.results.provenance import describe
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.calendar import in_words, iso, plain_moment
from sites.limits import MAX_CASES, MAX_RUNS

Levels = Iterable[float]


def setups(
    base: Scenario, factors: Mapping[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], Setup]]:
    """Each combination of the factors. Sites are built again only if more than a supply changes."""
    built: dict[tuple[int, ...], Setup] = {}
    for picks in product(*(range(len(values)) for values in factors.values())):
        chosen = dict(zip(factors, picks, strict=True))
        changes = {path: factors[path][pick] for path, pick in chosen.items()}
        variant = tuple(pick for path, pick in chosen.items() if not is_supply(path))
        built[variant] = Setup(base.changed(changes), built.get(variant))
        built[variant].check_draws()
        yield changes, built[variant]


def is_supply(path: str) -> bool:
    return path.startswith("resources.") and path.endswith(".supply")


def labels_of(
    scenario: Scenario, changes: Mapping[str, Any], vary: Iterable[str]
) -> dict[str, Any]:
    """A case's columns in the tables. A supply that changes, or is delivered, is left blank."""
    labels: dict[str, Any] = {}
    for name, resource in scenario.resources.items():
        column = "supply" if len(scenario.resources) == 1 else f"supply.{name}"
        labels[column] = float(resource.supply) if isinstance(resource.supply, Real) else None
    return labels | {path: _label(changes[path]) for path in vary}


def _label(value: Any) -> Any:
    if when := plain_moment(value):
        return iso(when)
    if isinstance(value, timedelta):
        return in_words(value)
    plain = str(value) if isinstance(value, Path) else describe(value)
    return json.dumps(plain) if isinstance(plain, list | dict) or plain is None else plain


def by_name(compare: Sequence[str | Allocator]) -> dict[str, str | Allocator]:
    named = {name_of(allocator): allocator for allocator in compare}
    if not named or len(named) < len(compare):
        raise InputError("`compare` is empty or has one name twice. List each allocator once.")
    return named


def levels_of(
    base: Scenario, supply: Levels | Mapping[str, Levels] | None
) -> dict[str, list[float]]:
    if supply is None:
        return {}
    if not isinstance(supply, Mapping):
        if len(base.resources) > 1:
            raise InputError(
                f"the scenario has several resources: {', '.join(base.resources)}. "
                "Say which one the supply levels are for, as NAME=VALUE."
            )
        supply = {next(iter(base.resources)): supply}
    for name in supply:
        if name not in base.resources:
            raise InputError(f'no resource is named "{name}". {suggest(name, base.resources)}')
        if base.resources[name].deliveries is not None:
            raise InputError(
                f"{name} come as `deliveries`, so they have no supply per step to set. "
                f"Vary `resources.{name}.deliveries` instead."
            )
    try:
        levels = {name: sorted({float(z) for z in _listed(zs)}) for name, zs in supply.items()}
    except (TypeError, ValueError):
        levels = {}
    if not levels or not all(levels.values()):
        raise InputError(
            f"the supply levels {supply} are not lists of numbers. Give some, such as 2,4,6."
        )
    return levels


def values_of(vary: Mapping[str, Iterable[Any]], taken: Mapping[str, Any]) -> dict[str, list[Any]]:
    values = {path: _listed(given) for path, given in vary.items()}
    for path, listed in values.items():
        labels = [repr(_label(value)) for value in listed]
        if path in taken or not listed or len(set(labels)) < len(labels):
            raise InputError(f"`{path}` is varied twice, or not at all. List each value once.")
    return values


def _listed(given: Any) -> list[Any]:
    many = (
        given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    )
    return [value.item() if isinstance(value, np.generic) else value for value in many]


def check_size(cases: int, runs: int) -> None:
    if not isinstance(runs, Integral) or runs < 1:
        raise InputError(f"a study cannot have {runs!r} runs. Give a whole number, 1 or more.")
    if cases > MAX_CASES or cases * runs > MAX_RUNS:
        raise InputError(
            f"{cases:,} cases of {runs:,} runs each are too many. Keep to {MAX_CASES:,} cases "
            f"and {MAX_RUNS:,} runs in all."
        )
