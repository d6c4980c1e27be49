"""How settings name a table and its columns. Nothing here opens a file."""

import unicodedata
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from sites.settings import DataFile, Settings


def _identifier(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError(f"a name is text or a whole number, not {value!r}")
    return " ".join(unicodedata.normalize("NFC", str(value)).split())  # as the table reader does


Identifier = Annotated[str, BeforeValidator(_identifier)]
"""The user's own name for a person or a node."""

Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(strict=True, ge=1)]
"""A name in the header, or a position from 1."""


class TableFile(Settings):
    """A table, or just its path. The options settle what the file itself leaves open."""

    file: DataFile
    header: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value
