"""What the page shows of a market, a plan or a run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from num_ics import plots
from num_ics.report import incident_sections, time_sections
from num_ics.report.blocks import (
    MOST_RESOURCES,
    MOST_SITES,
    Chart,
    PageTable,
    Section,
    of_all,
    span,
)
from num_ics.report.charts.bids import longest_first
from num_ics.report.charts.canvas import laid_out
from num_ics.report.findings import cautions, routine_notes, site_cautions
from num_ics.report.units import Currency, quantity
from num_ics.report.wording import (
    at_step,
    counted,
    gap_scope,
    has_priorities,
    listing,
    step_name,
    step_word,
    when,
)
from num_ics.results.impacts import Impact
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.record import stocks_in
from num_ics.results.stakes import leaders

_CROWD = 1000  # sites, beyond which a few bids say as much as eight
_LIMITS = {
    "enough": "nothing: it has enough",
    "cap": "its cap",
    "floor": "its floor",
    "least stay": "the least stay of its units",
    "move cost": "the cost of moving",
}


def sections(result: Market | Run) -> Iterator[Section]:
    """Those that the result has something for."""
    if result.prices.empty:
        return
    if isinstance(result, Run):  # whose reader wants to know what happened, before what was done
        yield from incident_sections.sections(result)
    yield _awards(result)
    yield from time_sections.sections(result)
    if isinstance(result, Plan):
        yield _orders(result)
        yield from incident_sections.sections(result)
    if len(result.explanations):
        yield _reasons(result)
    if result.samples["fitted"].notna().any():  # a search for schedules or bundles fits no curve
        yield _bids(result)
    if len(result.history):
        yield _convergence(result)
    if len(result.regions):
        yield _regions(result)
    notes, floors = _notes(result), result.notes.query("kind == 'floor'")["note"]
    if notes["Note"].nunique() > len(cautions(result)) + bool(len(floors)):  # one is a finding
        text = "All of them, of which the top of the page has the first."
        yield Section("Notes", text, tables=[PageTable.of(notes, "notes.csv")])


def _awards(result: Market | Run) -> Section:
    rows, over_time = result.prices, isinstance(result, Run)
    resources, priced = rows["resource"].unique(), rows["price"].notna().any()
    charts = []
    if result.record.get("compared") and isinstance(result, Run):
        detail = "on the same disaster"
        charts.append(Chart.of(plots.comparison(result), "Loss with each allocator", detail))
    for name in resources[:MOST_RESOURCES]:
        charts.append(Chart.of(plots.allocations(result, name), f"Awards of {name}"))
        if isinstance(result, Run) and priced:
            charts.append(Chart.of(plots.prices(result, name), f"Price of {name}"))
    text = _of_prices(result) if priced else _of_rule(result)
    if stocks := stocks_in(result.record):
        text += (
            f" The supply of {listing(stocks)} is the amount per {step_word(result)} that would "
            "empty the coordinator's store within the period."
        )
    if len(resources) > MOST_RESOURCES:
        text += f" The first {MOST_RESOURCES} of {len(resources)} resources are drawn."
    columns = when(result, rows["step"]) if over_time else {}
    if len(resources) > 1 or not over_time:
        columns["Resource"] = rows["resource"]
    currency = Currency.of(result)
    columns |= {
        "Supply": rows["supply"],
        "Not given out" if stocks else "Idle": rows["idle"],
        currency.heading("Price"): rows["price"],
        currency.heading("One more unit saves"): rows["next_unit"],
    }
    title = "Awards and prices" if priced else "Awards"
    return Section(title, text, charts, [PageTable.of(columns, "prices.csv")], leads=True)


def _of_prices(result: Market | Run) -> str:
    text = (
        f"The price is the {Currency.of(result).noun} that a unit must avert at a site to go there"
    )
    text += ", once it is multiplied by the site's priority." if has_priorities(result) else "."
    step, stocks = step_word(result), stocks_in(result.record)
    if len(result.schedules) and not result.prices["resource"].isin(stocks).all():
        text += f" It pays for one {step} of the unit's work"
        text += ", or for a unit that is taken from stock." if stocks else "."
    elif stocks and not len(result.schedules):
        text += f" It pays for a unit in every {step} of the horizon."
    return text


def _of_rule(result: Market | Run) -> str:
    return f"The rule “{result.record['allocator']}” shared the supply, so there are no prices."


def _orders(plan: Plan) -> Section:
    orders = plan.orders.round(6)  # a tenth of a metre, even in degrees
    work = [(site, said) for site, own in plan.sites.items() if (said := routine_notes(own))]
    in_brief = pd.DataFrame(work, columns=["Site", "In brief"])
    tables = [PageTable.of(in_brief, "the output of --json")] if work else []
    if orders.empty:
        text = "No site has anything to do with its award in the first step."
        return Section("Orders", text, tables=tables)
    text = (
        f"What each site does first with its award: {counted(len(orders), 'order')} "
        f"at {counted(orders['site'].nunique(), 'site')}."
    )
    # Sites of one kind fill the same columns, and share a table.
    filled = orders.notna().groupby(orders["site"].to_numpy()).transform("any")
    kinds = orders.groupby(filled.apply(tuple, axis="columns"), sort=False)
    columns = list(orders.columns)
    tables += [PageTable.of(rows, "orders.csv", unrounded=columns) for _, rows in kinds]
    return Section("Orders", text, tables=tables)


def _reasons(result: Market | Run) -> Section:
    step = result.explanations["step"].min()
    rows = result.explanations[result.explanations["step"] == step]
    rows = rows.sort_values("amount", ascending=False, kind="stable")
    noise = _denoised(rows["marginal_stderr"], rows["gain"].abs().max())
    columns, scheduled = {"Site": rows["site"]}, len(result.schedules) > 0
    if rows["resource"].nunique() > 1:
        columns["Resource"] = rows["resource"]
    limits = _LIMITS | {"enough": "nothing: it has enough for now"} if scheduled else _LIMITS
    currency = Currency.of(result)
    columns |= {
        "Award": rows["amount"],
        "Likely range": span(rows["amount_low"], rows["amount_high"]),
        currency.heading("Its schedule saves" if scheduled else "It saves"): rows["gain"],
    }
    if currency.is_weighted and not result.record["scenario"].get("mixing"):
        columns["That is"] = _in_own_units(result, rows)
    columns |= {
        currency.heading("Another unit saves"): rows["marginal"],
        "± standard error": noise if noise.any() else noise * np.nan,
        "Limited by": rows["limit"].map(lambda limit: limits.get(limit, f"the {limit}")),
    }
    text = "Units go where they save most, until the supply or a limit stops them."
    if scheduled:
        text = (
            "Units go where and when they save most, so the supply also limits a site if a unit "
            "would save more later. A schedule's saving covers the whole horizon. Another unit "
            f"means one more every {step_word(result)} of the first period only, so what it saves "
            f"may be several times the price, which is for one {step_word(result)}."
        )
    if rows["amount_low"].notna().any():
        text += " The likely range is how far chance in the sites' estimates could move the award."
    if isinstance(result, Run):
        text += f" This is the market {at_step(result, step)}; explanations.csv has every market."
    return Section("Why these awards", text, tables=[PageTable.of(columns, "explanations.csv")])


def _in_own_units(result: Market | Run, rows: pd.DataFrame) -> "pd.Series[Any]":
    """Each row's gain in its site's unit, and blank for a site that has none."""
    pairs = zip(rows["site"], rows["gain"], strict=True)
    impacts = (Impact.of(result.record["reporting"][site], gain, {}) for site, gain in pairs)
    texts = [quantity(each.amount, each.unit) if each.unit else None for each in impacts]
    return pd.Series(texts, rows.index, dtype=object)


def _bids(result: Market | Run) -> Section:
    firsts = result.explanations.drop_duplicates("site").set_index("site")
    most = MOST_SITES if len(firsts) <= _CROWD else MOST_SITES // 2
    shown, charts = leaders(result.tables, firsts.index.tolist(), most), []
    # Each chart would otherwise search the rows of all sites for its own.
    names = "samples", "allocations", "explanations"
    rows = {n: table[table["site"].isin(shown)] for n, table in result.tables.items() if n in names}
    narrowed = replace(result, tables=result.tables | rows)
    for site in shown:
        bid = firsts.loc[site].to_dict()
        remarks = [step_name(result, bid["step"])] if isinstance(result, Run) else []
        remarks += ["uneven benefit"] * (not bid["concave"]) + ["repeated bid"] * bid["stale"]
        figure = laid_out(plots.samples(narrowed, site, bid["step"]))
        charts.append(Chart.of(figure, site, ", ".join(remarks)))
    text = (
        "Each site estimates how it would fare with each amount. Its utility is minus the loss "
        "that it expects, so higher is better. The dots are its estimates, with their 95% "
        "intervals, and the line is the smooth curve that it bid."
    )
    return Section("What the sites bid", text + of_all(shown, result, most), charts, small=True)


def _convergence(result: Market | Run) -> Section:
    charts, markets = [], result.tables["markets"]
    for name, rounds in list(result.history.groupby("resource", sort=False))[:MOST_RESOURCES]:
        step = longest_first(rounds)[0]
        detail = f"{step_name(result, step)}, the longest search" if isinstance(result, Run) else ""
        figure = plots.convergence(result, str(name), step)
        charts.append(Chart.of(figure, f"Price rounds for {name}", detail))
    columns = when(result, markets["step"]) if isinstance(result, Run) else {}
    columns |= {
        "Rounds": markets["rounds"],
        "Utility": markets["utility"],
        "Gap": _denoised(markets["gap"], markets["utility"].abs().max()),
        "Whole packages compared": markets["settled"],
    }
    text = "The coordinator quotes a price and the sites answer with their demand."
    if len(result.schedules):
        text = (
            "The coordinator quotes a price for each period, and the sites answer with better "
            "schedules. The chart follows the first period."
        )
    text += f" No other award would save more than the gap beyond this one, {gap_scope(result)}."
    if markets["settled"].any():
        text += " Where no price fitted the supply exactly, whole packages of units were compared."
    if (markets["gap_covers"] == "offers").any():
        text += " A better one may exist that no site's search found."
    return Section("Finding the price", text, charts, [PageTable.of(columns, "markets.csv")])


def _regions(result: Market | Run) -> Section:
    rows = result.regions
    columns = when(result, rows["step"]) if isinstance(result, Run) else {}
    columns |= {"Region": rows["region"], "Resource": rows["resource"]}
    text = "A region shares its own supply, and what it receives from above, at its own price."
    columns["Own supply"] = rows["supply"]
    if rows["lent"].any():
        columns["Lent"] = rows["lent"]
        text += (
            " What it lends is counted in the coordinator's supply and not in its own. What it "
            "takes back is counted as received."
        )
    stocks = stocks_in(result.record)
    columns |= {
        "Received": rows["received"],
        Currency.of(result).heading("Price"): rows["price"],
        "Not given out" if stocks else "Idle": rows["idle"],
    }
    if stocks:
        text += f" Its supply of {listing(stocks)} is what would empty its store within the period."
    return Section("Regions", text, tables=[PageTable.of(columns, "regions.csv")])


def _denoised(values: "pd.Series[float]", size: float) -> "pd.Series[float]":
    """With zero for what is only the rounding error of numbers of this size."""
    return values.mask(values.abs() <= 1e-9 * size, 0.0)


def _notes(result: Market | Run) -> pd.DataFrame:
    rows = [(0, warning) for warning in result.warnings]
    rows += result.notes[["step", "note"]].itertuples(index=False, name=None)
    if isinstance(result, Plan):
        step = result.prices["step"].iloc[0]
        rows += [(step, note) for note in site_cautions(result)]
    notes = pd.DataFrame(rows, columns=["step", "note"])
    return pd.DataFrame(when(result, notes["step"]) | {"Note": notes["note"]})
