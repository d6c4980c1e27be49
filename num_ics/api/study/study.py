"""`study`: paired runs over supply levels, allocators and any other parameter."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from coordinator.errors import InputError
from num_ics.api.outcome import is_exact
from num_ics.api.progress import showing
from num_ics.api.repeats import without_repeats
from num_ics.api.resuming import as_begun
from num_ics.api.study import design
from num_ics.api.study.questions import USUAL_SHARE, Levels, Questions, target_of
from num_ics.api.study.runner import Runner
from num_ics.api.study.search import Search
from num_ics.api.study.sizes import sizes_of
from num_ics.engine.allocators.choice import by_name
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.results.cases import Outcomes
from num_ics.results.provenance import Description, files_in
from num_ics.results.publishing import Out, claim, publish, record_of
from num_ics.results.study import Study
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.schema import Scenario
from sites.warnings import warn


@without_repeats()  # each setting reads the scenario's files
def study(
    scenario: Source,
    out: Out = None,
    *,
    runs: int | None = None,
    supply: Levels | Mapping[str, Levels] | None = None,
    compare: str | Allocator | Sequence[str | Allocator] = ("market", "equal", "need"),
    vary: Mapping[str, Iterable[Any]] | None = None,
    precision: float | str | None = None,
    target_loss: float | None = None,
    target_share: float = USUAL_SHARE,
    target_mean: float | None = None,
    unit_cost: float | Mapping[str, float] | None = None,
    seed: int | None = None,
    backend: str | None = None,
    address: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Study:
    """Compare supplies, allocators and other settings over many runs.

    A case is one combination of `supply`, `vary` and `compare`. Every case meets the same
    disasters. [Studies](studies.md) has an example of each question that a study answers.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        runs: The number of runs of each case. With `precision` it is the most that may be made,
            5,000 by default. A search makes 200 by default. Otherwise it is required. A study can
            be resumed with more runs than it had.
        supply: The levels to try: amounts in units per step, or multiples such as "0.5x" of the
            scenario's rates, deliveries and regional supplies. "search" leaves the levels to the
            study. With several resources, give these under each one's name. By default the supply
            is searched if there is a `target_mean` or a `unit_cost`, and is otherwise the
            scenario's own.
        compare: The allocators: any of "market", "equal", "need", "population" and "fixed", and
            `Allocator`s of your own.
        vary: Values to try for other keys of the scenario, as in `{"period": [1, 7]}`. Each key is
            named by its path, as in `Scenario.changed`.
        precision: If given, runs are added until no 95% interval of a mean loss or a difference
            reaches further than this from its estimate. It is a loss, or a share of the mean loss
            such as "5%".
        target_loss: If given, the study finds the least supply with which `target_share` of the
            runs lose at most this much.
        target_share: The share of runs that must keep within `target_loss`.
        target_mean: If given, the study finds the least supply whose mean loss is at most this.
        unit_cost: What one unit of the `supply` column costs for a whole run, in the unit of the
            loss. With several resources, give each cost under its resource's name. If given, the
            study finds the supply with the least loss plus cost.
        seed: A seed in place of the scenario's own.
        backend: Where the runs are made: on "ray", which is the default, or "local" for this
            process. Both give the same numbers.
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
    base, allocators = as_begun(load_seeded(scenario, seed), out, resume), by_name(compare)
    if not allocators:
        raise InputError('`compare` is empty. Name at least one allocator, such as "market".')
    varied, target = design.values_of(vary), target_of(target_loss, target_share, target_mean)
    asked = Questions.of(base, supply, target, unit_cost, precision)
    asked = asked.with_implied_search(base, varied)
    asked.most_runs(runs, is_exact=False)  # refused now, if at all, before the sites are built

    settings = design.settings_of(base, asked, varied, len(allocators))
    cases = design.cases_of(settings, allocators.values())
    exact = all(is_exact(setting.setup) for setting in settings)
    most = asked.most_runs(runs, exact)
    design.check_size(len(cases), most)
    design.check_priced(settings, asked.unit_cost)
    for setting in settings:
        sizes_of(setting.setup)  # which refuses a wrong size now, and not after the first run
    search = Search(settings, list(allocators.values()), asked) if asked.searched else None
    record = _record(base, settings, cases, allocators, asked) | {"runs": most}

    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        listed = [] if search else [case.labels for case in cases]
        is_adaptive = bool(search or asked.precision)
        with (
            showing(progress) as (bar, _),
            Runner(choice, folder, resume, listed, is_adaptive, bar) as runner,
        ):
            for count in asked.precision.looks(most, exact) if asked.precision else [most]:
                cases, answers = search.cases(runner, count) if search else (cases, [])
                trials = runner.outcomes(cases, count)
                if asked.precision and count < most:
                    found = Outcomes([case.labels for case in cases], trials)
                    if asked.precision.is_settled(found, answers):
                        break
        course = runner.keep_course(is_finished=True, answers=answers)
        result = Study.of(runner.trials, record, course)
        for warning in result.warnings:  # some arise only in the runs
            warn(warning)
        publish(result, folder)
    return result


def _record(
    base: Scenario,
    settings: Sequence[design.Setting],
    cases: Sequence[design.Case],
    allocators: Mapping[str, str | Allocator],
    asked: Questions,
) -> dict[str, Any]:
    """`design` holds what a study cannot be resumed without. The questions may change."""
    files, description = dict[str, str](), Description()
    for setting in settings:
        if setting.varied:  # a varied value may name a file that the scenario does not
            files |= files_in(description.of(setting.setup.scenario))
    plan: dict[str, Any] = {"cases": [case.labels for case in cases], "files": files}
    record = record_of(
        "study",
        base,
        allocators,
        [warning for setting in settings for warning in setting.setup.warnings],
        description,
        target=asked.target,
        unit_cost=asked.unit_cost,
        precision=asked.precision and asked.precision._asdict(),
        intervals="skewed",
        in_units=True,
        design=plan | ({"search": asked.searched} if asked.searched else {}),
    )
    is_drawn = any(setting.setup.season for setting in settings)  # as `vary` may make it
    return record | ({"drawn": True} if is_drawn else {})
