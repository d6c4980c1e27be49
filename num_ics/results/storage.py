"""Tables, and the runs of a study, as the files of a result folder."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic_core import to_json

from num_ics.results.csv_text import csv_blocks
from num_ics.results.dates import with_dates, with_iso_dates
from num_ics.results.folder import CHECKPOINT, PARTS, Folder
from num_ics.results.ledger import Ledger
from num_ics.results.tables import COLUMNS, Tables, table

_COURSE = f"{PARTS}/course.json"


def write_part(folder: Folder, number: int, tables: Tables, **details: Any) -> None:
    """One period's tables as JSON, by column. Dates follow from the record, and are left out."""
    stored = {name: tables[name][list(keys)] for name, keys in COLUMNS.items()}
    with folder.writing(f"{PARTS}/{number}.json") as file:
        for at, (name, frame) in enumerate(stored.items()):
            file.write((b"," if at else b'{"tables":{') + to_json(name) + b":")
            for place, (key, column) in enumerate(frame.items()):
                file.write((b"," if place else b"{") + to_json(key) + b":")
                file.write(_json_list(column))
            file.write(b"}")
        rest = json.dumps(details, allow_nan=False, ensure_ascii=False).removeprefix("{")
        file.write(b"}" + b"," * bool(details) + rest.encode())


def _json_list(column: "pd.Series[Any]") -> bytes:
    """By pydantic, which writes numbers ten times as fast as `json`."""
    values = np.asarray(column)
    if len(values) > 1 and values[0] == values[-1] and (values == values[0]).all():
        one = to_json(values[:1].tolist(), inf_nan_mode="null")[1:-1]  # as many columns are
        return b"[" + (one + b",") * (len(values) - 1) + one + b"]"
    return to_json(values.tolist(), inf_nan_mode="null")


def read_part(folder: Folder, number: int) -> tuple[Tables, dict[str, Any]]:
    part = folder.read_json(f"{PARTS}/{number}.json")
    stored = _migrated(part.pop("tables"))
    tables = {
        name: table(name, zip(*(stored[name][key] for key in keys), strict=True))
        for name, keys in COLUMNS.items()
    }
    return tables, part


def _migrated(stored: dict[str, dict[str, list[Any]]]) -> dict[str, dict[str, list[Any]]]:
    """A part of format 1 with what format 2 added. A resumed folder may have parts of both."""
    markets, regions = stored["markets"], stored["regions"]
    markets.setdefault("gap_covers", ["" if gap is None else "curves" for gap in markets["gap"]])
    regions.setdefault("lent", [0.0] * len(regions["step"]))
    return {name: {key: [] for key in keys} for name, keys in COLUMNS.items()} | stored


def read_ledger(folder: Folder, periods: int | None = None) -> Ledger:
    """So many periods; by default, those that the checkpoint counts as finished."""
    if periods is None:
        begun = (folder.path / CHECKPOINT).exists()
        periods = int(folder.read_arrays(CHECKPOINT)["periods"]) if begun else 0
    return Ledger(read_part(folder, number)[0] for number in range(periods))


class Trial(NamedTuple):
    """One run of one case of a study."""

    losses: dict[str, float]  # by site
    stale: int  # bids
    draws: Sequence[Sequence[Any]] = ()  # the rows of that table
    exact: bool = False  # whether nothing in it was left to chance
    sizes: Mapping[str, Mapping[str, float]] | None = None  # "head" and "hectare", by site
    lost: Mapping[str, float] | None = None  # this and `extent` are the run's `Totals`
    extent: Mapping[str, float] | None = None
    units: Mapping[str, Sequence[Any]] | None = None  # by site: its `loss_unit` and its `worth`
    off_map: Sequence[str] = ()  # the sites whose fire reached the edge of its map


def write_trial(folder: Folder, job: tuple[int, int], trial: Trial) -> None:
    folder.write_json(f"{PARTS}/{job[0]}-{job[1]}.json", trial._asdict())


def read_trials(folder: Folder) -> dict[tuple[int, int], Trial]:
    """By case and run."""
    names = (
        re.fullmatch(r"(\d+)-(\d+)\.json", path.name) for path in (folder.path / PARTS).glob("*")
    )
    return {
        (int(name[1]), int(name[2])): Trial(**folder.read_json(f"{PARTS}/{name[0]}"))
        for name in names
        if name
    }


def write_course(folder: Folder, course: Mapping[str, Any]) -> None:
    """The cases and the numbers of runs that a study has chosen for itself."""
    folder.write_json(_COURSE, course)


def read_course(folder: Folder) -> dict[str, Any] | None:
    return folder.read_json(_COURSE) if (folder.path / _COURSE).exists() else None


def write_csv(folder: Folder, name: str, frame: pd.DataFrame, *, append: bool = False) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    path = folder.path / f"{name}.csv"
    dated = with_dates({name: frame}, folder.calendar)[name] if name in COLUMNS else frame
    with folder.writing(path.name) as file:
        if append:
            with path.open("rb") as earlier:
                shutil.copyfileobj(earlier, file)
        for block in csv_blocks(with_iso_dates(dated, folder.calendar), header=not append):
            file.write(block.encode())


def orders_table(sites: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Every site's actions in one table. A column that a kind of site does not have is blank."""
    rows = [
        {"site": site}
        | {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in action.items()}
        for site, orders in sites.items()
        for action in orders["actions"]
    ]
    return (
        pd.DataFrame(rows).convert_dtypes()
        if rows
        else pd.DataFrame({"site": pd.Series(dtype=str)})
    )
