"""A result folder: one writer at a time, atomic files, and no pickle."""

import errno
import json
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from coordinator.arrays import Array
from coordinator.errors import InputError
from num_ics.cluster.jobs import is_job_copy
from num_ics.results.changes import changes
from num_ics.results.dates import calendar_of
from num_ics.results.fires.names import GROUND, file_names
from num_ics.results.provenance import digest, files_in
from num_ics.results.record import is_drawn, is_in_time
from num_ics.results.tables import TABLES, TIME_TABLES
from sites.calendar import Calendar
from sites.files.atomic import replacing

logger = logging.getLogger(__name__)

FORMAT = 4
RECORD, PARTS, CHECKPOINT, PICTURES = "result.json", "parts", "checkpoint.npz", "pictures.npz"
FIRES = "fires.npz"
_BESIDE_TABLES = (CHECKPOINT, PICTURES, "report.html", "tables.xlsx", PARTS, RECORD)


class Folder:
    """Reads and writes a result's files. Writing needs the folder to be `claimed`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.calendar: Calendar | None = None  # of the work that it is claimed for
        self._claim: dict[str, Any] = {}  # the record of that work, as it is stored
        self._pending: Callable[[], None] | None = None

    @contextmanager
    def claimed(
        self, record: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False
    ) -> Iterator[None]:
        """Hold the folder for the work that `record` describes.

        What it has is kept for `resume`, if it is of the same work. Only `overwrite` removes any,
        and not before the first write, so that work which fails to start costs nothing.
        """
        if resume and overwrite:
            raise InputError("resume keeps a result and overwrite removes it. Choose one.")
        if any(map(is_job_copy, (self.path / RECORD).resolve().parents)):
            logger.warning(
                f"{self.path} is inside this job's copy of the working folder, which Ray deletes "
                "later. To keep the result, give --out an absolute path outside it."
            )
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing to {self.path}. Choose another folder."
            ) from None
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise InputError(
                f"{self.path} cannot be used as a folder: {error.strerror}. Choose another."
            ) from None
        try:
            going_on = resume and (self.path / RECORD).exists()
            if going_on:
                record = self._resumed(record)
            doomed = self._dropped(record) if going_on else self._replaceable(record, overwrite)
            self.calendar = calendar_of(record)
            self._claim = {"format": FORMAT, **record}
            self._pending = partial(self._begin, doomed)
            yield
        finally:
            self._pending = None
            lock.release()

    @contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """A file of the folder to write to. The first one also begins the work that is claimed."""
        begin, self._pending = self._pending, None
        if begin:
            begin()
        with replacing(self.path / name) as file:
            yield file

    def record(self) -> dict[str, Any]:
        if not (self.path / RECORD).is_file():
            raise InputError(f"{self.path} has no {RECORD}. Give the folder that a run wrote.")
        record = self.read_json(RECORD)
        found = record.pop("format", None) if isinstance(record, dict) else None
        if not isinstance(found, int) or found < 1:
            raise InputError(
                f"{self.path / RECORD} is not the record of a result. Give the folder that a run "
                "wrote."
            )
        if found > FORMAT:
            raise InputError(
                f"{self.path / RECORD} has format {found}, and this version reads up to {FORMAT}. "
                "Upgrade num-ics."
            )
        return dict(record)

    def amend(self, details: Mapping[str, Any]) -> None:
        """Add to the stored record what has come to light during the work."""
        if any(self._claim.get(key) != value for key, value in details.items()):
            self._claim |= details
            self.write_json(RECORD, self._claim)

    def add_warnings(self, warnings: Iterable[str]) -> None:
        """Add to the stored record those that it lacks."""
        self.amend({"warnings": list(dict.fromkeys([*self._claim["warnings"], *warnings]))})

    def write_json(self, name: str, value: Any) -> None:
        with self.writing(name) as file:
            indent = 2 if name == RECORD else None
            file.write(
                json.dumps(value, indent=indent, allow_nan=False, ensure_ascii=False).encode()
            )

    def read_json(self, name: str) -> Any:
        with self._reading(name) as file:
            return json.load(file)

    def write_arrays(self, name: str, arrays: Mapping[str, Array]) -> None:
        with self.writing(name) as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)

    def read_arrays(self, name: str) -> dict[str, Array]:
        with self._reading(name) as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)

    @contextmanager
    def _reading(self, name: str) -> Iterator[IO[bytes]]:
        try:
            with (self.path / name).open("rb") as file:
                yield file
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own
            raise InputError(
                f"{self.path / name} is missing or damaged ({error}). Restore it, or run again."
            ) from None

    def _resumed(self, record: Mapping[str, Any]) -> Mapping[str, Any]:
        """The record to go on under, if it describes the work that is stored."""
        stored = self.record()
        if found := list(changes(stored, record)):
            listed = "; ".join(found[:5]) + ("; and more" if len(found) > 5 else "")
            raise InputError(
                f"{self.path} cannot be resumed: {listed}. Undo that, or use a new folder."
            )
        earlier = stored.get("earlier_versions", [])
        if stored["versions"] != record["versions"]:
            logger.warning("%s was begun with other versions, so numbers may differ.", self.path)
            earlier = [*earlier, stored["versions"]]
        return {**record, "earlier_versions": earlier} if earlier else record

    def _dropped(self, record: Mapping[str, Any]) -> list[Path]:
        """The tables of a question that is no longer asked. No new table may replace a file."""
        before, now = set(_files_of(self.record())), set(_files_of(record))
        for path in (self.path / name for name in sorted(now - before)):
            if path.exists():
                raise InputError(f"{path} is yours, and would be replaced. Move it elsewhere.")
        return [self.path / name for name in before - now if (self.path / name).exists()]

    def _replaceable(self, record: Mapping[str, Any], overwrite: bool) -> list[Path]:
        """What is in the way, if all of it is an earlier result that may go."""
        earlier = self._earlier_record()
        replaceable = _files_of(earlier) if earlier else []
        names = dict.fromkeys([*replaceable, *_files_of(record)])
        found = [self.path / name for name in names if (self.path / name).exists()]
        inputs = files_in(dict(record)).keys()
        ours = {self.path / name for name in replaceable}
        if record.get("fires") and (self.path / GROUND).is_file():
            found.append(self.path / GROUND)
        for path in found:
            if path not in ours or (path.is_file() and digest(path) in inputs):
                raise InputError(f"{path} is yours, and would be replaced. Choose another folder.")
        if found and not overwrite:
            resume = "go on with --resume, " if record["kind"] in ("run", "study") else ""
            raise InputError(
                f"{self.path} holds a result already. Choose another folder, {resume}"
                "or replace it with --overwrite."
            )
        return found

    def _earlier_record(self) -> dict[str, Any] | None:
        try:
            stored = self.read_json(RECORD)
        except InputError:
            return None
        is_ours = isinstance(stored, dict) and {"format", "kind", "versions"} <= stored.keys()
        return stored if is_ours else None

    def _begin(self, doomed: list[Path]) -> None:
        # The checkpoint goes before the parts that it counts, and the record goes last.
        for path in doomed:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        if any(path.parent == self.path / GROUND for path in doomed):
            with suppress(OSError):  # it stays if the user keeps files there
                (self.path / GROUND).rmdir()
        self.write_json(RECORD, self._claim)
        (self.path / PARTS).mkdir(exist_ok=True)


def _files_of(record: Mapping[str, Any]) -> list[str]:
    """What a result may write. Beside one that has no stock, a stock.csv is the user's own."""
    absent = [] if record["kind"] != "study" and is_in_time(record) else [*TIME_TABLES]
    absent += [] if is_drawn(record) else ["draws", "sensitivity"]
    absent += [] if "intervals" in record else ["burdens", "site_differences"]
    absent += [] if record.get("unit_cost") else ["total_costs"]
    absent += [] if "search" in record.get("design", {}) else ["search_levels"]
    absent += [] if "reporting" in record else ["impacts"]
    absent += [] if record.get("in_units") else ["mean_impacts", "impact_differences"]
    tables = [f"{name}.csv" for name in TABLES if name not in absent]
    fires = file_names(record.get("fires", ())).values()
    maps = [f"{GROUND}/{name}" for files in fires for name in files]
    return [*tables, *maps, *[FIRES] * bool(maps), *_BESIDE_TABLES]
