"""Puts the files for a GIS in a folder."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from coordinator.errors import InputError
from num_ics.results.dates import calendar_of
from num_ics.results.fires.names import file_names
from num_ics.results.kinds import Plan, Run
from sites.files.atomic import replacing


def write_maps(result: Plan | Run, folder: str | PathLike[str]) -> list[Path]:
    """Write each fire's [files for a GIS](results.md#maps-for-a-gis), as `out` does in `ground/`.

    Args:
        result: A plan or a run with `fireline` sites, such as one from a `Stepper`.
        folder: Where to write them. It is made if need be. Files of the same names are replaced.

    Returns:
        The files that were written.

    Raises:
        InputError: If the result has no fire in real units.
        OSError: If a file cannot be written.
    """
    if not getattr(result, "fires", None):
        raise InputError("this result has no maps. They come with a plan or a run of `fireline`.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    written = []
    for name, content in map_files(result):
        written.append(Path(folder) / name)
        with replacing(written[-1]) as file:
            file.write(content)
    return written


def map_files(result: Plan | Run) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each file."""
    from num_ics.results.fires.gis import gis_files  # rasterio is slow to import

    names, calendar = file_names(result.record["fires"]), calendar_of(result.record)
    for site, fire in result.fires.items():
        yield from gis_files(site, fire, names[site], calendar.start if calendar else None)
