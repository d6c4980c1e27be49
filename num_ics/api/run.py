"""`run` and `plan`: the rolling horizon, and its first market alone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

from num_ics.api.progress import showing
from num_ics.api.resuming import as_begun
from num_ics.engine import checkpoint, fires
from num_ics.engine.allocators.choice import check_allocator, name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import Period, RollingHorizon
from num_ics.engine.state import RunState
from num_ics.market.explanation import explain
from num_ics.results.fires.storage import first_forecasts, read_fires, write_fires
from num_ics.results.folder import Folder
from num_ics.results.kinds import Plan, Run
from num_ics.results.publishing import Out, claim, publish, record_of
from num_ics.results.recording import market_tables, period_tables
from num_ics.results.storage import orders_table, write_csv, write_part
from num_ics.results.tables import Ledger, Tables, table
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.setup import Setup
from sites.fire_map import FireMap
from sites.settings import Progress
from sites.simulation import Picture

_MOST_PICTURES = 24


def run(
    scenario: Source,
    out: Out = None,
    *,
    seed: int | None = None,
    allocator: str | Allocator = "market",
    backend: str | None = None,
    address: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Share the supply period by period, while the sites act on the ground.

    With `out`, each period is saved as it ends, and the tables and a report when the run does.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        seed: A seed in place of the scenario's own.
        allocator: "market", one of the [rules](market.md#other-allocators) "equal", "need",
            "population" and "fixed", or an `Allocator` of your own.
        backend: "ray", the default, or "local" for this process. Both give the same numbers.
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
    setup = prepare(as_begun(load_seeded(scenario, seed), out, resume), None, allocator)
    record = run_record("run", setup, allocator)
    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        state, ledger = checkpoint.load(folder if resume else None, setup)
        first: dict[str, FireMap] = {}
        for period in range(ledger.periods):
            first |= read_fires(folder, first_forecasts(period)) if folder else {}
        if state is None or state.step < setup.scenario.steps:
            with showing(progress) as (whole, part), choice.backend(setup) as sites:
                horizon = RollingHorizon(Dispatcher(setup, sites, progress=part), allocator)
                try:
                    state = _roll(horizon, state or horizon.begin(), ledger, first, folder, whole)
                except Exception:
                    with suppress(OSError):  # a full disk may be what stopped the run
                        publish(Run(ledger.tables(), record), folder, report=False)
                    raise
        tables = ledger.tables()
        result = Run(
            tables, record, pictures_of(setup, state, tables), fires.so_far(setup, state, first)
        )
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
    """One market from the present state: who gets what, and what each site does first.

    It is the first market of `run`.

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
    setup = prepare(scenario, seed, "market")
    record = run_record("plan", setup, "market")
    with claim(out, record, overwrite=overwrite) as folder:
        with showing(progress) as (bar, _), choice.backend(setup) as sites:
            horizon = RollingHorizon(Dispatcher(setup, sites, progress=bar))
            result = plan_from(horizon, horizon.begin(), record)
        publish(result, folder)
    return result


def prepare(scenario: Source, seed: int | None, allocator: str | Allocator) -> Setup:
    setup = Setup(load_seeded(scenario, seed))
    check_allocator(allocator, setup)
    return setup.of_run(0)


def run_record(kind: str, setup: Setup, allocator: str | Allocator) -> dict[str, Any]:
    name = name_of(allocator)
    record = record_of(kind, setup.stated, {name: allocator}, setup.warnings, allocator=name)
    known = setup.known(0 if kind == "plan" else setup.scenario.steps)
    mapped = [setup.sites[site] for site in fires.mapped_sites(setup) if known[site]]
    return record | {"fires": mapped} if mapped else record


def plan_from(horizon: RollingHorizon, state: RunState, record: Mapping[str, Any]) -> Plan:
    setup, (state, decision) = horizon.setup, horizon.decide(state)
    working = horizon.first_step(state, decision)
    answers = horizon.orders(state, working[0])
    sites = {setup.sites[site]: orders for site, orders in answers.items()}
    explanation = explain(decision, redraw_seed=setup.scenario.seed)
    tables = market_tables(decision, explanation, horizon.movements(state, decision))
    tables = as_known(tables, setup, state.step, since=0)
    tables["orders"] = orders_table(sites)

    # The ground as it is now, marked where resources will be at work once the orders are followed.
    pictures = pictures_of(setup, state, tables)
    drawn = [site for site in answers if setup.sites[site] in pictures]
    for site, outcome in horizon.act(state, working, drawn).items():
        agent = setup.agents[site]
        if after := agent.picture(outcome.state):
            pictures[agent.name] = replace(pictures[agent.name], marks=after.marks)
    maps = fires.present(setup, state, horizon.forecasts(state, decision))
    return Plan(tables, record, sites, pictures, maps)


def tables_of(period: Period, setup: Setup) -> Tables:
    tables, step = period_tables(*period, explain(period.decision)), period.decision.step
    return as_known(tables, setup, step, since=step)


def as_known(tables: Tables, setup: Setup, step: int, since: int) -> Tables:
    """With the draws of sites that opened from `since` to `step`, and no incident that is ahead."""
    if not (setup.draws or setup.has_templates):
        return tables
    known = list(compress(setup.sites, setup.known(step)))
    for name in ("allocations", "transit"):  # the others have only sites that are or were open
        tables[name] = tables[name][tables[name]["site"].isin(known)].reset_index(drop=True)
    return tables | {"draws": table("draws", (d for d in setup.draws if since <= d.step <= step))}


def pictures_of(setup: Setup, state: RunState, tables: Tables) -> dict[str, Picture]:
    """The ground of the sites that lost most or, before any loss, of those that gain most."""
    source, column = ("losses", "loss") if len(tables["losses"]) else ("explanations", "gain")
    totals = tables[source].groupby("site", sort=False)[column].sum()
    leading = totals.nlargest(_MOST_PICTURES).index
    pictures = {
        setup.sites[site]: setup.agents[site].picture(state)
        for site, state in sorted(state.sites.items())
        if setup.sites[site] in leading
    }
    return {name: picture for name, picture in pictures.items() if picture is not None}


def _roll(
    horizon: RollingHorizon,
    state: RunState,
    ledger: Ledger,
    first: dict[str, FireMap],
    folder: Folder | None,
    bar: Progress,
) -> RunState:
    """Advance to the end. Each period is added to the ledger, and saved, as it finishes.

    `first` gains each fire's forecast at its first market.
    """
    steps = horizon.setup.scenario.steps
    if folder:
        write_csv(folder, "allocations", ledger.tables()["allocations"])
    while state.step < steps:
        bar("Steps", state.step, steps)
        state, decision = horizon.decide(state)
        first |= (opened := horizon.forecasts(state, decision, first))
        state, period = horizon.follow(state, decision)
        tables = tables_of(period, horizon.setup)
        ledger.add(tables)
        if folder:
            write_part(folder, ledger.periods - 1, tables)
            if opened:
                write_fires(folder, opened, first_forecasts(ledger.periods - 1))
            checkpoint.save(folder, state, ledger.periods)
            write_csv(folder, "allocations", tables["allocations"], append=True)
    return state
