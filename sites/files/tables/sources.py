"""How settings name a table and its columns. Nothing here opens a file."""

import unicodedata
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, InstanceOf, Tag, model_validator

from sites.files.tables.frames import FrameCopy, is_frame
from sites.settings import DataFile, Settings


def _identifier(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError(f"a name is text or a whole number, not {value!r}")
    return " ".join(unicodedata.normalize("NFC", str(value)).split())  # as the table reader does


Identifier = Annotated[str, BeforeValidator(_identifier)]
"""The user's own name for a person or a node."""

Values = Annotated[
    tuple[Identifier, ...],
    BeforeValidator(lambda v: v if isinstance(v, list | tuple | set) else (v,)),
    Field(min_length=1),
]
"""What a cell may hold for its row to be chosen: one value, or a list."""

Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(strict=True, ge=1)]
"""A name in the header, or a position from 1."""


def is_table(value: Any) -> bool:
    """Whether this is a table given without keys: a path, a DataFrame or a Series."""
    return isinstance(value, str | Path | FrameCopy) or is_frame(value)


def _form(value: Any) -> str:
    return "frame" if isinstance(value, FrameCopy) or is_frame(value) else "path"


TableData = Annotated[
    Annotated[DataFile, Tag("path")]
    | Annotated[InstanceOf[FrameCopy], BeforeValidator(FrameCopy.of), Tag("frame")],
    Discriminator(_form),
]
"""A table's file, or the copy of a DataFrame or a Series. Either has a `name` for messages."""


class TableFile(Settings):
    """A table, or just its path or frame. The options settle what the file itself leaves open."""

    file: TableData
    """The path, or a DataFrame or a Series."""
    header: bool | None = None
    """Whether the first row holds headings. Default: detected."""
    sheet: str | None = None
    """The title of a workbook's sheet. Default: detected."""
    encoding: str | None = None
    """A Python codec name, such as `"cp1250"`. Default: detected."""
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The one character between cells; `" "` means any run of spaces and tabs. Default: detected.
    """
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`. Default: detected."""
    skip_notes: bool | None = None
    """Whether rows that look like [units, remarks or totals](files.md#rows-that-are-not-data) are
    left out. Default: detected.
    """

    @model_validator(mode="before")
    @classmethod
    def _from_table(cls, value: Any) -> Any:
        return {"file": value} if is_table(value) else value
