"""A run's state as one file. Writing it is what makes a period count as finished."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.arrays import Array
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.engine.stock import Stock
from num_ics.results.folder import CHECKPOINT, Folder
from num_ics.results.ledger import Ledger
from num_ics.results.storage import read_ledger
from num_ics.results.tables import Tables
from num_ics.scenario.setup import Setup
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.samples import Samples
from sites.mixing import Exchange


def save(folder: Folder, state: RunState, periods: int) -> None:
    arrays: dict[str, Any] = {
        "periods": periods,
        "step": state.step,
        "needs": state.needs,
        "unbooked": state.unbooked,
        "held": state.held,
        "gains": state.gains,
        "prices": state.prices,
        "scales": state.scales,
        "stock_gone": state.stock.gone,
        "stock_imported": state.stock.imported,
        "ready": state.transit.ready,
        "promised": state.transit.promised,
        "begun": np.array(list(state.sites), dtype=np.int64),
    }
    for site, own in state.sites.items():
        arrays |= {f"state/{site}/{name}": array for name, array in own.items()}
    for site, found in state.estimates.items():
        curve = vars(found.samples) | {"fitted": found.fitted, "concave": found.concave}
        freedom = curve.pop("freedom")
        if not found.concave:
            curve |= {"chance": found.chance, "freedom": freedom}
        arrays |= {f"curve/{site}/{name}": array for name, array in curve.items()}
    arrays |= {f"plan/{site}/awards": plan for site, plan in state.plans.items()}
    for site, exchange in state.exchanges.items():
        arrays |= {f"exchange/{site}/{name}": array for name, array in exchange._asdict().items()}
    folder.write_arrays(CHECKPOINT, {name: a for name, a in arrays.items() if a is not None})


def load(folder: Folder, setup: Setup) -> tuple[RunState | None, Ledger]:
    """The state after the last finished period, if there is one, and the tables up to it."""
    if not (folder.path / CHECKPOINT).exists():
        return None, Ledger()
    arrays = folder.read_arrays(CHECKPOINT)
    ledger = read_ledger(folder, int(arrays["periods"]))
    groups: dict[str, dict[int, dict[str, Array]]] = {
        "state": {int(site): {} for site in arrays["begun"]},
        "curve": defaultdict(dict),
        "plan": defaultdict(dict),
        "exchange": defaultdict(dict),
    }
    for key, array in arrays.items():
        if "/" in key:
            group, site, name = key.split("/", 2)
            groups[group][int(site)][name] = array
    estimates = {} if groups["curve"] else dict(_from_tables(setup.sites, ledger.tables()))
    for index, curve in groups["curve"].items():
        fitted, concave = curve.pop("fitted"), bool(curve.pop("concave"))
        chance, freedom = float(curve.pop("chance", 0)), float(curve.pop("freedom", np.inf))
        samples = Samples(**curve, freedom=freedom)
        estimates[index] = UtilityEstimate(samples, fitted, concave, chance=chance)
    # Format 1 knew neither stock nor travel, so what it lacks is as it was at the start.
    stock, transit = Logistics(setup).begin()
    gone = arrays.get("stock_gone", stock.gone)
    imported = arrays.get("stock_imported", stock.imported)
    state = RunState(
        step=int(arrays["step"]),
        sites=groups["state"],
        needs=arrays["needs"],
        unbooked=arrays["unbooked"],
        stock=Stock(gone, imported),
        transit=replace(transit, ready=arrays.get("ready"), promised=arrays.get("promised")),
        gains=arrays.get("gains", np.zeros(len(setup.sites))),
        held=arrays.get("held"),
        estimates=estimates,
        prices=arrays.get("prices"),
        scales=arrays.get("scales"),
        plans={site: plan["awards"] for site, plan in groups["plan"].items()},
        exchanges={site: Exchange(**parts) for site, parts in groups["exchange"].items()},
    )
    return state, ledger


def _from_tables(sites: Sequence[str], tables: Tables) -> Iterator[tuple[int, UtilityEstimate]]:
    """Each site's last curve, for a checkpoint of version 0.1, which may not have kept it."""
    concave = tables["explanations"].groupby("site")["concave"].last()
    numbers = {name: number for number, name in enumerate(sites)}
    for site, rows in tables["samples"].groupby("site"):
        rows = rows[rows["step"] == rows["step"].max()]
        points = rows.drop_duplicates("sample")
        amounts = rows["amount"].to_numpy().reshape(len(points), -1)
        utility, stderr, fitted = points[["utility", "paired_stderr", "fitted"]].to_numpy().T
        samples = Samples(amounts, utility, stderr, np.ones(len(points), np.int64))
        yield numbers[str(site)], UtilityEstimate(samples, fitted, bool(concave[str(site)]))
