"""What a command prints when it is done: a short summary, or one JSON object."""

import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from num_ics.report.findings import at_step, cautions, findings, number
from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Plan, Run, records
from num_ics.results.study import Study

_MOST_ROWS = 20


def result(found: Market | Run | Study, out: Path | None, as_json: bool) -> None:
    if as_json:
        return _json(found.to_dict())
    console = _console()
    if isinstance(found, Study):
        console.print(_table(_study(found)))
    else:
        console.print(_table(_run(found) if isinstance(found, Run) else _market(found)))
    console.print()
    for question, answer in findings(found):
        console.print(Text.assemble((question, "bold"), " ", answer))
    if isinstance(found, Market):
        prices = ", ".join(
            f"{number(p)} for {r}" for r, p in found.prices[["resource", "price"]].to_numpy()
        )
        when = (
            f", {at_step(found, found.markets['step'].iloc[0])}"
            if calendar_of(found.record)
            else ""
        )
        console.print(
            f"Price {prices}{when}. Utility {number(found.utility)}, "
            f"gap {number(found.gap)}, {found.rounds} rounds."
        )
    for caution in cautions(found):
        console.print(Text.assemble(("Note:", "yellow"), " ", caution))
    if isinstance(found, Plan):
        _orders(console, found)
    if out is not None:
        console.print(f"Tables and report: {out / 'report.html'}", soft_wrap=True)
    return None


def evaluation(table: pd.DataFrame, out: Path, as_json: bool) -> None:
    if as_json:
        _json({"weights": str(out), "evaluation": records(table)})
    else:
        shown = table[["solver", "amount", "loss_mean", "difference"]]
        shown = shown.set_axis(["solver", "amount", "mean loss", "more than ppo"], axis=1)
        shown["±"] = table["difference_high"] - table["difference"]
        _console().print(_table(shown, most=len(shown)))
        print(f'\nUse it with: solver = {{ kind = "ppo", weights = {json.dumps(str(out))} }}')


def copied(scenario: Path, as_json: bool) -> None:
    if as_json:
        _json({"scenario": str(scenario)})
    else:
        print(f"Edit {scenario}, then try: num-ics plan {shlex.quote(str(scenario))}")


def _json(value: Mapping[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _run(run: Run) -> pd.DataFrame:
    awards = run.allocations.groupby(["site", "resource"], sort=False)["amount"]
    frame = awards.agg(["first", "max", "last"]).reset_index()
    frame = frame.rename(columns={"first": "first award", "max": "largest"})
    losses = run.losses.groupby("site")["loss"].sum()
    return frame.assign(loss=frame["site"].map(losses).where(~frame["site"].duplicated()))


def _market(market: Market) -> pd.DataFrame:
    reasons = market.explanations
    frame = reasons[["site", "resource", "amount", "gain", "marginal", "limit"]].copy()
    if (reasons["amount_low"] < reasons["amount_high"]).any():
        ends = zip(reasons["amount_low"], reasons["amount_high"], strict=True)
        frame.insert(3, "range", [f"{number(low)}–{number(high)}" for low, high in ends])
    return frame.rename(
        columns={"amount": "award", "gain": "saves", "marginal": "next unit", "limit": "held by"}
    )


def _study(study: Study) -> pd.DataFrame:
    summary = study.summary
    frame = summary[[*study.factors, "loss_mean", "loss_median", "loss_worst_tenth"]].copy()
    frame.insert(len(study.factors) + 1, "±", summary["loss_high"] - summary["loss_mean"])
    return frame.rename(
        columns={
            "loss_mean": "mean loss",
            "loss_median": "median",
            "loss_worst_tenth": "worst tenth",
        }
    )


def _orders(console: Console, plan: Plan) -> None:
    for site, orders in list(plan.sites.items())[:_MOST_ROWS]:
        figures = [
            f"{key.replace('_', ' ')} {number(v)}"
            for key, v in orders.items()
            if isinstance(v, float)
        ]
        console.print(
            Text.assemble(
                "\n",
                (site, "bold"),
                ": ",
                ", ".join([f"{len(orders['actions'])} orders", *figures]),
            )
        )
        if orders["actions"]:
            console.print(_table(pd.DataFrame(orders["actions"]), most=5))


def _table(frame: pd.DataFrame, most: int = _MOST_ROWS) -> Table:
    more = f"… and {len(frame) - most} more rows" if len(frame) > most else None
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption=more, caption_justify="left"
    )
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.head(most).itertuples(index=False):
        table.add_row(
            *(Text(number(cell) if isinstance(cell, float) else str(cell)) for cell in row)
        )
    return table
