"""The figures on schedules, stock and lending that the findings, tables and charts share."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from coordinator.arrays import Floats, Ints
from num_ics.results.kinds import Market, Run

FLOWS, LEVELS = ["delivered", "spent", "expired"], ["on_road", "in_store"]
_ROUNDING = 1e-9  # as a share of the largest amount


class Planned(NamedTuple):
    amounts: pd.DataFrame  # per step, with a row for each site and a column for each period
    edges: Ints  # the steps at which the periods begin, and at which the last one ends


def planned(result: Market | Run, resource: str, step: int | None = None) -> Planned:
    """One market's plan, by default the first, with the sites that get most on top.

    The first period has the award, and the later ones the expected use. Their awards may add up to
    more than there is, since a site pays only for what it expects to use.
    """
    rows = result.schedules[result.schedules["resource"] == resource]
    step = rows["step"].min() if step is None else step
    rows = rows[rows["step"] == step]
    rows = rows.assign(amount=rows["amount"].where(rows["start"] == step, rows["use"]))
    amounts = rows.pivot(index="site", columns="start", values="amount").loc[rows["site"].unique()]
    amounts = without_rounding(amounts)
    edges = np.append(amounts.columns, rows["end"].max())
    order = np.argsort(-amounts.to_numpy() @ np.diff(edges), kind="stable")
    return Planned(amounts.iloc[order], edges)


def balance(result: Market | Run, resource: str) -> pd.DataFrame:
    """A stock's flows and levels by step, over the coordinator and all regions."""
    rows = result.stock[result.stock["resource"] == resource]
    return without_rounding(rows.groupby("step")[FLOWS + LEVELS].sum())


def without_rounding(amounts: pd.DataFrame) -> pd.DataFrame:
    """With zero for what is only the rounding error of a sum or of a linear program."""
    largest = np.abs(amounts.to_numpy()).max(initial=0)
    return amounts.mask(amounts.abs() <= _ROUNDING * largest, 0.0)


class Lending(NamedTuple):
    """Amounts per step, with a row for each market."""

    elsewhere: "pd.Series[float]"  # what was lent, not taken back, and given out
    borrowed: pd.DataFrame  # by region: what it received beyond its own


def lending(result: Market | Run, resource: str) -> Lending:
    """The coordinator is taken to give out its own units before those that it was lent."""
    rows = result.regions[result.regions["resource"] == resource]
    lent = rows.pivot(index="step", columns="region", values="lent")
    received = rows.pivot(index="step", columns="region", values="received")
    parents = {region["name"]: region["parent"] for region in result.record["scenario"]["regions"]}
    # What went back to the lenders below each region, and under None to all of them.
    returned = defaultdict[str | None, Floats](lambda: np.zeros(len(lent)))
    borrowed = {}
    for name in rows["region"].unique():  # each comes after those below it
        beyond = np.maximum(received[name].to_numpy() - returned[name], 0)
        own = np.minimum(beyond, lent[name].to_numpy())
        returned[parents[name]] += returned[name] + own
        borrowed[name] = beyond - own
    idle = result.prices.loc[result.prices["resource"] == resource, "idle"].to_numpy()
    offered = lent.sum(axis="columns")
    elsewhere = offered - returned[None] - idle
    return Lending(
        elsewhere.where(elsewhere > _ROUNDING * offered, 0.0),
        without_rounding(pd.DataFrame(borrowed, lent.index)),
    )


def lent_shares(result: Market | Run, resource: str) -> dict[str, float]:
    """The share of its own deliveries that each region lends, if it lends any."""
    shares = {}
    for region in result.record["scenario"]["regions"]:
        lend = region["lend"]
        share = lend.get(resource, 0) if isinstance(lend, Mapping) else lend
        if share and region["deliveries"].get(resource):
            shares[region["name"]] = share
    return shares
