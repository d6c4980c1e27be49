"""`run` and `plan`: the rolling horizon, and its first market alone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from num_ics.engine import checkpoint
from num_ics.engine.horizon import Horizon, Position
from num_ics.engine.venue import Venue
from num_ics.market.allocators import Allocator, name_of
from num_ics.progress import showing
from num_ics.publishing import Out, claim, publish, record_of
from num_ics.results.folder import Folder
from num_ics.results.kinds import Plan, Run
from num_ics.results.recording import market_tables, period_tables
from num_ics.results.storage import orders_table, read_ledger, write_csv, write_part
from num_ics.results.tables import Ledger, Tables
from num_ics.scenario.layout import Layout
from num_ics.scenario.loading import Source, load_seeded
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
    `backend` is "ray", the default, or "local"; both give the same numbers.
    """
    venue = Venue.of(backend, address, default="ray")
    layout = prepare(scenario, seed, allocator)
    record = run_record("run", layout, allocator)
    with claim(out, record, resume=resume, overwrite=overwrite) as folder:
        position, ledger = None, Ledger()
        if folder and resume:
            ledger = read_ledger(folder)
            position = checkpoint.load(folder, layout.sites, ledger.tables())
        if position is None or position.step < layout.scenario.steps:
            with showing(progress) as (whole, part), venue.backend(layout) as sites:
                horizon = Horizon(layout, sites, allocator, progress=part)
                try:
                    position = _roll(horizon, position or horizon.begin(), ledger, folder, whole)
                except Exception:
                    with suppress(OSError):  # a full disk may be what stopped the run
                        publish(Run(ledger.tables(), record), folder, report=False)
                    raise
        tables = ledger.tables()
        result = Run(tables, record, pictures_of(layout, position, tables))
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

    It is the first market of `run`. `backend` is "local", the default, or "ray".
    """
    venue = Venue.of(backend, address, default="local")
    layout = prepare(scenario, seed, "market")
    record = run_record("plan", layout, "market")
    with claim(out, record, overwrite=overwrite) as folder:
        with showing(progress) as (bar, _), venue.backend(layout) as sites:
            horizon = Horizon(layout, sites, progress=bar)
            result = plan_from(horizon, horizon.begin(), record)
        publish(result, folder)
    return result


def prepare(scenario: Source, seed: int | None, allocator: str | Allocator) -> Layout:
    layout = Layout(load_seeded(scenario, seed))
    layout.check_allocator(allocator)
    return layout


def run_record(kind: str, layout: Layout, allocator: str | Allocator) -> dict[str, Any]:
    name = name_of(allocator)
    return record_of(kind, layout.scenario, {name: allocator}, layout.warnings, allocator=name)


def plan_from(horizon: Horizon, position: Position, record: Mapping[str, Any]) -> Plan:
    decision, moment = horizon.decide(position), horizon.moment(position)
    calls = {
        site: (position.states[site], moment, award)
        for site, award in horizon.awards(position, decision).items()
    }
    answers = horizon.ask("orders", calls, position)
    sites = {horizon.layout.sites[site]: orders for site, orders in answers.items()}
    tables = market_tables(decision, redraw_seed=moment.seed) | {"orders": orders_table(sites)}

    # The ground as it is now, marked where resources will be at work once the orders are followed.
    pictures = pictures_of(horizon.layout, position, tables)
    drawn = {
        site: (*call, 1) for site, call in calls.items() if horizon.layout.sites[site] in pictures
    }
    for site, outcome in horizon.ask("act", drawn, position).items():
        command = horizon.layout.commands[site]
        if after := command.picture(outcome.state):
            pictures[command.name] = replace(pictures[command.name], marks=after.marks)
    return Plan(tables, record, sites, pictures)


def pictures_of(layout: Layout, position: Position, tables: Tables) -> dict[str, Picture]:
    """The ground of the sites that lost most or, before any loss, of those that gain most."""
    table, column = ("losses", "loss") if len(tables["losses"]) else ("explanations", "gain")
    leading = tables[table].groupby("site", sort=False)[column].sum().nlargest(_MOST_PICTURES).index
    pictures = {
        layout.sites[site]: layout.commands[site].picture(state)
        for site, state in sorted(position.states.items())
        if layout.sites[site] in leading
    }
    return {name: picture for name, picture in pictures.items() if picture is not None}


def _roll(
    horizon: Horizon, position: Position, ledger: Ledger, folder: Folder | None, bar: Progress
) -> Position:
    """Advance to the end. Each period is added to the ledger, and saved, as it finishes."""
    steps = horizon.layout.scenario.steps
    if folder:
        write_csv(folder, "allocations", ledger.tables()["allocations"])
    while position.step < steps:
        bar("Steps", position.step, steps)
        position, period = horizon.advance(position)
        tables = period_tables(period.decision, period.outcomes)
        ledger.add(tables)
        if folder:
            write_part(folder, ledger.periods - 1, tables)
            checkpoint.save(folder, position, ledger.periods)
            write_csv(folder, "allocations", tables["allocations"], append=True)
    return position
