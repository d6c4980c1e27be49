"""A result folder: one writer at a time, atomic files, and no pickle."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from coordinator.arrays import Array
from coordinator.errors import InputError
from num_ics.results.provenance import differences
from num_ics.results.tables import COLUMNS

FORMAT = 1
RECORD, PARTS, CHECKPOINT, PICTURES = "result.json", "parts", "checkpoint.npz", "pictures.npz"
_TABLES = (*COLUMNS, "orders", "runs", "summary", "site_losses", "differences", "unit_values")
_OURS = (
    *(f"{name}.csv" for name in _TABLES),
    *(CHECKPOINT, PICTURES, "report.html", "tables.xlsx", PARTS, RECORD),
)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` when it is whole and on disk, or not at all."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Folder:
    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)

    @contextmanager
    def claimed(
        self, record: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False
    ) -> Iterator[None]:
        """Hold the folder for the work that `record` describes.

        What it has is kept for `resume`, if it is of the same work. Only `overwrite` removes any.
        """
        if resume and overwrite:
            raise InputError("resume keeps a result and overwrite removes it. Choose one.")
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing to {self.path}. Choose another folder."
            ) from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"{self.path} cannot be used as a folder: {error.strerror}. Choose another."
            ) from None
        try:
            if resume and (self.path / RECORD).exists():
                self._check_same(record)
            else:
                self._clear(overwrite)
            self.write_json(RECORD, {"format": FORMAT, **record})
            (self.path / PARTS).mkdir(exist_ok=True)
            yield
        finally:
            lock.release()

    def record(self) -> dict[str, Any]:
        if not (self.path / RECORD).is_file():
            raise InputError(f"{self.path} has no {RECORD}. Give the folder that a run wrote.")
        record = self.read_json(RECORD)
        found = record.pop("format", None) if isinstance(record, dict) else None
        if found != FORMAT:
            raise InputError(
                f"{self.path / RECORD} has format {found}, and this version reads {FORMAT}. "
                "Upgrade num-ics."
            )
        return dict(record)

    def write_json(self, name: str, value: Any) -> None:
        with replacing(self.path / name) as file:
            indent = 2 if name == RECORD else None
            file.write(
                json.dumps(value, indent=indent, allow_nan=False, ensure_ascii=False).encode()
            )

    def read_json(self, name: str) -> Any:
        with self._reading(name) as file:
            return json.load(file)

    def write_arrays(self, name: str, arrays: Mapping[str, Array]) -> None:
        with replacing(self.path / name) as file:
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

    def _check_same(self, record: Mapping[str, Any]) -> None:
        stored = self.record()
        changes = [
            change
            for key in ("kind", "allocator", "design", "scenario")
            for change in differences(
                stored.get(key), record.get(key), "" if key == "scenario" else key
            )
        ]
        if record.get("runs", 0) < stored.get("runs", 0):
            changes.append(f"it has {stored['runs']} runs, which can only grow")
        if changes:
            listed = "; ".join(changes[:5]) + ("; and more" if len(changes) > 5 else "")
            raise InputError(
                f"{self.path} cannot be resumed: {listed}. Undo that, or use a new folder."
            )

    def _clear(self, overwrite: bool) -> None:
        found = [self.path / name for name in _OURS if (self.path / name).exists()]
        if found and not overwrite:
            raise InputError(
                f"{self.path} holds a result already ({found[-1].name}). Choose another folder, "
                "go on with --resume, or replace it with --overwrite."
            )
        if (self.path / PARTS).exists() and not (self.path / RECORD).exists():
            raise InputError(f"{self.path / PARTS} is not from num-ics. Choose another folder.")
        # The checkpoint goes before the parts that it counts, and the record goes last.
        for path in found:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
