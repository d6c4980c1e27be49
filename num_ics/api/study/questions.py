"""What a study is asked, read from its arguments and checked before any work."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from coordinator.errors import InputError, check_name
from num_ics.results.precision import Precision
from num_ics.results.study import Study
from num_ics.scenario.schema import Scenario
from sites.settings import native

Levels = Iterable[float | str] | str
SEARCH = "search"
USUAL_SHARE = 0.9  # of the runs, that must keep within a target
_SEARCH_RUNS, _MOST_RUNS = 200, 5000  # by default: in a search, and on the way to a precision


class Multiple(NamedTuple):
    """A supply level that is so many times the scenario's own."""

    times: float


class Questions(NamedTuple):
    levels: dict[str, list[float] | list[Multiple]]  # by resource, rising
    searched: str | None  # the resource whose levels are left to the study
    target: dict[str, Any] | None  # the arguments of `Study.least_supply`
    unit_cost: dict[str, float]
    precision: Precision | None

    @classmethod
    def of(
        cls,
        base: Scenario,
        supply: Levels | Mapping[str, Levels] | None,
        target: dict[str, Any] | None,
        unit_cost: float | Mapping[str, float] | None,
        precision: float | str | None,
    ) -> "Questions":
        given = _by_resource(base, supply, "supply levels are")
        searched = [name for name, levels in given.items() if _asks_for_search(levels)]
        levels = {n: _levels(base, n, each) for n, each in given.items() if n not in searched}
        costs = _costs(_by_resource(base, unit_cost, "unit cost is"))
        if len(searched) > 1:
            raise InputError(
                f"a search is along one resource, not {' and '.join(searched)}. Give levels for "
                "the others."
            )
        if searched and not (target or costs):
            raise InputError("a search needs something to find. Give a target or a unit cost.")
        if searched and not target and searched[0] not in costs:
            raise InputError(f"the best supply of {searched[0]} needs its unit cost. Add it.")
        return cls(levels, next(iter(searched), None), target, costs, Precision.of(precision))

    def with_implied_search(self, base: Scenario, varied: Iterable[str]) -> "Questions":
        """A mean to meet or a cost, with no levels to choose from, can only ask for a search."""
        has_levels = self.levels or any(map(is_supply, varied))
        asks = self.unit_cost or (self.target and self.target["share"] is None)
        if has_levels or self.searched or not asks:
            return self
        names = list(self.unit_cost or base.resources)
        if len(names) > 1:
            raise InputError(
                f"the supply of any of {', '.join(names)} could be searched. Say which, as in "
                f"--supply {names[0]}={SEARCH}, or give levels."
            )
        return self._replace(searched=names[0])

    def most_runs(self, runs: int | None, is_exact: bool) -> int:
        """The runs of each case, or their cap. `is_exact` says that nothing is left to chance."""
        if runs is None and self.precision:
            return _MOST_RUNS
        if runs is None and self.searched:
            return 2 if is_exact else _SEARCH_RUNS
        if runs is None:
            raise InputError("say how long to go on: give a number of `runs`, or a `precision`.")
        if not isinstance(runs, Integral) or runs < 1:
            raise InputError(f"a study cannot have {runs!r} runs. Give a whole number, 1 or more.")
        return int(runs)


def target_of(loss: float | None, share: float, mean: float | None) -> dict[str, Any] | None:
    """The arguments of `Study.least_supply` for the target, if there is one."""
    Study.check_target(loss, share)
    Study.check_target(mean, None)
    if loss is not None and mean is not None:
        raise InputError("a study has one target. Give `target_loss` or `target_mean`, not both.")
    if mean is not None and share != USUAL_SHARE:
        raise InputError(
            "`target_share` is the share of runs that must keep within `target_loss`, and a mean "
            "has none. Leave it out, or give `target_loss` in place of `target_mean`."
        )
    if mean is not None:
        return {"loss": float(mean), "share": None}
    return None if loss is None else {"loss": float(loss), "share": float(share)}


def is_supply(path: str) -> bool:
    return path.startswith("resources.") and path.endswith(".supply")


def as_list(given: Any) -> list[Any]:
    """One value or many, as a list of Python's own types."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = given if is_many else [given]
    return [native(value) for value in values]


def _by_resource(base: Scenario, given: Any, subject: str) -> dict[str, list[Any]]:
    """An argument's values under each resource. `subject` names it in messages, with its verb."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(base.resources) > 1:
            raise InputError(
                f"the scenario has several resources: {', '.join(base.resources)}. "
                f"Say which one the {subject} for, as NAME=VALUE."
            )
        given = {next(iter(base.resources)): given}
    if not given:
        raise InputError(f"the {subject} for no resource. Name one, or leave the argument out.")
    for name in given:
        check_name("resource", name, base.resources)
    return {name: as_list(values) for name, values in given.items()}


def _asks_for_search(levels: list[Any]) -> bool:
    return len(levels) == 1 and isinstance(levels[0], str) and levels[0] == SEARCH


def _levels(base: Scenario, name: str, given: list[Any]) -> list[float] | list[Multiple]:
    multiples = [z.strip()[:-1] for z in given if isinstance(z, str) and _is_multiple(z)]
    if 0 < len(multiples) < len(given):
        raise InputError(
            f"the supply levels {given} mix amounts and multiples. Give all in one way."
        )
    try:
        levels = sorted({float(z) for z in multiples or given})
    except (TypeError, ValueError):
        levels = []
    if not levels or (multiples and not all(0 <= z < np.inf for z in levels)):
        raise InputError(
            f"the supply levels {given} are not lists of numbers. Give amounts such as 2,4,6, "
            f"multiples such as 0.5x,1x,2x, or the word {SEARCH}."
        )
    if multiples:
        return [Multiple(z) for z in levels]
    if base.resources[name].deliveries is not None:
        raise InputError(
            f"{name} come as `deliveries`, so they have no supply per step to set. Give multiples "
            f"such as 0.5x,1x,2x, or vary `resources.{name}.deliveries`."
        )
    return levels


def _is_multiple(level: str) -> bool:
    return level.strip().endswith(("x", "X", "×"))


def _costs(given: Mapping[str, list[Any]]) -> dict[str, float]:
    for name, costs in given.items():
        if len(costs) != 1 or not isinstance(costs[0], Real) or not 0 < float(costs[0]) < np.inf:
            raise InputError(
                f"{', '.join(map(repr, costs))} is no unit cost for {name}. Give one number above "
                "0, in the unit of the loss."
            )
    return {name: float(costs[0]) for name, costs in given.items()}
