"""Reads a result folder back."""

from os import PathLike

from num_ics.results.fires.storage import read_fires
from num_ics.results.folder import Folder
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.pictures import by_site, read_moments, read_pictures
from num_ics.results.storage import (
    orders_table,
    read_course,
    read_ledger,
    read_part,
    read_trials,
)
from num_ics.results.study import Study


def load_result(folder: str | PathLike[str]) -> Market | Plan | Run | Study:
    """Read a result back from its folder.

    Args:
        folder: What was given as `out` to `run`, `plan`, `allocate` or `study`.

    Returns:
        The result that was written there. Of work that was cut short, it is the finished part.

    Raises:
        InputError: If the folder holds no result, or a damaged one.
    """
    stored = Folder(folder)
    record = stored.record()
    if record["kind"] == "study":
        return Study.of(read_trials(stored), record, read_course(stored))
    if record["kind"] == "run":
        ground = read_pictures(stored), read_fires(stored), by_site(read_moments(stored))
        return Run(read_ledger(stored).tables(), record, *ground)
    tables, details = read_part(stored, 0)
    if record["kind"] == "market":
        return Market(tables, record)
    tables["orders"] = orders_table(details["sites"])
    return Plan(tables, record, details["sites"], read_pictures(stored), read_fires(stored))
