"""`run` and `plan`: the rolling horizon, and its first market alone."""

from collections.abc import Sequence
from contextlib import suppress

from coordinator.errors import InputError
from num_ics.api.outcome import comparison
from num_ics.api.periods import History, plan_from, prepare, run_record, with_warnings
from num_ics.api.progress import showing
from num_ics.api.resuming import as_begun, with_earlier_findings
from num_ics.engine import checkpoint
from num_ics.engine.allocators.choice import by_name, check_allocator, name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.engine.state import RunState
from num_ics.results.fires.storage import first_forecasts, read_fires, write_fires
from num_ics.results.folder import Folder
from num_ics.results.kinds import Plan, Run
from num_ics.results.pictures import read_moments, write_moment
from num_ics.results.publishing import Out, claim, publish
from num_ics.results.storage import write_csv, write_part
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.setup import Setup
from sites.settings import Progress


def run(
    scenario: Source,
    out: Out = None,
    *,
    seed: int | None = None,
    allocator: str | Allocator = "market",
    compare: str | Allocator | Sequence[str | Allocator] = (),
    backend: str | None = None,
    address: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Simulate a scenario from its start to its end, sharing the supply anew in every period.

    With `out`, each period is saved as it ends, so that a run which is cut short can be resumed.
    The tables and a report are written there when the run is over.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        seed: A seed in place of the scenario's own.
        allocator: How the supply is shared. It is "market", an `Allocator` of your own, or one of
            the [rules](market.md#other-allocators) "equal", "need", "population" and "fixed".
        compare: Other allocators, such as "equal". The same disaster is played again under each,
            so that the report can [say what was saved](reports.md#what-the-market-saved).
        backend: Where the sites work: on "ray", which is the default, or "local" for this process.
            Both give the same numbers.
        address: The address of an existing Ray [cluster](clusters.md). By default the Ray backend
            starts its own on this machine.
        resume: Whether to go on with the work that is stored in `out`.
        overwrite: Whether to replace a result that is in `out`.
        progress: Whether to show progress on standard error.

    Returns:
        Every period's market, and the losses and counts of every step.

    Raises:
        InputError: If the input is wrong, or `out` holds a result that may not be replaced.
        SiteError: If a site or the cluster fails for good. The finished periods are kept in `out`.
        SolverError: If a numerical solver gives no usable answer.
    """
    choice = BackendChoice.of(backend, address, default="ray")
    setup = prepare(as_begun(load_seeded(scenario, seed), out, resume), allocator)
    rivals = _rivals(compare, allocator, setup)
    record = with_earlier_findings(run_record("run", setup, allocator), out, resume)
    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        state, history = _stored(folder, setup) if folder and resume else (None, History())
        if rivals or state is None or state.step < setup.scenario.steps:
            with showing(progress) as (whole, part), choice.backend(setup) as sites:
                dispatcher = Dispatcher(setup, sites, progress=part)
                horizon = RollingHorizon(dispatcher, allocator)
                try:
                    state = _play_out(horizon, state or horizon.begin(), history, folder, whole)
                    for name, rival in rivals.items():
                        found = comparison(dispatcher, rival, whole)
                        record["compared"] = record.get("compared", {}) | {name: found}
                except Exception:
                    with suppress(OSError):  # a full disk may be what stopped the run
                        so_far = Run(history.ledger.tables(), with_warnings(record, setup))
                        publish(so_far, folder, report=False)
                    raise
        result = history.result(setup, state, record)
        publish(result, folder)
    return result


def plan(
    scenario: Source,
    out: Out = None,
    *,
    seed: int | None = None,
    backend: str | None = None,
    address: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Plan:
    """Say what to send to each site now, and what each site should do first.

    It holds one market on the scenario's present state. That is the first market of `run`.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        seed: A seed in place of the scenario's own.
        backend: "local" for this process, or "ray". Both give the same numbers. The default is
            "local" unless there is an `address`.
        address: The address of an existing Ray [cluster](clusters.md). By default the Ray backend
            starts its own on this machine.
        overwrite: Whether to replace a result that is in `out`.
        progress: Whether to show progress on standard error.

    Returns:
        The market, and each site's orders for the first step.

    Raises:
        InputError: If the input is wrong, or `out` holds a result that may not be replaced.
        SiteError: If a site or the cluster fails for good.
        SolverError: If a numerical solver gives no usable answer.
    """
    choice = BackendChoice.of(backend, address, default="local")
    setup = prepare(load_seeded(scenario, seed), "market")
    record = run_record("plan", setup, "market")
    with claim(out, record, overwrite=overwrite) as folder:
        with showing(progress) as (bar, _), choice.backend(setup) as sites:
            horizon = RollingHorizon(Dispatcher(setup, sites, progress=bar))
            result = plan_from(horizon, horizon.begin(), record)
        publish(result, folder)
    return result


def _rivals(
    compare: str | Allocator | Sequence[str | Allocator], allocator: str | Allocator, setup: Setup
) -> dict[str, str | Allocator]:
    """The allocators to compare with, by name, once they have been checked."""
    rivals = by_name(compare)
    if (own := name_of(allocator)) in rivals:
        raise InputError(f'`compare` has the run\'s own allocator, "{own}". List only others.')
    for rival in rivals.values():
        check_allocator(rival, setup)
    return rivals


def _stored(folder: Folder, setup: Setup) -> tuple[RunState | None, History]:
    """The state after the last finished period, if there is one, and the periods up to it."""
    state, ledger = checkpoint.load(folder, setup)
    history = History(ledger, moments=read_moments(folder))
    for period in range(ledger.periods):
        history.first_forecasts |= read_fires(folder, first_forecasts(period))
    return state, history


def _play_out(
    horizon: RollingHorizon, state: RunState, history: History, folder: Folder | None, bar: Progress
) -> RunState:
    """Advance to the last step. Each period is added to the history, and saved, as it finishes."""
    steps = horizon.setup.scenario.steps
    if folder:
        write_csv(folder, "allocations", history.ledger.tables()["allocations"])
    while state.step < steps:
        bar("Steps", state.step, steps)
        period = history.ledger.periods
        state, tables, forecasts, moments = history.play(horizon, state)
        if folder:
            write_part(folder, period, tables)
            if forecasts:
                write_fires(folder, forecasts, first_forecasts(period))
            for step, pictures in moments.items():
                write_moment(folder, step, pictures)
            folder.add_warnings(horizon.setup.warnings)
            checkpoint.save(folder, state, period + 1)
            write_csv(folder, "allocations", tables["allocations"], append=True)
    return state
