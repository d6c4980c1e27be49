"""Zipped downloads and KMZ: which member is the map, and a private copy of it."""

import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from coordinator.errors import InputError
from sites.files.maps.sources import sidecar_suffixes
from sites.files.tables.formats import refuse_archive
from sites.files.tables.text import quoted, read_bytes
from sites.limits import MAX_FILE_BYTES

_RASTERS = (".tif", ".tiff", ".asc", ".lcp")
_VECTORS = (".shp", ".gpkg", ".geojson", ".kml", ".kmz")
# A download's tables and notes are taken for the map only if it holds nothing likelier.
_LESS_LIKELY = ((".csv", ".tsv", ".xlsx"), (".json",), (".txt",))
_DOCUMENTS = {"[Content_Types].xml", "content.xml"}  # a workbook is a zip archive too


def is_archive(path: Path) -> bool:
    """Whether a file that begins like a zip archive is a sound one, and no document."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _DOCUMENTS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


@contextmanager
def unpacked(path: Path, member: str | None, *, rasters_first: bool) -> Iterator[Path]:
    """The chosen member, with its sidecars beside it, in a folder that lasts for the block."""
    with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
        entries = {
            PurePosixPath(entry.filename.replace("\\", "/")): entry
            for entry in archive.infolist()
            if not entry.is_dir() and not re.search(r"(^|/)(__MACOSX/|\._)", entry.filename)
        }
        names = list(entries)
        chosen = _named(names, member, path) if member else _likeliest(names, path, rasters_first)
        stem, suffixes = str(chosen).removesuffix(chosen.suffix), sidecar_suffixes(chosen)
        beside = {(stem + suffix).casefold() for suffix in suffixes}
        wanted = [chosen, *(name for name in names if str(name).casefold() in beside)]
        if (size := sum(entries[name].file_size for name in wanted)) > MAX_FILE_BYTES:
            raise InputError(
                f"{chosen.name} in {path.name} unpacks to {size:,} bytes and the limit is "
                f"{MAX_FILE_BYTES:,}. Unpack it yourself, and keep the part that is needed."
            )
        # No folder of the member's own is used, so no name can lead out of this one.
        copy = Path(folder, re.sub(r'[<>:"|?*\0-\x1f]|^\.*$', "_", chosen.name[-60:]))
        for name in wanted:
            target = copy if name == chosen else copy.with_suffix(name.suffix.lower())
            _unpack(archive, entries[name], target, path.name)
        yield copy


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, target: Path, name: str) -> None:
    if entry.flag_bits & 1:
        raise InputError(f"{name} needs a password. Unpack it, and give the file inside.")
    try:
        # zipfile stops at the size that the entry declares.
        with archive.open(entry) as packed, target.open("wb") as file:
            shutil.copyfileobj(packed, file)
    except Exception as error:  # each method of compression has errors of its own
        raise InputError(
            f"{entry.filename} in {name} cannot be unpacked ({error}). Download it again, or "
            "unpack it yourself."
        ) from error


def _named(names: list[PurePosixPath], member: str, path: Path) -> PurePosixPath:
    wanted = member.replace("\\", "/").casefold()
    found = [name for name in names if str(name).casefold() == wanted]
    found = found or [name for name in names if name.name.casefold() == wanted]
    if len(found) != 1:
        raise InputError(
            f'{path.name} has {len(found) or "no"} members called "{member}". Give one of '
            f"{quoted(found or names)} as `member`."
        )
    return found[0]


def _likeliest(names: list[PurePosixPath], path: Path, rasters_first: bool) -> PurePosixPath:
    if (main := PurePosixPath("doc.kml")) in names and not rasters_first:
        return main  # of a KMZ, whose other members are its icons and overlays
    likeliest = (_RASTERS, _VECTORS) if rasters_first else (_RASTERS + _VECTORS,)
    for suffixes in (*likeliest, *_LESS_LIKELY):
        found = [name for name in names if name.suffix.lower() in suffixes]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{path.name} holds {quoted(found)}. Choose one, as in "
                f'{{ file = "{path.name}", member = "{found[0]}" }}.'
            )
    if any(name.suffix in (".npy", ".iwa") for name in names):
        refuse_archive(read_bytes(path), path.name)
    raise InputError(
        f"{path.name} is a zip archive with no map in a format that is read. It holds "
        f"{quoted(names) or 'no file'}. Name one as `member`, or export a GeoTIFF or a GeoPackage."
    )
