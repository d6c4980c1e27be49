"""What the page shows of shipments, schedules, stock and travel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from num_ics import plots
from num_ics.report.blocks import MOST_RESOURCES, Chart, PageTable, Section
from num_ics.report.time_figures import FLOWS, LEVELS, planned, without_rounding
from num_ics.report.wording import at_step, during, each_step, step_name, step_word, when
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.record import stocks_in

_MOST_PERIODS = 12  # in the table of a schedule

Columns = dict[str, "pd.Series[Any]"]


def sections(result: Market | Run) -> Iterator[Section]:
    """Those that the result has something for."""
    if len(result.shipments):
        yield _shipments(result)
    if len(result.schedules):
        yield _schedules(result)
    if len(result.stock):
        yield _stock(result)
    if result.transit["on_road"].any():
        yield _transit(result)


def _shipments(result: Market | Run) -> Section:
    rows = result.shipments.sort_values(["step", "amount"], ascending=[True, False], kind="stable")
    from_stock, step = rows["resource"].isin(stocks_in(result.record)), step_word(result)
    columns = when(result, rows["step"]) if isinstance(result, Run) else {}
    columns |= _names(rows)
    columns[f"Send each {step}"] = rows["amount"].where(from_stock)
    if from_stock.any():
        edges = np.append(result.markets["step"], result.stock["step"].max() + 1)
        lengths = rows["step"].map(pd.Series(np.diff(edges), edges[:-1]))
        columns["In the whole period"] = (rows["amount"] * lengths).where(from_stock)
    columns["Send"] = rows["amount"].where(~from_stock & (rows["amount"] > 0))
    columns["Take away"] = -rows["amount"].where(rows["amount"] < 0)
    if (rows["arrives"] > rows["step"]).any():
        names = {each: step_name(result, each) for each in rows["arrives"].unique()}
        columns["First at work"] = rows["arrives"].map(names).where(rows["amount"] > 0)
    sentences = []
    if from_stock.any():
        sentences.append(f"What comes from stock is sent again each {step}, until the next market.")
    if not from_stock.all():
        sentences.append("A site keeps what it is sent, until that is taken away.")
    if len(result.transit) and rows["step"].min() == 0:
        sentences.append("The first market's awards are taken to be in place already.")
    table = PageTable.of(columns, "shipments.csv")
    return Section("Shipments", " ".join(sentences), tables=[table])


def _schedules(result: Market | Run) -> Section:
    charts, tables, step = [], [], step_word(result)
    for name in result.schedules["resource"].unique()[:MOST_RESOURCES]:
        first = result.schedules.loc[result.schedules["resource"] == name, "step"].min()
        detail = f"as planned {at_step(result, first)}"
        charts.append(Chart.of(plots.schedules(result, name), f"Schedule of {name}", detail))
        figure = plots.price_path(result, name, first)
        charts.append(Chart.of(figure, f"Price path of {name}", detail))
        tables.append(_schedule_table(result, name))
    text = (
        f"Amounts are for each {step}. The first period has the awards, which are carried out. "
        "After the dashed line come the amounts that the sites expect to use, and each market "
        "plans them again. Where the price is high, units are scarce."
    )
    if result.transit["resource"].isin(result.schedules["resource"]).any():
        text += " A unit counts from when it is sent, and not from when it arrives."
    if isinstance(result, Run):
        text += " This is the first market's plan; schedules.csv has every market's."
    return Section("The plan", text, charts, tables)


def _schedule_table(result: Market | Run, resource: str) -> PageTable:
    """A row for each site below one for all of them, and a column for each period."""
    amounts, edges = planned(result, resource)
    headings = [f"from {step_name(result, start)}" for start in edges[:-1][:_MOST_PERIODS]]
    shown = amounts.iloc[:, :_MOST_PERIODS].set_axis(headings, axis="columns")
    shown = pd.concat([shown.sum().to_frame("All sites").T, shown])
    corner = f"{resource} {each_step(result, resource)}"
    if shown.shape[1] < amounts.shape[1]:
        corner += f", in the first {shown.shape[1]} of {amounts.shape[1]} periods"
    return PageTable.of(shown.reset_index(names=corner), "schedules.csv")


def _stock(result: Market | Run) -> Section:
    rows = result.stock
    charts = [Chart.of(plots.stock(result, n), f"Stock of {n}") for n in _drawn(result, rows)]
    holders = rows.groupby(["resource", "region"], sort=False)
    totals = holders[FLOWS].sum().join(holders[LEVELS].last())
    totals = without_rounding(totals).reset_index()
    totals = totals.sort_values("region", key=lambda names: names != "", kind="stable")
    columns = {"Resource": totals["resource"]} if totals["resource"].nunique() > 1 else {}
    if totals["region"].any():
        columns["Held by"] = totals["region"].replace("", "the coordinator")
    columns |= {name.capitalize(): totals[name] for name in FLOWS}
    if rows["on_road"].any():
        columns["On the road at the end"] = totals["on_road"]
    columns["In store at the end"] = totals["in_store"]
    covered = during(result, rows["step"].min(), rows["step"].max() + 1)
    text = f"The stock {covered}"
    text += ", if the sites spend all that they get." if isinstance(result, Plan) else "."
    text += " What a site does not spend goes back into store."
    if totals["region"].any():
        text += " A region's sites may spend more than it was delivered, by drawing on those above."
    return Section("Stock", text, charts, [PageTable.of(columns, "stock.csv")])


def _transit(result: Market | Run) -> Section:
    rows = result.transit[result.transit["on_road"] > 0]
    charts = [Chart.of(plots.transit(result, n), f"Travel of {n}") for n in _drawn(result, rows)]
    by_site = rows.groupby(["site", "resource"], sort=False)["on_road"]
    totals = by_site.agg(["max", "sum"]).reset_index()
    totals = totals.sort_values("sum", ascending=False, kind="stable")
    columns = _names(totals) | {
        "Most on the road at once": totals["max"],
        f"Unit-{step_word(result)}s on the road": totals["sum"],
    }
    text = "The units that are on their way to each site. They serve nobody until they arrive."
    return Section("On the road", text, charts, [PageTable.of(columns, "transit.csv")])


def _drawn(result: Market | Run, rows: pd.DataFrame) -> list[str]:
    """The resources that get a chart. One period is too short to need any."""
    return list(rows["resource"].unique()[:MOST_RESOURCES]) if isinstance(result, Run) else []


def _names(rows: pd.DataFrame) -> Columns:
    several = {"Resource": rows["resource"]} if rows["resource"].nunique() > 1 else {}
    return {"Site": rows["site"]} | several
