"""Puts a result in the user's hands: its record, and its files."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

from coordinator.errors import InputError
from num_ics.results.fires.names import GROUND
from num_ics.results.fires.storage import write_fires
from num_ics.results.fires.writing import map_files
from num_ics.results.folder import Folder
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.pictures import write_pictures
from num_ics.results.provenance import Description, versions
from num_ics.results.storage import write_csv, write_part
from num_ics.results.study import Study

if TYPE_CHECKING:
    from num_ics.scenario.schema import Scenario

Out = str | PathLike[str] | None

_FOUND_LATE = ("warnings", "compared")  # keys of a record that the work itself may add to


def record_of(
    kind: str,
    scenario: "Scenario",
    allocators: Mapping[str, Any],
    warnings: Iterable[str],
    description: Description | None = None,
    **details: Any,
) -> dict[str, Any]:
    """What a result is made from. A `description` that is given may know of further files."""
    from num_ics.scenario.loading import title  # `allocate` has no need of the hazards
    from num_ics.scenario.schema import tables_of

    description = description or Description()
    tables, of_tables = tables_of(scenario)
    return {
        "kind": kind,
        "title": title(scenario.source) if scenario.source else untitled(len(scenario.sites)),
        "seed": scenario.seed,
        "whole": [name for name, resource in scenario.resources.items() if resource.whole],
        **({"drawn": True} if any(site.varies for site in scenario.sites) else {}),
        **details,
        "parameters": description.of_allocators(allocators),
        "warnings": list(dict.fromkeys([*of_tables, *warnings])),
        "scenario": description.of(scenario),
        "tables": description.of(tables),
        "sidecars": description.sidecars,
        "versions": versions() | scenario.plugins,
    }


def untitled(sites: int) -> str:
    """The title of a result that was made from no file."""
    return f"{sites:,} site{'s' * (sites > 1)}"


@contextmanager
def claim(
    out: Out, record: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False
) -> Iterator[Folder | None]:
    """Hold the folder `out`, if there is one, for the work that `record` describes."""
    if out is None:
        if resume:
            raise InputError("there is nothing to resume without a folder. Give `out`.")
        yield None
    else:
        folder = Folder(out)
        with folder.claimed(record, resume=resume, overwrite=overwrite):
            yield folder


def publish(result: Market | Run | Study, folder: Folder | None, *, report: bool = True) -> None:
    """Write the tables that have rows, the maps, and the report."""
    if folder is None:
        return
    if isinstance(result, Market):
        write_part(folder, 0, result.tables, sites=result.sites if isinstance(result, Plan) else {})
    if isinstance(result, Plan | Run) and result.pictures:
        write_pictures(folder, result.pictures)
    for name, frame in result.tables.items():
        if len(frame) or name == "orders":
            write_csv(folder, name, frame)
    if isinstance(result, Plan | Run) and result.fires:
        write_fires(folder, result.fires)
        (folder.path / GROUND).mkdir(exist_ok=True)
        for name, content in map_files(result):
            with folder.writing(f"{GROUND}/{name}") as file:
                file.write(content)
    if not isinstance(result, Study):  # whose further warnings follow from its stored runs
        folder.amend({key: result.record[key] for key in _FOUND_LATE if key in result.record})
    if report:
        from num_ics.report.page import write_report  # Matplotlib is slow to import

        write_report(result, folder.path / "report.html")
