"""`allocate`: one market on utility samples from any outside model."""

from collections.abc import Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from coordinator.arrays import Floats, places_by_value
from coordinator.errors import InputError, at, check_choice, suggest
from coordinator.prices.subgradient import Subgradient
from coordinator.tiers import Tier
from num_ics.market.decision import Decision
from num_ics.market.explanation import explain
from num_ics.market.terms import Terms
from num_ics.market.trading import trade_here
from num_ics.results.kinds import Market
from num_ics.results.provenance import describe, versions
from num_ics.results.publishing import Out, claim, publish, untitled
from num_ics.results.recording import market_tables
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.estimates import Estimates
from sites.bidding.samples import SampleLines, Samples, check_count
from sites.files.samples.reader import read_samples
from sites.limits import MAX_UNITS
from sites.warnings import noting


def allocate(
    samples: "str | PathLike[str] | pd.DataFrame | pd.Series[float]",
    supply: float | Mapping[str, float],
    out: Out = None,
    *,
    whole: bool = False,
    curve: Literal["auto", "concave"] = "auto",
    method: Literal["exact", "subgradient"] = "exact",
    loss_unit: str | None = None,
    overwrite: bool = False,
) -> Market:
    """Share a supply by a table of results from your own model. Nothing is simulated.

    Args:
        samples: A [table of samples](files.md#samples), as a file or from pandas. It has the
            columns `site`, one for each resource, `utility` or `loss`, and optionally `stderr`.
        supply: The amount to share, in the table's units. With several resources, give each one's
            amount under its name.
        out: The [folder](results.md#the-folder) for the tables and the report. By default nothing
            is written.
        whole: Whether the resources come in whole units.
        curve: With "auto", a site bids its samples themselves where they are clearly not concave.
            With "concave", every site bids the concave curve that is fitted to its samples.
        method: How the prices are found: "exact", or "subgradient" for the NUM paper's update.
        loss_unit: What the table's loss or utility counts, in the plural, such as "homes". It only
            names the figures in the report.
        overwrite: Whether to replace a result that is in `out`.

    Returns:
        The award, its prices and its explanations.

    Raises:
        InputError: If the input is wrong, or `out` holds a result that may not be replaced.
        SolverError: If a numerical solver gives no usable answer.
    """
    check_choice("curve", curve, ("auto", "concave"))
    check_choice("method", method, ("exact", "subgradient"))
    source = samples if isinstance(samples, pd.DataFrame | pd.Series) else Path(samples)
    file = source if isinstance(source, Path) else None
    named = list(supply) if isinstance(supply, Mapping) else []
    warnings: list[str] = []
    with noting(warnings):
        table = read_samples(source, resource=named[0] if len(named) == 1 else None)
    resources = tuple(table.columns.drop(["site", "utility", "stderr"]))

    with at(str(file or "")):
        available = _supply(supply, resources, whole)
        sites, uses, least, estimates = _sites(table, resources)
        zeros = np.zeros(len(resources))
        terms = Terms(
            sites=sites,
            resources=resources,
            uses=uses,
            whole=np.full(len(resources), whole),
            top=Tier("", available, zeros, tuple(range(len(sites)))),
            floors=np.ceil(least) if whole else least,  # nothing is known below those
            caps=np.full_like(least, np.inf),
            held=np.zeros_like(least),
            move_cost=zeros,
            priorities=np.ones(len(sites)),
            method=Subgradient() if method == "subgradient" else None,
            force_concave=curve == "concave",
        )
        if shortfall := terms.top.shortfall(terms.floors, resources):
            raise InputError(
                f"the least amounts in the table add up to {shortfall}. "
                "Add a row for each site with an amount of 0."
            )

    record = {
        "kind": "market",
        "title": file.stem if file else untitled(len(sites)),
        "whole": list(resources) if whole else [],
        **({"loss_unit": str(loss_unit)} if loss_unit else {}),
        "warnings": warnings,
        "samples": describe(file),
        "versions": versions(),
    }
    with claim(out, record, overwrite=overwrite) as folder:
        found = trade_here(terms, estimates)
        decision = Decision(0, terms, found.amounts, found, estimates)
        result = Market(market_tables(decision, explain(decision, redraw_seed=0)), record)
        publish(result, folder)
    return result


def _supply(supply: float | Mapping[str, float], resources: tuple[str, ...], whole: bool) -> Floats:
    if not isinstance(supply, Mapping):
        supply = {resources[0]: supply} if len(resources) == 1 else {}
    # A column may be headed Crews where the command line says crews.
    columns = {name.casefold(): name for name in resources}
    given = {columns.get(name.casefold(), name): amount for name, amount in supply.items()}
    for name, amount in given.items():
        if name not in resources:
            raise InputError(
                f'there is no column for the supply of "{name}". {suggest(name, resources)}'
            )
        if not isinstance(amount, Real) or not 0 <= amount <= MAX_UNITS:
            raise InputError(
                f"the supply of {name} is {amount}. Give a number from 0 to {MAX_UNITS:.0e}."
            )
        if whole and amount % 1:
            raise InputError(f"{name} come in whole units. Give a whole supply, not {amount}.")
    if missing := [name for name in resources if name not in given]:
        raise InputError(
            f"the columns {', '.join(resources)} are all taken for resources, and {missing[0]} "
            "has no supply. Give each as NAME=VALUE, or remove a column that is not a resource."
        )
    return np.array([given[name] for name in resources], dtype=float)


def _sites(
    table: pd.DataFrame, resources: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[tuple[int, ...], ...], Floats, Estimates]:
    """Each site's name, resources, least amounts and estimate.

    A site uses the resources of which any of its rows has an amount above zero.
    """
    site, names = pd.factorize(table["site"])
    amounts = table[list(resources)].to_numpy(dtype=float)
    utility, stderr = (table[column].to_numpy(dtype=float) for column in ("utility", "stderr"))
    is_used = np.transpose([np.bincount(site, column) > 0 for column in amounts.T])
    resource, is_single = is_used.argmax(axis=1), is_used.sum(axis=1) < 2
    uses: list[tuple[int, ...]] = [(r,) for r in resource.tolist()]
    least = np.zeros(is_used.shape)

    # Sites of one resource are merged all at once, as there may be very many.
    singles, rows = np.flatnonzero(is_single), np.flatnonzero(is_single[site])
    own = site[rows]
    samples = SampleLines.merged(own, amounts[rows, resource[own]], utility[rows], stderr[rows])
    lines = samples.lines
    least[singles, resource[singles]] = lines.amounts[lines.first]
    if len(lines):
        with at(f'site "{names[singles[lines.sizes.argmax()]]}"'):
            check_count(lines.sizes.max(), 1)

    bundles, others = {}, np.flatnonzero(~is_single[site])
    for places in places_by_value(site[others]):
        rows, number = others[places], int(site[others[places[0]]])
        used = np.flatnonzero(is_used[number])
        with at(f'site "{names[number]}"'):
            merged = Samples.merged(amounts[np.ix_(rows, used)], utility[rows], stderr[rows])
        uses[number], least[number, used] = tuple(used.tolist()), merged.amounts[0]
        bundles[number] = UtilityEstimate.of(merged)
    return tuple(names.tolist()), tuple(uses), least, Estimates.stated(singles, samples, bundles)
