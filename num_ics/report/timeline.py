"""A run over time: its periods, and what happened at each site."""

import numpy as np
import pandas as pd

from coordinator.arrays import Array
from num_ics.results.kinds import Run

_MOST_CURVES = 3  # of a site that does not say which to draw


def period_edges(run: Run) -> Array:
    """The step at which each period starts, and that at which the last one ends."""
    starts, clock = run.markets["step"].to_numpy(), run.record["scenario"]
    regular = (starts[-1] // clock["period"] + 1) * clock["period"]
    acted = run.losses["step"].max() + 1  # sooner, if an event called the next market
    return np.append(starts, acted if acted > starts[-1] else min(regular, clock["steps"]))


def curves_of(run: Run, site: str) -> pd.DataFrame:
    """The counts that show a site's course, with a row for the end of each of its steps."""
    own = run.counts[run.counts["site"] == site]
    spending = _spending(run)
    counted = [name for name in own["measure"].unique() if name not in spending]
    stated = run.record.get("reporting", {}).get(site, {}).get("curves", ())
    names = [name for name in stated if name in counted] or counted[:_MOST_CURVES]
    own = own[own["measure"].isin(names)].drop_duplicates(["step", "measure"])
    curves = own.pivot(index="step", columns="measure", values="value")
    return curves.reindex(columns=names).set_axis(curves.index + 1)


def sites_with_curves(run: Run) -> list[str]:
    return list(run.counts.loc[~run.counts["measure"].isin(_spending(run)), "site"].unique())


def awards_of(run: Run, site: str) -> pd.DataFrame:
    """A site's awards, with a row for each period and a column for each resource that it uses."""
    own = run.allocations[run.allocations["site"] == site]
    awards = own.pivot(index="step", columns="resource", values="amount")
    return awards.reindex(index=run.markets["step"], columns=own["resource"].unique()).fillna(0.0)


def _spending(run: Run) -> set[str]:
    """The counts that the engine adds, which say nothing of an incident's course."""
    return {f"{resource} spent" for resource in run.prices["resource"].unique()}
