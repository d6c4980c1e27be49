"""Takes a season's files along to nodes that lack them, since each run builds sites anew."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Mapping
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from sites.files.maps.sources import sidecars
from sites.files.tables.text import read_bytes

_Node = TypeVar("_Node")


def contents_of(node: Any) -> dict[Path, bytes]:
    """Every file that these settings name, and those that are read along with them."""
    named: dict[Path, Path] = {}
    _with_paths(node, lambda path: named.setdefault(path, path))
    files = [file for path in named if path.is_file() for file in (path, *sidecars(path))]
    return {file: _content(file, file.stat().st_mtime_ns) for file in files}


def restored(node: _Node, contents: Mapping[Path, bytes]) -> _Node:
    """The settings as they are if this node has the same files, and otherwise naming copies."""
    if all(path.is_file() and path.read_bytes() == data for path, data in contents.items()):
        return node
    root = Path(tempfile.mkdtemp(prefix="num-ics-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    parents = dict.fromkeys(path.parent for path in contents)
    folders = {parent: root / str(number) for number, parent in enumerate(parents)}
    copies = {path: folders[path.parent] / path.name for path in contents}
    for path, file in copies.items():
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(contents[path])
    moved: _Node = _with_paths(node, lambda path: copies.get(path, path))
    return moved


@lru_cache(maxsize=16)
def _content(path: Path, _: int) -> bytes:
    """The same object for every case of a study, so that their pickle holds it once."""
    return read_bytes(path)


def _with_paths(node: Any, change: Callable[[Path], Path]) -> Any:
    if isinstance(node, Path):
        return change(node)
    if isinstance(node, BaseModel):
        return node.model_copy(update={key: _with_paths(value, change) for key, value in node})
    if isinstance(node, dict):
        table = copy(node)  # of its own class
        table.update({key: _with_paths(value, change) for key, value in node.items()})
        return table
    if type(node) in (list, tuple):
        return type(node)(_with_paths(value, change) for value in node)
    return node
