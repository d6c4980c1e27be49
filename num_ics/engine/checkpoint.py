"""A run's position as one file. Writing it is what makes a period count as finished."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Array
from num_ics.engine.horizon import Position
from num_ics.results.folder import CHECKPOINT, Folder
from num_ics.results.tables import Tables
from sites.appraisal import Appraisal
from sites.samples import Samples


def save(folder: Folder, position: Position, periods: int) -> None:
    arrays: dict[str, Any] = {
        "periods": periods,
        "step": position.step,
        "needs": position.needs,
        "unbooked": position.unbooked,
        "held": position.held,
        "begun": np.array(list(position.states), dtype=np.int64),
    }
    for site, state in position.states.items():
        arrays |= {f"state/{site}/{name}": array for name, array in state.items()}
    for site, found in position.appraisals.items():
        curve = vars(found.samples) | {"fitted": found.fitted, "concave": found.concave}
        arrays |= {f"curve/{site}/{name}": array for name, array in curve.items()}
    folder.write_arrays(CHECKPOINT, {name: a for name, a in arrays.items() if a is not None})


def load(folder: Folder, sites: Sequence[str], tables: Tables) -> Position | None:
    """The position after the last finished period, if there is one. `tables` are the run's."""
    if not (folder.path / CHECKPOINT).exists():
        return None
    arrays = folder.read_arrays(CHECKPOINT)
    groups: dict[str, dict[int, dict[str, Array]]] = {
        "state": {int(site): {} for site in arrays["begun"]},
        "curve": defaultdict(dict),
    }
    for key, array in arrays.items():
        if "/" in key:
            group, site, name = key.split("/", 2)
            groups[group][int(site)][name] = array
    appraisals = {} if groups["curve"] else dict(_from_tables(sites, tables))
    for index, curve in groups["curve"].items():
        fitted, concave = curve.pop("fitted"), bool(curve.pop("concave"))
        appraisals[index] = Appraisal(Samples(**curve), fitted, concave)
    step, needs, unbooked = int(arrays["step"]), arrays["needs"], arrays["unbooked"]
    return Position(step, groups["state"], needs, unbooked, arrays.get("held"), appraisals)


def _from_tables(sites: Sequence[str], tables: Tables) -> Iterator[tuple[int, Appraisal]]:
    """Each site's last curve, for a checkpoint of version 0.1, which may not have kept it."""
    concave = tables["explanations"].groupby("site")["concave"].last()
    for site, rows in tables["samples"].groupby("site"):
        rows = rows[rows["step"] == rows["step"].max()]
        points = rows.drop_duplicates("sample")
        amounts = rows["amount"].to_numpy().reshape(len(points), -1)
        utility, stderr, fitted = points[["utility", "paired_stderr", "fitted"]].to_numpy().T
        samples = Samples(amounts, utility, stderr, np.ones(len(points), np.int64))
        yield sites.index(str(site)), Appraisal(samples, fitted, bool(concave[str(site)]))
