"""The cases of a study: each combination of supply, varied values and allocator."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import combinations, product
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from coordinator.errors import InputError, suggest
from num_ics.api.study.questions import Multiple, Questions, as_list, is_supply
from num_ics.engine.allocators.choice import check_allocator, name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.results.cases import Labels, column_of
from num_ics.results.provenance import describe
from num_ics.scenario.multiples import amount_of, is_one_number, multiplied
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.calendar import in_words, iso, plain_moment
from sites.limits import MAX_CASES, MAX_RUNS

Factor = tuple[str, list[Any]]  # a path, and the values to try there


class Case(NamedTuple):
    setup: Setup
    allocator: str | Allocator
    labels: Labels  # its columns in the tables


@dataclass(frozen=True)
class Setting:
    """All of a case but its allocator."""

    setup: Setup
    times: Mapping[str, float]  # by resource, for those whose supply is a multiple
    varied: Labels  # by path

    @property
    def labels(self) -> Labels:
        """A supply that changes, or is delivered, is left blank unless it is a multiple."""
        resources = self.setup.scenario.resources
        labels: Labels = {}
        for name, resource in resources.items():
            amount = None
            if name in self.times:
                amount = amount_of(self.setup, name)
            elif isinstance(resource.supply, Real):
                amount = float(resource.supply)
            labels[column_of("supply", name, resources)] = amount
        scales = {column_of("scale", name, resources): times for name, times in self.times.items()}
        return labels | scales | self.varied

    def case(self, allocator: str | Allocator) -> Case:
        return Case(self.setup, allocator, self.labels | {"allocator": name_of(allocator)})

    def with_supply(self, name: str, level: float) -> "Setting":
        """This setting, which must have the scenario's own supply, at another level of it.

        The level is a multiple if the resource is in `times`, and otherwise an amount per step.
        """
        scenario, times = self.setup.scenario, self.times
        if name in times:
            scenario, times = multiplied(scenario, name, level), {**times, name: level}
        else:
            scenario = scenario.changed({f"resources.{name}.supply": level})
        return Setting(Setup(scenario, self.setup), times, self.varied)


def settings_of(
    base: Scenario, asked: Questions, vary: Mapping[str, list[Any]], allocators: int
) -> list[Setting]:
    """In the order of the tables. A resource that is searched has the scenario's own supply."""
    factors: list[Factor] = [(f"resources.{n}.supply", z) for n, z in asked.levels.items()]
    varied = dict(vary)
    for path, values in vary.items():
        _check_resource(path, base)
        _check_values(path, values, asked)
        if _are_levels(path, values):  # the same as giving them under `supply`
            factors.append((path, sorted(varied.pop(path))))
    factors += varied.items()
    check_size(prod(len(values) for _, values in factors) * allocators, 1)
    settings = list(_combinations(base, factors, varied))
    _check_distinct(settings)
    settings[0].setup.warnings += _overridden(varied)
    name = asked.searched
    if name and not all(is_one_number(each.setup.scenario, name) for each in settings):
        return [Setting(each.setup, {**each.times, name: 1.0}, each.varied) for each in settings]
    return settings


def cases_of(settings: Iterable[Setting], allocators: Iterable[str | Allocator]) -> list[Case]:
    cases = [setting.case(allocator) for setting, allocator in product(settings, allocators)]
    for case in cases:
        check_allocator(case.allocator, case.setup)
    return cases


def values_of(vary: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    return {path: as_list(given) for path, given in (vary or {}).items()}


def check_size(cases: int, runs: int) -> None:
    if cases > MAX_CASES or cases * runs > MAX_RUNS:
        each = f" of {runs:,} runs each" if runs > 1 else ""
        raise InputError(
            f"{cases:,} cases{each} are too many. Keep to {MAX_CASES:,} cases and {MAX_RUNS:,} "
            "runs in all."
        )


def check_priced(settings: Iterable[Setting], unit_cost: Iterable[str]) -> None:
    for setting, name in product(settings, unit_cost):
        if setting.labels[column_of("supply", name, setting.setup.resources)] is None:
            raise InputError(
                f"the supply of {name} is no single number, so it cannot be given a cost as it is. "
                f"Give it as multiples, such as --supply {name}=1x."
            )


def _combinations(
    base: Scenario, factors: Sequence[Factor], varied: Iterable[str]
) -> Iterator[Setting]:
    """Sites are built again only if more than a supply changes."""
    built: dict[tuple[int, ...], Setup] = {}
    for picks in product(*(range(len(values)) for _, values in factors)):
        chosen = [(path, n, values[n]) for (path, values), n in zip(factors, picks, strict=True)]
        chosen.sort(key=lambda each: is_supply(each[0]))  # or a varied table would undo a level
        changes = {path: value for path, _, value in chosen if not isinstance(value, Multiple)}
        times = {_resource(path): z.times for path, _, z in chosen if isinstance(z, Multiple)}
        variant = tuple(pick for path, pick, _ in chosen if not is_supply(path))
        scenario, warnings = base.changed(changes), []
        if times:  # so that a fault in the supply as it is stated is named as such
            built[variant] = Setup(scenario, built.get(variant))
            warnings = built[variant].warnings
        for name, factor in times.items():
            scenario = multiplied(scenario, name, factor)
        setup = built[variant] = Setup(scenario, built.get(variant))
        setup.warnings += warnings
        setup.check_draws()
        yield Setting(setup, times, {path: _label(changes[path]) for path in varied})


def _are_levels(path: str, values: list[Any]) -> bool:
    return is_supply(path) and all(isinstance(value, int | float) for value in values)


def _check_values(path: str, values: list[Any], asked: Questions) -> None:
    given = asked.levels.get(_resource(path), ()) if is_supply(path) else ()
    is_asked = bool(given) or path == f"resources.{asked.searched}.supply"
    # Schedules that are varied can still be multiplied, or searched among their multiples.
    can_combine = not _are_levels(path, values) and all(isinstance(z, Multiple) for z in given)
    has_repeats = len({repr(_label(value)) for value in values}) < len(values)
    if (is_asked and not can_combine) or has_repeats or not values:
        raise InputError(f"`{path}` is varied twice, or not at all. List each value once.")


def _check_resource(path: str, base: Scenario) -> None:
    """A key under any other name would add a resource that no site uses."""
    table, _, rest = path.partition(".")
    is_known = any(f"{rest}.".startswith(f"{name}.") for name in base.resources)
    if table == "resources" and "." in rest and not is_known:
        name = rest.partition(".")[0]
        raise InputError(
            f'`{path}` cannot be varied, as no resource is named "{name}". '
            f"{suggest(name, base.resources)}"
        )


def _overridden(paths: Iterable[str]) -> list[str]:
    """Warnings of the paths that a later one sets again, since they are applied in turn."""

    def covers(later: str, earlier: str) -> bool:
        wide, narrow = later.split("."), earlier.split(".")
        pairs = zip(wide, narrow, strict=False)
        return len(wide) <= len(narrow) and all(part in ("*", own) for part, own in pairs)

    return [
        f"Varying `{earlier}` has no effect, because `{later}` is set after it. Swap the two."
        for earlier, later in combinations(paths, 2)
        if covers(later, earlier)
    ]


def _check_distinct(settings: Iterable[Setting]) -> None:
    """Two multiples may round to the same whole units, between which a unit has no value."""
    seen: dict[str, Mapping[str, float]] = {}
    for setting in (each for each in settings if each.times):
        amounts = [v for key, v in setting.labels.items() if key.partition(".")[0] != "scale"]
        earlier = seen.setdefault(repr(amounts), setting.times)
        for name, times in setting.times.items():
            if times != earlier[name]:
                raise InputError(
                    f"{earlier[name]:g}x and {times:g}x both come to "
                    f"{amount_of(setting.setup, name):g} {name}. Give multiples that are further "
                    "apart, of a supply above 0."
                )


def _resource(path: str) -> str:
    return path.removeprefix("resources.").removesuffix(".supply")


def _label(value: Any) -> Any:
    """A varied value as it stands in a cell of the tables."""
    if when := plain_moment(value):
        return iso(when)
    if isinstance(value, timedelta):
        return in_words(value)
    plain = str(value) if isinstance(value, Path) else describe(value)
    return json.dumps(plain) if isinstance(plain, list | dict) or plain is None else plain
