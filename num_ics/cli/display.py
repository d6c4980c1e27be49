"""What a command prints when it is done: a short summary, or one JSON object."""

import json
import shlex
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from num_ics.cli import study_display
from num_ics.cli.log import not_printed
from num_ics.report.findings import cautions, clearing, findings, routine_notes
from num_ics.report.time_figures import planned
from num_ics.report.units import Currency, of_site
from num_ics.report.wording import counted, each_step, number, step_name
from num_ics.results.fires.names import GROUND
from num_ics.results.impacts import rows_of
from num_ics.results.kinds import Market, Plan, Run, records
from num_ics.results.record import is_in_time
from num_ics.results.study import Study

_MOST_ROWS = 20
_FEW_ROWS = 8  # of a table below the findings, which must not push them off the screen
_MOST_PERIODS = 5  # of a schedule, so that its dates fit 80 columns
_DEGREES = ["latitude", "longitude"]
_PLACES = (["row", "column"], ["x", "y"], _DEGREES)  # a narrow table drops them in this order


def result(found: Market | Run | Study, out: Path | None, as_json: bool) -> None:
    if as_json:
        return _json(found.to_dict())
    console = _console()
    if isinstance(found, Study):
        console.print(_table(study_display.cases(found)))
    elif found.allocations.empty:
        hint = "" if isinstance(found, Run) else " `run` and `study` play the time that follows."
        console.print(f"No site is open, so there is nothing to share.{hint}")
    else:
        console.print(_table(_run(found) if isinstance(found, Run) else _market(found)))
    console.print()
    for question, answer in findings(found):
        console.print(Text.assemble((question, "bold"), " ", answer))
    if isinstance(found, Market):
        console.print(clearing(found))
    record = {**found.record, "warnings": not_printed(found.warnings)}
    for caution in cautions(replace(found, record=record)):
        console.print(Text.assemble(("Note:", "yellow"), " ", caution))
    if isinstance(found, Plan):
        _schedules(console, found)
        _orders(console, found)
    if out is not None:
        console.print(f"Tables and report: {out / 'report.html'}", soft_wrap=True)
        if getattr(found, "fires", None):
            console.print(f"Maps for a GIS: {out / GROUND}", soft_wrap=True)
    return None


def evaluation(table: pd.DataFrame, out: Path, as_json: bool) -> None:
    if as_json:
        _json({"weights": str(out), "evaluation": records(table)})
    else:
        shown = table[["solver", "amount", "loss_mean", "difference"]]
        shown = shown.set_axis(["solver", "amount", "mean loss", "more than ppo"], axis=1)
        shown["95% interval"] = study_display.intervals(table, "difference")
        _console().print(_table(shown, most=len(shown)))
        print(f'\nUse it with: solver = {{ kind = "ppo", weights = {json.dumps(str(out))} }}')


def copied(scenario: Path, as_json: bool) -> None:
    if as_json:
        _json({"scenario": str(scenario)})
    else:
        print(f"Edit {scenario}, then try: num-ics plan {shlex.quote(str(scenario))}")


def animated(file: Path, as_json: bool) -> None:
    if as_json:
        _json({"animation": str(file)})
    else:
        print(f"Animation: {file}")


def _json(value: Mapping[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _run(run: Run) -> pd.DataFrame:
    awards = run.allocations.groupby(["site", "resource"], sort=False)["amount"]
    frame = awards.agg(["first", "max", "last"]).reset_index()
    frame = frame.rename(columns={"first": "first award", "max": "largest"})
    losses = run.losses.groupby("site")["loss"].sum()
    frame["loss"] = frame["site"].map(losses)
    if len(frame) > _MOST_ROWS:  # show those that lost most
        frame = frame.sort_values("loss", ascending=False, kind="stable")
    is_first, currency = ~frame["site"].duplicated(), Currency.of(run)
    losses = frame.pop("loss").where(is_first)
    if currency.is_named:
        texts = {site: of_site(impact) for site, impact in rows_of(run.impacts).items()}
        frame["lost"] = frame["site"].map(texts).where(is_first).fillna("–")
    if not currency.is_plain or run.impacts["extent_unit"].any():
        frame["weighted" if currency.is_weighted else currency.unit or "loss"] = losses
    return frame


def _market(market: Market) -> pd.DataFrame:
    reasons = market.explanations
    if len(reasons) > _MOST_ROWS and len(market.schedules):  # show those that get something
        reasons = reasons.sort_values(["amount", "gain"], ascending=False, kind="stable")
    frame = reasons[["site", "resource", "amount", "gain", "marginal", "limit"]].copy()
    if (reasons["amount_low"] < reasons["amount_high"]).any():
        frame.insert(3, "range", study_display.intervals(reasons, "amount"))
    saves = "schedule saves" if len(market.schedules) else "saves"
    return frame.rename(
        columns={"amount": "award", "gain": saves, "marginal": "next unit", "limit": "held by"}
    )


def _schedules(console: Console, plan: Plan) -> None:
    for resource in plan.schedules["resource"].unique():
        amounts, edges = planned(plan, resource)
        amounts = amounts[amounts.any(axis="columns")]
        if len(edges) < 3 or amounts.empty:
            continue
        shown = amounts.iloc[:, :_MOST_PERIODS]
        names = [step_name(plan, start) for start in edges[: shown.shape[1]]]
        about = f"the award now, and then the expected use, {each_step(plan, resource)}"
        if shown.shape[1] < amounts.shape[1]:
            about += f" (the first {shown.shape[1]} of {amounts.shape[1]} periods)"
        console.print(Text.assemble("\n", (f"Schedule of {resource}", "bold"), f": {about}"))
        console.print(_table(shown.set_axis(names, axis="columns").reset_index(), _FEW_ROWS))


def _orders(console: Console, plan: Plan) -> None:
    if is_in_time(plan.record) and _fit_one_table(plan):
        console.print(Text.assemble("\n", ("Orders", "bold"), ": what the sites do first"))
        console.print(_table(plan.orders, most=_FEW_ROWS))
        return
    for site, orders in list(plan.sites.items())[:_MOST_ROWS]:
        figures = [f"{key.replace('_', ' ')} {number(v)}" for key, v in _figures(orders).items()]
        about = ", ".join([counted(len(orders["actions"]), "order"), *figures])
        console.print(Text.assemble("\n", (site, "bold"), f": {about}"))
        if said := routine_notes(orders):
            console.print(said)
        if orders["actions"]:
            console.print(_actions(console, pd.DataFrame(orders["actions"])))
    if len(plan.sites) > _MOST_ROWS:
        console.print(f"\n… and {counted(len(plan.sites) - _MOST_ROWS, 'more site')}")


def _actions(console: Console, actions: pd.DataFrame) -> Table:
    """Where the table would be too wide, it gives each place in fewer ways."""
    ways = [way for way in _PLACES if set(way) <= set(actions)]
    unlimited = console.options.update_width(sys.maxsize)
    for way in ways[:-1]:
        if console.measure(_table(actions, most=5), options=unlimited).maximum > console.width:
            actions = actions.drop(columns=way)
    return _table(actions, most=5)


def _figures(orders: Mapping[str, Any]) -> dict[str, float]:
    """What a site says beside its actions, such as a bound on its risk."""
    return {key: value for key, value in orders.items() if isinstance(value, float)}


def _fit_one_table(plan: Plan) -> bool:
    """Whether the orders are of one kind, with at most one at a site and nothing beside it."""
    has_more = any(_figures(orders) or routine_notes(orders) for orders in plan.sites.values())
    is_alike = len(plan.orders) > 0 and bool(plan.orders.notna().all(axis=None))
    return is_alike and plan.orders["site"].is_unique and not has_more


def _table(frame: pd.DataFrame, most: int = _MOST_ROWS) -> Table:
    more = f"… and {counted(len(frame) - most, 'more row')}" if len(frame) > most else None
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption=more, caption_justify="left"
    )
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.head(most).itertuples(index=False):
        table.add_row(*map(_cell, frame.columns, row))
    return table


def _cell(column: str, value: Any) -> Text:
    if not isinstance(value, float):
        return Text(str(value))
    if column in _DEGREES and pd.notna(value):
        return Text(f"{value:.5f}")  # to about a metre
    return Text(number(value))
