"""What the settings of all models and solvers have in common."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from coordinator.errors import InputError, at, suggest
from sites.calendar import Calendar
from sites.context import set_within
from sites.key_help import add_keys_to_docstring

Progress = Callable[[str, int, int], None]
"""Hears of long work: its label, the parts done, and the parts in all."""

_folder: ContextVar[Path] = ContextVar("folder")
_located: ContextVar[dict[Path, Path]] = ContextVar("located")


def relative_to(folder: Path) -> AbstractContextManager[None]:
    """Take the paths in settings that are validated inside this block from `folder`."""
    return set_within(_folder, folder)


@contextmanager
def noting_files() -> Iterator[dict[Path, Path]]:
    """The absolute path of each file, as settings that are validated inside this block name it."""
    found: dict[Path, Path] = {}
    with set_within(_located, found):
        yield found


def at_model_key(key: str) -> AbstractContextManager[None]:
    """Name this key of the site's `model` in front of any complaint about the input."""
    return at(f"key `model.{key}`")


def native(value: Any) -> Any:
    """A NumPy scalar as Python's own, since strict fields refuse NumPy's. Other values stay."""
    return value.item() if isinstance(value, np.generic) else value


def _locate(path: Path) -> Path:
    found = (_folder.get(Path()) / path.expanduser()).resolve()
    if not found.is_file():
        raise ValueError(f"there is no file {found}. Paths are relative to the scenario's file")
    _located.get({})[path] = found
    return found


DataFile = Annotated[Path, AfterValidator(_locate)]
"""An existing file, as an absolute path. Every one is hashed into a run's record."""

# Strict, so that `true` or "5" is never taken for a number.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0)]


class Settings(BaseModel):
    """A table of scenario keys. It is immutable, and refuses keys that it does not know.

    A subclass declares each key as a pydantic field, with a docstring under it. `help` lists the
    keys with those docstrings and, in brackets, their defaults.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        add_keys_to_docstring(cls)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"`{key}` is not a key here. {suggest(key, cls.model_fields)}")
        return {key: native(value) for key, value in given.items()}


class SolverSettings(Settings):
    """A site's `solver` table. A rule with no parameters uses this class as it is."""

    kind: str
    """The solver's name."""


@dataclass(frozen=True)
class SiteContext:
    """What a site's place in the scenario tells its model."""

    key: int
    """The random key for what is generated once and is the same in every run: a graph, a map."""
    site: str = ""
    """The site's name."""
    uses: tuple[str, ...] = ("",)
    """The names of its resources. An award has an entry for each."""
    horizon: int = 1
    """The steps that sites look ahead."""
    steps: int = 1
    """The steps in the run."""
    start: int = 0
    """The step of the run at which the site opens."""
    end: int | None = None
    """The step of the run at which it closes, if it does."""
    step_length: timedelta | None = None
    """How long a step lasts, if the scenario says."""
    calendar: Calendar | None = None
    """The dates of the run's steps, if the scenario also has a `start_date`."""
    discount: float = 1.0
    """What a loss counts for in look-ahead if it comes one step later."""
    whole: tuple[bool, ...] = (False,)
    """Whether each of its resources comes in whole units."""

    def check_one_resource(self, unit: str) -> None:
        """Refuse a site that names several resources.

        Args:
            unit: What the model's one resource is, for the message, such as "crews".

        Raises:
            InputError: If `uses` has more than one name.
        """
        if len(self.uses) != 1:
            raise InputError(f"this model uses one resource, its {unit}. Name only one in `uses`.")


class ModelSettings(Settings):
    """A site's `model` table. A subclass declares its keys as pydantic fields."""

    kind: str
    """The model's name, which for a plug-in is that of its entry point."""

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {"none": SolverSettings}
    """The solvers that suit this model, by kind. The first is the default."""

    observation: ClassVar[type[Settings] | None] = None
    """The schema of a site's `observed` table, whose validated fields go to `observe`."""
