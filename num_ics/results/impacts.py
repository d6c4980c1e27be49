"""Losses in the sites' own units, such as deaths and hectares, beside their weighted total."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from coordinator.errors import InputError
from num_ics.results.record import Record
from num_ics.results.tables import RUN_TABLES, Tables
from sites.reporting import Reporting

if TYPE_CHECKING:
    from num_ics.scenario.setup import Setup
    from sites.agent import SiteAgent

About = Mapping[str, Any]
"""A site's entry in a record's `reporting`. It has its `loss_unit`, the `worth` of one such unit
in weighted loss, and those other parts of its `Reporting` that are not empty.
"""


class Impact(NamedTuple):
    """What one site lost. These are the columns of the table `impacts` after `site`."""

    amount: float
    unit: str
    loss: float
    extent: float | None
    extent_unit: str

    @classmethod
    def of(cls, about: About, loss: float, counts: Mapping[str, float]) -> "Impact":
        """From the site's weighted loss, and its counts after its last step."""
        parts = [size * counts.get(name, 0.0) for name, size in about.get("extent", {}).items()]
        extent = (sum(parts), about["extent_unit"]) if parts else (None, "")
        return cls(loss / about["worth"], about["loss_unit"], loss, *extent)


class Totals(NamedTuple):
    """What several sites lost together, by unit."""

    lost: dict[str, float]  # the weighted loss of sites that name no unit is under ""
    extent: dict[str, float]  # what was destroyed where the loss is a value

    @classmethod
    def of(cls, impacts: Iterable[Impact]) -> "Totals":
        """The unit of the site that lost most comes first."""
        lost, extent = defaultdict[str, float](float), defaultdict[str, float](float)
        for impact in sorted(impacts, key=lambda impact: -impact.loss):
            lost[impact.unit] += impact.amount if impact.unit else impact.loss
            if impact.extent_unit:
                extent[impact.extent_unit] += impact.extent or 0.0
        return cls(dict(lost), dict(extent))


def reporting_of(setup: "Setup") -> dict[str, About]:
    """What the record says of each site, by name."""
    pairs = zip(setup.scenario.sites, setup.agents, strict=True)
    return {site.name: _about(agent, site.loss_unit) for site, agent in pairs}


def impacts_table(tables: Tables, record: Record) -> pd.DataFrame:
    """The table `impacts` of a run. It has no rows unless some site names its loss."""
    reporting, counts = record.get("reporting", {}), tables["counts"]
    if not any(about["loss_unit"] for about in reporting.values()):
        reporting = {}
    measures = {name for about in reporting.values() for name in about.get("extent", ())}
    extents = counts[counts["measure"].isin(measures)]
    last = extents.drop_duplicates(["site", "measure"], keep="last")
    by_site = defaultdict[str, dict[str, float]](dict)
    for site, measure, value in last[["site", "measure", "value"]].itertuples(index=False):
        by_site[site][measure] = value
    losses = tables["losses"].groupby("site", sort=False)["loss"].sum()
    rows = [
        (site, *Impact.of(reporting[site], loss, by_site[str(site)]))
        for site, loss in losses.items()
        if site in reporting
    ]
    kinds = RUN_TABLES["impacts"].kinds
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def rows_of(table: pd.DataFrame) -> dict[str, Impact]:
    """The table `impacts`, by site."""
    return {site: Impact(*rest) for site, *rest in table.itertuples(index=False, name=None)}


def _about(agent: "SiteAgent", named: str | None) -> About:
    found = agent.simulation.num_ics_reporting()
    if not _is_sound(found):
        raise InputError(
            f'site "{agent.name}": `num_ics_reporting` gives {found!r}. Return a `Reporting` with '
            "its units as text, `units_per_loss` above 0, a tuple of `curves`, and finite numbers "
            'by name in `extent` and `fatality`, such as Reporting("homes").'
        )
    unit = named or found.loss_unit
    size = found.units_per_loss if unit == found.loss_unit else 1.0
    about: dict[str, Any] = {"loss_unit": unit, "worth": agent.weight / float(size)}
    if found.curves:
        about["curves"] = list(map(str, found.curves))
    if found.extent and found.extent_unit not in ("", unit):
        about |= {"extent_unit": found.extent_unit, "extent": _plain(found.extent)}
    if found.fatality:
        about["fatality"] = _plain(found.fatality)
        if found.mean_fatality is not None:
            about["mean_fatality"] = float(found.mean_fatality)
    return about


def _is_sound(found: object) -> bool:
    if not isinstance(found, Reporting) or isinstance(found.curves, str):
        return False
    if not all(isinstance(each, Mapping) for each in (found.extent, found.fatality)):
        return False
    figures = [found.units_per_loss, *found.extent.values(), *found.fatality.values()]
    figures.append(found.mean_fatality or 0.0)
    return (
        all(isinstance(unit, str) for unit in (found.loss_unit, found.extent_unit))
        and all(isinstance(figure, Real) and isfinite(figure) for figure in figures)
        and found.units_per_loss > 0
    )


def _plain(figures: Mapping[str, float]) -> dict[str, float]:
    return {str(name): float(value) for name, value in figures.items()}
