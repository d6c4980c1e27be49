"""What the page shows of a study."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from num_ics import plots
from num_ics.report.blocks import Chart, PageTable, Section, span
from num_ics.report.charts.studies import Setting, settings, varied_factors, varied_resources
from num_ics.report.study_rows import focus, in_other_units, rows_at, scaled
from num_ics.report.study_wording import goal, lead, most_runs, needed_runs, where
from num_ics.report.text import exact
from num_ics.report.units import Currency, weights
from num_ics.report.wording import counted, listing, subject
from num_ics.results.cases import scale_column
from num_ics.results.study import Study

_MOST_CHARTS = 6  # in a section
_HEADINGS = {"supply": "Supply", "scale": "Multiple"}

Columns = dict[str, "pd.Series[Any]"]
View = tuple[str | None, Setting]  # the resource on the axis, and the other factors
Plot = Callable[[Study, str | None, Setting], Figure]


def sections(study: Study) -> Iterator[Section]:
    """Those that the study has something for."""
    yield _losses(study)
    if study.record["target"]:
        yield _target(study)
    if len(study.total_costs):
        yield _total_costs(study)
    if len(study.differences):
        yield _differences(study)
    if len(study.unit_values):
        yield _unit_values(study)
    yield _sites(study)
    yield from _burdens(study)
    if len(study.search_levels):
        yield _search(study)


def _losses(study: Study) -> Section:
    rows, currency = study.summary, Currency.of(study)
    columns = {
        "Allocator": rows["allocator"],
        currency.heading("Mean loss"): rows["loss_mean"],
        "95% interval": span(rows["loss_low"], rows["loss_high"]),
        "Median": rows["loss_median"],
        "Worst tenth": rows["loss_worst_tenth"],
    }
    text = (
        "A run meets the same luck in every case. "
        "The worst tenth is the mean loss of the tenth of the runs that went worst."
    )
    title = "Loss against supply" if varied_resources(study) else "Loss in each case"
    charts = _charts(study, plots.loss_against_supply, title, _views(study))
    tables = [_table(study, "summary", rows, columns)]
    if currency.is_weighted:
        text += f" Losses are weighted, {weights(study)}."
    if len(means := in_other_units(study, study.mean_impacts)):
        columns = {
            "Allocator": means["allocator"],
            "Unit": _units(means),
            "Mean": means["amount_mean"],
            "95% interval": span(means["amount_low"], means["amount_high"]),
        }
        tables.append(_table(study, "mean_impacts", means, columns))
    return Section(title, text + _undrawn(study), charts, tables, leads=True)


def _units(rows: pd.DataFrame) -> "pd.Series[str]":
    return rows["unit"].replace("", "sites with no unit")


def _target(study: Study) -> Section:
    target, tables = study.record["target"], []
    searched = [name for name in study.supplies if name == study.record["design"].get("search")]
    names = searched or varied_resources(study) or list(study.supplies)[:1]
    has_levels = study.summary[study.supplies[names[0]]].notna().any()  # deliveries have none
    for name in names:
        rows = study.least_supply(**target, resource=name)
        columns = {"Allocator": rows["allocator"]}
        if has_levels:
            least = rows["least_supply"].map(exact).replace("nan", "as scheduled")
            columns[f"Least supply of {name}"] = least.where(rows["enough"], "none tried")
            columns |= {"Multiple": rows["least_scale"]} if "least_scale" in rows else {}
        else:
            columns["Meets it"] = rows["enough"]
        if target["share"] is None:
            columns[Currency.of(study).heading("Mean loss")] = rows["loss_mean"]
        else:
            columns["% of runs within it"] = 100 * rows["met"]
        columns |= {"95% sure": rows["sure"], "Runs to be sure": _runs_needed(study, rows)}
        columns["Least that is sure"] = rows["sure_supply"].map(exact, na_action="ignore")
        tables.append(_table(study, "runs", rows, columns))
    text = f"The target is to keep {goal(study)}."
    if has_levels:
        text = f"The least supply tried that keeps {goal(study)}."
        text += " If none does, the figures are those of the highest level."
    return Section("Meeting the target", text, tables=tables)


def _total_costs(study: Study) -> Section:
    rows = study.total_costs
    columns = {
        "Allocator": rows["allocator"],
        "Cost": rows["cost"],
        "Loss plus cost": rows["total"],
        "Above the best": rows["excess"],
        "95% interval": span(rows["excess_low"], rows["excess_high"]),
        "Verdict": rows["verdict"],
    }
    prices = [f"{exact(price)} for {name}" for name, price in study.record["unit_cost"].items()]
    text = (
        f"The mean loss plus the cost of the supply, at a unit cost of {listing(prices)}. Each "
        "level is compared, run by run, with the best for the same allocator."
    )
    charts = _charts(study, plots.total_costs, "Loss plus cost", _views(study))
    return Section("The best supply", text, charts, [_table(study, "total_costs", rows, columns)])


def _differences(study: Study) -> Section:
    rows = study.differences
    first = subject(rows["allocator"].iloc[0])
    columns = {
        "Against": rows["against"],
        Currency.of(study).heading("Difference"): rows["difference"],
        "95% interval": span(rows["difference_low"], rows["difference_high"]),
        "Ratio": rows["ratio"],
        "Its interval": span(rows["ratio_low"], rows["ratio_high"].fillna(float("inf"))),
        "Verdict": rows["verdict"],
        "Runs to tell": _runs_needed(study, rows),
    }
    text = (
        f"The loss with {first} minus the loss with each other allocator, on the same disasters. "
        f"Below zero, {first} loses less. Both meet the same luck, so a difference can be clear "
        "even where the intervals of the two losses overlap."
    )
    charts = _charts(study, plots.differences, "Difference in loss", _views(study))
    tables = [_table(study, "differences", rows, columns)]
    if len(rows := in_other_units(study, study.impact_differences)):
        columns = {
            "Against": rows["against"],
            "Unit": _units(rows),
            "Difference": rows["difference"],
            "95% interval": span(rows["difference_low"], rows["difference_high"]),
            "Verdict": rows["verdict"],
        }
        tables.append(_table(study, "impact_differences", rows, columns))
    return Section(f"What {first} saves", text, charts, tables)


def _unit_values(study: Study) -> Section:
    rows = study.unit_values
    columns = {"Resource": rows["resource"]} if len(study.supplies) > 1 else {}
    columns |= {
        "Raised to": rows["next_supply"].map(exact),
        "Allocator": rows["allocator"],
        Currency.of(study).heading("Saved per unit"): rows["value"],
        "95% interval": span(rows["value_low"], rows["value_high"]),
        "Verdict": rows["verdict"],
        "Runs to tell": _runs_needed(study, rows),
    }
    text = "The loss that each added unit saves, from one supply level to the next."
    views = [view for view in _views(study) if view[0] in set(rows["resource"])]
    charts = _charts(study, plots.unit_values, "Value of a unit", views)
    return Section("One more unit", text, charts, [_table(study, "unit_values", rows, columns)])


def _runs_needed(study: Study, rows: pd.DataFrame) -> pd.Series:
    needed = rows["runs_needed"]
    if not (needed > most_runs(study)).any():  # numbers are aligned as such
        return needed
    return needed.map(lambda runs: needed_runs(study, runs), na_action="ignore")


def _sites(study: Study) -> Section:
    """A row for each case, and a column for each of the sites that lose most."""
    sites = study.site_losses["site"]
    case = sites.groupby(sites).cumcount()
    means = study.site_losses.assign(case=case).pivot(
        index="case", columns="site", values="loss_mean"
    )
    leading = means[sites.unique()].sum().nlargest(8).index
    columns = {"Allocator": study.summary["allocator"]}
    for site in leading:
        own = Currency.of(study, [site])
        # The space keeps a site that is named like another column apart from it.
        columns[f"{own.unweighted().heading(site)} "] = means[site] / own.worth
    if (rest := means.drop(columns=leading)).size:
        others = Currency.of(study).heading(counted(rest.shape[1], "other"))
        columns[others] = rest.sum(axis="columns")
    text = "The mean loss at each site, largest first. site_losses.csv has the intervals."
    table = _table(study, "site_losses", study.summary, columns)
    return Section("Where the loss falls", text, tables=[table])


def _burdens(study: Study) -> Iterator[Section]:
    """In the one setting that the findings speak of, if there are sites to tell apart."""
    if study.site_losses["site"].nunique() < 2:
        return
    at, currency, charts, tables = focus(study), Currency.of(study), [], []
    burdens = rows_at(study.burdens, at).sort_values("burden", ascending=False, kind="stable")
    for per, weighted in burdens.groupby("per"):
        own = Currency.of(study, weighted["site"].unique())
        rows = scaled(weighted, "burden", 1 / own.worth)
        title = f"Loss per {per}"
        charts.append(Chart.of(plots.burdens(study, str(per)), title, "with 95% intervals"))
        columns = {
            "Site": rows["site"],
            "Allocator": rows["allocator"],
            "People" if per == "head" else "Hectares": rows["size"],
            own.unweighted().heading(title): rows["burden"],
            "95% interval": span(rows["burden_low"], rows["burden_high"]),
            "Times the average": rows["relative"],
        }
        tables.append(PageTable.of(columns, "burdens.csv"))
    text = f"The least loss need not be the fairest. This is how the sites fare{where(study, at)}."
    rows = rows_at(study.site_differences, at)
    if len(rows := rows.sort_values("difference", ascending=False, kind="stable")):
        columns = {
            "Site": rows["site"],
            "Against": rows["against"],
            currency.heading("Difference"): rows["difference"],
            "95% interval": span(rows["difference_low"], rows["difference_high"]),
            "Verdict": rows["verdict"],
        }
        tables.append(PageTable.of(columns, "site_differences.csv"))
        text += f" A difference above zero means that a site loses more with “{lead(study)}”."
    if tables:
        yield Section("Who bears the loss", text, charts, tables)


def _search(study: Study) -> Section:
    rows = study.search_levels
    columns = {"Allocator": rows["allocator"], "Runs": rows["runs"]}
    columns[Currency.of(study).heading("Mean loss")] = rows["loss_mean"]
    if (study.record["target"] or {}).get("share"):
        columns["% of runs within the target"] = 100 * rows["met"]
    runs = counted(int(rows["runs"].sum()), "run")
    text = (
        f"The search made {runs} in {counted(len(rows), 'case')}. "
        "Those with fewer runs only showed where to look, and are left out of the sections above."
    )
    return Section("The levels tried", text, tables=[_table(study, "search_levels", rows, columns)])


def _views(study: Study) -> list[View]:
    """The first of each resource comes before the second of any."""
    views = [
        (place, name, at)
        for name in varied_resources(study)
        for place, at in enumerate(settings(study, name))
    ]
    return [view[1:] for view in sorted(views, key=lambda view: view[0])] or [(None, {})]


def _charts(study: Study, plot: Plot, title: str, views: list[View]) -> list[Chart]:
    charts = []
    for resource, at in views[:_MOST_CHARTS]:
        details = [f"{f.removeprefix('sites.')} = {exact(value)}" for f, value in at.items()]
        if resource is None and (factors := varied_factors(study)):
            details.append(f"by allocator, {', '.join(factors)}")
        if study.summary["runs"].iloc[0] > 1:
            details.append("with 95% intervals")
        charts.append(Chart.of(plot(study, resource, at), title, ", ".join(details)))
    return charts


def _undrawn(study: Study) -> str:
    count = len(_views(study))
    return f" {_MOST_CHARTS} of {count:,} settings are drawn." if count > _MOST_CHARTS else ""


def _table(study: Study, name: str, rows: pd.DataFrame, columns: Columns) -> PageTable:
    """The columns, after those of the factors that vary."""
    varied, factors = varied_factors(study), {}
    if searched := study.record["design"].get("search"):
        varied.append(study.supplies[searched])
    for factor in (factor for factor in study.factors if factor in rows):
        if factor in varied or factor in map(scale_column, varied):
            factors[_HEADINGS.get(factor, factor)] = rows[factor]
    return PageTable.of(factors | columns, f"{name}.csv", unrounded=factors)
