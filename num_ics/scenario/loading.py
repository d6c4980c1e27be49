"""Scenarios from TOML files, and the examples that ship in the package."""

import codecs
import shutil
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from coordinator.errors import InputError, at, check_choice
from num_ics.cluster.jobs import is_job_copy
from num_ics.scenario.schema import Scenario
from sites.settings import relative_to

EXAMPLES = Path(__file__).parents[1] / "examples"
_FILE = "scenario.toml"
_MAX_BYTES = 100_000_000

Source = Scenario | Mapping[str, Any] | str | PathLike[str]


def examples() -> list[str]:
    """The names of the bundled examples."""
    return sorted(file.parent.name for file in EXAMPLES.glob(f"*/{_FILE}"))


def load(scenario: Source) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.

    Returns:
        The scenario. Paths in a file are taken from that file's folder.

    Raises:
        InputError: If the file cannot be read, or a key is unknown, missing or wrong.
    """
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario(**scenario)
    source, path = str(scenario), Path(scenario)
    with at(source):
        try:
            if not path.is_file():
                path = _in_folder_or_example(path)
            with relative_to(path.parent):
                loaded = Scenario(**tomllib.loads(_text(path)))
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}. Check the path.") from None
        except tomllib.TOMLDecodeError as error:
            is_escape = "\\" in str(error) or "hex value" in str(error)  # as after C:\U
            hint = " In a path, write / for each \\." if is_escape else ""
            raise InputError(f"this is not valid TOML: {error}. Correct that line.{hint}") from None
        except RecursionError:
            raise InputError("its values are nested too deeply. Flatten them.") from None
    loaded._source = source
    return loaded


def load_seeded(scenario: Source, seed: int | None) -> Scenario:
    """As `load`, with this seed in place of the scenario's own if one is given."""
    loaded = load(scenario)
    return loaded if seed is None else loaded.changed({"seed": seed})


def _in_folder_or_example(path: Path) -> Path:
    if (path / _FILE).is_file():
        return path / _FILE
    if str(path) in examples():
        return EXAMPLES / path / _FILE
    names = ", ".join(examples())
    raise InputError(f"there is no such file. Give a TOML file, or one of the examples: {names}.")


def _text(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"it is over {_MAX_BYTES:,} bytes. Keep large data in files of its own.")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None


def title(source: str) -> str:
    """The short name of the scenario at this path."""
    path = Path(source).absolute()
    is_named_by_folder = path.name == _FILE and not is_job_copy(path.parent)
    return path.parent.name if is_named_by_folder else path.stem


def init(example: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled example and its data, for editing.

    Args:
        example: The [example's name](commands.md#bundled-examples), such as "demo".
        folder: Where to put it. The folder is made if need be.

    Returns:
        The path of the scenario file there.

    Raises:
        InputError: If there is no such example, or a file would be replaced.
    """
    check_choice("example", example, examples())
    target, files = Path(folder), sorted((EXAMPLES / example).iterdir())
    for file in files:
        if (target / file.name).exists():
            raise InputError(f"{target / file.name} exists already. Choose another folder.")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{target} cannot be made: {error.strerror}. Choose another.") from None
    for file in files:
        shutil.copyfile(file, target / file.name)
    return target / _FILE
