"""What the page shows of the incidents themselves: their course, their losses and their ground."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from num_ics import plots
from num_ics.report.blocks import MOST_RESOURCES, MOST_SITES, Chart, PageTable, Section, of_all
from num_ics.report.charts.incidents import sites_with_maps
from num_ics.report.timeline import period_edges, sites_with_curves
from num_ics.report.units import Currency, of_site, weights
from num_ics.report.wording import number, percent, subject
from num_ics.results.impacts import rows_of
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.stakes import leaders


def sections(result: Market | Run) -> Iterator[Section]:
    """Those that the result has something for."""
    if not isinstance(result, Plan | Run):
        return
    in_motion: list[str] = []
    if isinstance(result, Run) and len(result.losses):
        if sites := sites_with_curves(result):
            yield _courses(result, sites)
        if in_motion := sites_with_maps(result):
            yield _moments(result, in_motion)
    if result.fires:
        yield _fires(result)
    if stills := [site for site in result.pictures if site not in {*result.fires, *in_motion}]:
        yield _ground(result, stills)
    if isinstance(result, Run) and len(result.losses):
        yield _losses(result)


def _courses(run: Run, sites: list[str]) -> Section:
    shown, impacts, charts = leaders(run.tables, sites, MOST_SITES), rows_of(run.impacts), []
    for site in shown:
        details = [f"loss: {of_site(impacts[site])}"] if site in impacts else []
        if mean := run.record.get("reporting", {}).get(site, {}).get("mean_fatality"):
            details.append(f"mean fatality: {percent(mean)}")
        charts.append(Chart.of(plots.course(run, site), site, "; ".join(details)))
    text = "The course of each incident, with its award below. Each chart has its own scales."
    return Section("The incidents over time", text + of_all(shown, run), charts, small=True)


def _moments(run: Run, sites: list[str]) -> Section:
    shown, charts = leaders(run.tables, sites, MOST_SITES), []
    for site in shown:
        title = "" if site in run.fires else next(iter(run.moments[site].values())).title
        charts.append(Chart.of(plots.moments(run, site), site, title))
    text = "Each map at several moments, from the incident's start until it stopped changing."
    if len(shown) == MOST_SITES < run.losses["site"].nunique():
        text += f" These are {len(shown)} of the {run.losses['site'].nunique():,} sites."
    return Section("The maps over time", text, charts, small=True)


def _losses(run: Run) -> Section:
    currency = Currency.of(run)
    lost = run.losses.groupby("site", sort=False)["loss"].sum()
    lost = lost.sort_values(ascending=False, kind="stable")
    columns = {"Site": lost.index.to_series()}
    if currency.is_weighted or run.impacts["extent_unit"].any():
        texts = {site: of_site(impact) for site, impact in rows_of(run.impacts).items()}
        columns["Lost"] = columns["Site"].map(texts)
    columns[currency.heading("Loss")] = lost
    if run.loss:
        columns["% of all"] = 100 * lost / run.loss
    for name, rival in run.record.get("compared", {}).items():
        columns[f"Loss with {subject(name)}"] = columns["Site"].map(rival["site_losses"])
    edges, given = period_edges(run), run.allocations
    shares = pd.Series(np.diff(edges) / edges[-1], edges[:-1])  # of the time, by period
    weighted = given["amount"] * given["step"].map(shares)
    means = weighted.groupby([given["resource"], given["site"]], sort=False).sum()
    for name in given["resource"].unique()[:MOST_RESOURCES]:
        columns[f"Mean award of {name}"] = means[name].reindex(lost.index)
    tables = [PageTable.of(columns, "losses.csv")]
    if not run.losses["loss"].any():
        return Section("Losses", "No site recorded any loss.", tables=tables)
    text = f"The {currency.noun} is {currency.figure(run.loss)} in all"
    text += f", {weights(run)}." if currency.is_weighted else "."
    return Section("Losses", text, [Chart.of(plots.losses(run), "Loss at each site")], tables)


def _fires(result: Plan | Run) -> Section:
    shown, charts = leaders(result.tables, result.fires, MOST_SITES), []
    for site in shown:
        fire = result.fires[site]
        cell = fire.sides[0] * fire.sides[1] / 1e4  # hectares
        burnt = cell * np.count_nonzero(fire.burnable & ~np.isnan(fire.arrival))
        detail = f"{number(burnt)} ha burnt by hour {fire.now:g}"
        if isinstance(result, Plan) and fire.probability is not None and fire.span:
            expected = cell * fire.probability[fire.burnable].sum()
            detail += f", and {number(expected)} ha expected by hour {fire.span[1]:g}"
        if fire.leaves_map:
            detail += ". It reaches the map's edge, beyond which no loss counts"
        charts.append(Chart.of(plots.picture(result, site), site, detail))
    text = "Each fire at the end, and when it reached each place."
    if isinstance(result, Plan):
        text = "Each fire now, and its chance of spreading if the plan is followed."
    text += " The axes count rows and columns."
    return Section("Fires", text + of_all(shown, result), charts)


def _ground(result: Plan | Run, sites: list[str]) -> Section:
    shown = leaders(result.tables, sites, MOST_SITES)
    text = "Each site as it is now." if isinstance(result, Plan) else "Each site at the end."
    charts = [Chart.of(plots.picture(result, s), s, result.pictures[s].title) for s in shown]
    return Section("On the ground", text + of_all(shown, result), charts, small=True)
