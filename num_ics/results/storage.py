"""Tables and pictures as the files of a result folder."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from num_ics.results.dates import with_dates, with_iso_dates
from num_ics.results.folder import CHECKPOINT, PARTS, PICTURES, Folder
from num_ics.results.kinds import with_nulls
from num_ics.results.tables import COLUMNS, Ledger, Tables, table

if TYPE_CHECKING:
    from sites.simulation import Picture

_COURSE = f"{PARTS}/course.json"
_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.]+$))")


def write_part(folder: Folder, number: int, tables: Tables, **details: Any) -> None:
    """Without dates, which follow from the record."""
    stored = {name: tables[name][list(keys)] for name, keys in COLUMNS.items()}
    columns = {name: with_nulls(frame).to_dict("list") for name, frame in stored.items()}
    folder.write_json(f"{PARTS}/{number}.json", {"tables": columns, **details})


def read_part(folder: Folder, number: int) -> tuple[Tables, dict[str, Any]]:
    part = folder.read_json(f"{PARTS}/{number}.json")
    stored = _migrated(part.pop("tables"))
    return {
        name: table(name, zip(*(stored[name][key] for key in keys), strict=True))
        for name, keys in COLUMNS.items()
    }, part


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
    safe = with_iso_dates(dated, folder.calendar).rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    with folder.writing(path.name) as file:
        if append:
            with path.open("rb") as earlier:
                shutil.copyfileobj(earlier, file)
        text = safe.to_csv(
            index=False, header=not append, lineterminator="\n", float_format=_number
        )
        file.write(text.encode())


def _number(value: Any) -> str:
    """Every digit that it takes to read the same number back, and 3 rather than 3.0."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_pictures(folder: Folder, pictures: Mapping[str, "Picture"]) -> None:
    captions = [(site, picture.title, picture.legend) for site, picture in pictures.items()]
    arrays = {"captions": np.array(json.dumps(captions))}
    for number, picture in enumerate(pictures.values()):
        for name in ("values", "edges", "marks"):
            if (array := getattr(picture, name)) is not None:
                arrays[f"{number}/{name}"] = array
    folder.write_arrays(PICTURES, arrays)


def read_pictures(folder: Folder) -> dict[str, "Picture"]:
    from sites.simulation import Picture  # brings in numba, which `allocate` does without

    if not (folder.path / PICTURES).exists():
        return {}
    arrays = folder.read_arrays(PICTURES)
    return {
        site: Picture(
            title,
            arrays[f"{number}/values"],
            tuple(map(tuple, legend)),
            arrays.get(f"{number}/edges"),
            arrays.get(f"{number}/marks"),
        )
        for number, (site, title, legend) in enumerate(json.loads(str(arrays["captions"])))
    }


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
