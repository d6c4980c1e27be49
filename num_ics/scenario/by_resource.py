"""Keys that take a number, or a table by resource."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, at, suggest
from num_ics.scenario.schema import Scenario


def each_resource(key: str, given: Any, resources: Sequence[str], default: Any) -> list[Any]:
    """A value for each resource, from a table by resource or, where there is one, a bare number."""
    if not isinstance(given, Mapping):
        if len(resources) > 1:
            raise InputError(
                f"key `{key}`: name the resource, as in {{ {resources[0]} = {given:g} }}."
            )
        return [given]
    for name in given:
        if name not in resources:
            raise InputError(
                f'key `{key}`: "{name}" is not a resource here. {suggest(name, resources)}'
            )
    return [given.get(name, default) for name in resources]


def for_all(given: Any, resources: Iterable[str]) -> Mapping[str, Any]:
    """A table by resource, for a key whose bare number holds for every resource."""
    return given if isinstance(given, Mapping) else dict.fromkeys(resources, given)


def amounts_of(
    scenario: Scenario, key: str, given: Any, resources: Sequence[str], default: float
) -> Floats:
    """As `each_resource`, for amounts, which must be whole where the resource is."""
    amounts = each_resource(key, given, resources, default)
    with at(f"key `{key}`"):
        for amount, resource in zip(amounts, resources, strict=True):
            check_whole(scenario, resource, [amount])
    return np.array(amounts)


def check_whole(scenario: Scenario, resource: str, amounts: Iterable[float]) -> None:
    for amount in amounts if scenario.resources[resource].whole else ():
        if amount % 1 > 0:
            raise InputError(f"{resource} come in whole units. Give a whole number, not {amount}.")
