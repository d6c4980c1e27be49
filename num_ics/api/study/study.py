"""`study`: paired runs over supply levels, allocators and any other parameter."""

from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

from num_ics.api.progress import showing
from num_ics.api.study import design
from num_ics.api.study.design import Levels
from num_ics.api.study.trials import Trials, perform
from num_ics.engine.allocators.choice import check_allocator
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.results.provenance import Description, files_in
from num_ics.results.publishing import Out, claim, publish, record_of
from num_ics.results.storage import read_trials, write_trial
from num_ics.results.study import Study
from num_ics.scenario.loading import Source, load_seeded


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
    allocators = design.by_name(
        [compare] if isinstance(compare, str) or callable(compare) else compare
    )
    levels = design.levels_of(base, supply)
    factors = {f"resources.{name}.supply": amounts for name, amounts in levels.items()}
    varied = design.values_of(vary or {}, factors)
    for path, values in list(varied.items()):
        if design.is_supply(path) and all(isinstance(value, int | float) for value in values):
            factors[path] = sorted(varied.pop(path))  # the same as giving them under `supply`
    factors |= varied
    design.check_size(prod(map(len, factors.values())) * len(allocators), runs)
    Study.check_target(target_loss, target_share)

    cases, rows, files, description = [], [], dict[str, str](), Description()
    for changes, setup in design.setups(base, factors):
        if varied:  # a varied value may name a file that the scenario does not
            files |= files_in(description.of(setup.scenario))
        for name, allocator in allocators.items():
            check_allocator(allocator, setup)
            cases.append((setup, allocator))
            rows.append(design.labels_of(setup.scenario, changes, varied) | {"allocator": name})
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
    record |= {"drawn": True} if any(setup.season for setup, _ in cases) else {}  # as `vary` may

    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        trials = read_trials(folder) if folder and resume else {}
        # Run by run, so that a study which is cut short still has whole pairs.
        jobs = [
            (case, n) for n in range(runs) for case in range(len(cases)) if (case, n) not in trials
        ]
        with showing(progress) as (bar, _):
            total = runs * len(cases)
            finished = perform(Trials(cases), jobs, choice) if jobs else ()
            bar("Runs", total - len(jobs), total)
            for done, (job, trial) in enumerate(finished, total - len(jobs) + 1):
                trials[job] = trial
                if folder:
                    write_trial(folder, job, trial)
                bar("Runs", done, total)
        result = Study.of(trials, record)
        publish(result, folder)
    return result
