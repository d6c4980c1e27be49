"""`study`: paired runs over supply levels, allocators and any other parameter."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import product
from math import prod
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.errors import InputError, SiteError, suggest
from num_ics.api.progress import showing
from num_ics.engine.allocators.choice import check_allocator, name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend import Local
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.results.provenance import Description, describe, files_in
from num_ics.results.publishing import Out, claim, publish, record_of
from num_ics.results.storage import Trial, read_trials, write_trial
from num_ics.results.study import Study
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.calendar import in_words, iso, plain_moment
from sites.limits import MAX_CASES, MAX_RUNS

Levels = Iterable[float]


def study(
    scenario: Source,
    out: Out = None,
    *,
    runs: int,
    supply: Levels | Mapping[str, Levels] | None = None,
    compare: str | Allocator | Sequence[str | Allocator] = ("market", "equal", "need"),
    vary: Mapping[str, Iterable[Any]] | None = None,
    target_loss: float | None = None,
    target_share: float = 0.9,
    seed: int | None = None,
    backend: str | None = None,
    address: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Study:
    """Run every combination of `supply`, `vary` and `compare` on the same `runs` disasters.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        runs: The number of runs of each case. A study can be resumed with more runs than it had.
        supply: The levels to try, in units per step. With several resources, give a list under each
            one's name. By default only the scenario's own supply is tried.
        compare: The allocators: any of "market", "equal", "need", "population" and "fixed", and
            `Allocator`s of your own.
        vary: A list of values under each path, in the paths of `Scenario.changed`. By default
            nothing else is varied.
        target_loss: If given, the findings name the least supply that keeps a run's loss within it.
        target_share: The share of runs that must keep within `target_loss`.
        seed: A seed in place of the scenario's own.
        backend: "ray", the default, or "local" for this process. Both give the same numbers.
        address: The address of an existing Ray [cluster](clusters.md). By default the Ray backend
            starts its own on this machine.
        resume: Whether to go on with the work that is stored in `out`.
        overwrite: Whether to replace a result that is in `out`.
        progress: Whether to show progress on standard error.

    Returns:
        The loss of every run, with summaries and paired comparisons.

    Raises:
        InputError: If the input is wrong, or `out` holds a result that may not be replaced.
        SiteError: If a site or the cluster fails for good. The finished runs are kept in `out`.
        SolverError: If a numerical solver gives no usable answer.
    """
    choice = BackendChoice.of(backend, address, default="ray")
    base = load_seeded(scenario, seed)
    allocators = _allocators(
        [compare] if isinstance(compare, str) or callable(compare) else compare
    )
    levels = _levels(base, supply)
    factors = {f"resources.{name}.supply": amounts for name, amounts in levels.items()}
    varied = _values(vary or {}, factors)
    for path, values in list(varied.items()):
        if _is_supply(path) and all(isinstance(value, int | float) for value in values):
            factors[path] = sorted(varied.pop(path))  # the same as giving them under `supply`
    factors |= varied
    _check_size(prod(map(len, factors.values())) * len(allocators), runs)
    Study.check_target(target_loss, target_share)

    cases, rows, files, description = [], [], dict[str, str](), Description()
    for changes, setup in _setups(base, factors):
        if varied:  # a varied value may name a file that the scenario does not
            files |= files_in(description.of(setup.scenario))
        for name, allocator in allocators.items():
            check_allocator(allocator, setup)
            cases.append((setup, allocator))
            rows.append(_labels(setup.scenario, changes, varied) | {"allocator": name})
    record = record_of(
        "study",
        base,
        allocators,
        [warning for setup, _ in cases for warning in setup.warnings],
        description,
        runs=int(runs),
        target=None
        if target_loss is None
        else {"loss": float(target_loss), "share": float(target_share)},
        design={"cases": rows, "files": files},
    )

    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        trials = read_trials(folder) if folder and resume else {}
        # Run by run, so that a study which is cut short still has whole pairs.
        jobs = [
            (case, n) for n in range(runs) for case in range(len(cases)) if (case, n) not in trials
        ]
        with showing(progress) as (bar, _):
            total = runs * len(cases)
            finished = _perform(_Trials(cases), jobs, choice) if jobs else ()
            bar("Runs", total - len(jobs), total)
            for done, (job, trial) in enumerate(finished, total - len(jobs) + 1):
                trials[job] = trial
                if folder:
                    write_trial(folder, job, trial)
                bar("Runs", done, total)
        result = Study.of(trials, record)
        publish(result, folder)
    return result


@dataclass(frozen=True)
class _Trials:
    cases: list[tuple[Setup, str | Allocator]]

    def __call__(self, job: tuple[int, int]) -> Trial:
        """One run of one case. Its random keys hold the run's number, and nothing of the case."""
        (setup, allocator), run = self.cases[job[0]], job[1]
        horizon = RollingHorizon(Dispatcher(setup, Local(setup), run), allocator)
        losses, stale = np.zeros(len(setup.sites)), 0
        try:
            state = horizon.begin()
            while state.step < setup.scenario.steps:
                state, period = horizon.advance(state)
                stale += len(period.decision.stale)
                for site, outcome in period.outcomes.items():
                    losses[site] += sum(outcome.losses)
        except SiteError as error:
            raise SiteError(f"in run {run} with {name_of(allocator)}, {error}") from error.__cause__
        return Trial(dict(zip(setup.sites, losses.tolist(), strict=True)), stale)


def _perform(
    work: _Trials, jobs: list[tuple[int, int]], choice: BackendChoice
) -> Iterator[tuple[tuple[int, int], Trial]]:
    first = work.cases[0][0]
    first.warm_up()  # or on first use, every worker would compile the same kernels
    with choice.enter():
        if not choice.on_ray:
            yield from zip(jobs, map(work, jobs), strict=True)
            return
        from num_ics.cluster.tasks import fan_out

        # A run's sites take turns in one worker, which so needs the most that any one asks for.
        asked = (item for site in first.scenario.sites for item in site.requires.items())
        yield from fan_out(work, jobs, dict(sorted(asked)), first.scenario)


def _setups(
    base: Scenario, factors: Mapping[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], Setup]]:
    """Each combination of the factors. Sites are built again only if more than a supply changes."""
    built: dict[tuple[int, ...], Setup] = {}
    for picks in product(*(range(len(values)) for values in factors.values())):
        chosen = dict(zip(factors, picks, strict=True))
        changes = {path: factors[path][pick] for path, pick in chosen.items()}
        variant = tuple(pick for path, pick in chosen.items() if not _is_supply(path))
        agents = built[variant].agents if variant in built else ()
        built[variant] = Setup(base.changed(changes), agents)
        yield changes, built[variant]


def _is_supply(path: str) -> bool:
    return path.startswith("resources.") and path.endswith(".supply")


def _labels(scenario: Scenario, changes: Mapping[str, Any], vary: Iterable[str]) -> dict[str, Any]:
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


def _allocators(compare: Sequence[str | Allocator]) -> dict[str, str | Allocator]:
    named = {name_of(allocator): allocator for allocator in compare}
    if not named or len(named) < len(compare):
        raise InputError("`compare` is empty or has one name twice. List each allocator once.")
    return named


def _levels(base: Scenario, supply: Levels | Mapping[str, Levels] | None) -> dict[str, list[float]]:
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


def _values(vary: Mapping[str, Iterable[Any]], taken: Mapping[str, Any]) -> dict[str, list[Any]]:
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


def _check_size(cases: int, runs: int) -> None:
    if not isinstance(runs, Integral) or runs < 1:
        raise InputError(f"a study cannot have {runs!r} runs. Give a whole number, 1 or more.")
    if cases > MAX_CASES or cases * runs > MAX_RUNS:
        raise InputError(
            f"{cases:,} cases of {runs:,} runs each are too many. Keep to {MAX_CASES:,} cases "
            f"and {MAX_RUNS:,} runs in all."
        )
