"""Ways to share the supply without a market, to compare it with: three rules, and one's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from num_ics.market.terms import Terms

NAMES = ("market", "equal", "need", "fixed")


@dataclass(frozen=True)
class Situation:
    """What an allocator is told at the start of a period."""

    step: int
    supply: dict[str, float]
    """The coordinator's supply of each resource."""
    sites: pd.DataFrame
    """A row for each open site and its resource: site, resource, need, floor, cap, held."""
    samples: Callable[[], pd.DataFrame]
    """Runs the sites' look-ahead, which happens only if this is called, and gives the samples."""


class Allocator(Protocol):
    """Any function from a `Situation` to {site: {resource: amount}}. What is left out is zero."""

    def __call__(self, situation: Situation, /) -> Mapping[str, Mapping[str, float]]: ...


def name_of(allocator: str | Allocator) -> str:
    if callable(allocator):
        return str(getattr(allocator, "__name__", type(allocator).__name__))
    if allocator not in NAMES:
        raise InputError(f'there is no allocator "{allocator}". {suggest(allocator, NAMES)}')
    return allocator


def checked(terms: Terms, award: Mapping[str, Mapping[str, float]]) -> Floats:
    """A user's award as (sites, resources), if it keeps every limit."""
    if not isinstance(award, Mapping) or not all(isinstance(v, Mapping) for v in award.values()):
        raise InputError("it should return {site: {resource: amount}}.")
    amounts, rows = np.zeros_like(terms.floors), {name: i for i, name in enumerate(terms.sites)}
    for site, bundle in award.items():
        for resource, amount in bundle.items():
            for name, known in ((site, rows), (resource, terms.resources)):
                if name not in known:
                    raise InputError(f'"{name}" is not in the scenario. {suggest(name, known)}')
            value = float(amount) if isinstance(amount, Real) else np.nan
            amounts[rows[site], terms.resources.index(resource)] = value

    allowed = (terms.floors <= amounts) & (amounts <= terms.caps) & np.isfinite(amounts)
    for row, r in np.argwhere(~allowed | (terms.whole & (amounts != np.floor(amounts)))):
        raise InputError(
            f'it gave "{terms.sites[row]}" {amounts[row, r]:g} {terms.resources[r]}. Give a '
            f"{'whole ' if terms.whole[r] else ''}number from {terms.floors[row, r]:g} "
            f"to {terms.caps[row, r]:g}."
        )
    if shortfall := terms.top.shortfall(amounts, terms.resources):
        raise InputError(f"it gave out {shortfall}. Keep within the supply.")
    return amounts
