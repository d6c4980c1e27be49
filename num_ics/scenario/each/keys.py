"""The keys with which one block makes a site or a region for each name in a table."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from sites.files.regional.sources import RegionalFile
from sites.files.tables.sources import Column, Identifier, Values
from sites.settings import Settings


class Each(RegionalFile):
    """The table that a block is repeated over."""

    without: tuple[Identifier, ...] = ()
    """The names to leave out, such as `["District of Columbia"]`."""
    as_keys: StrictBool = False
    """Whether [each column is a key](many-sites.md#a-sheet-of-sites). An empty cell then leaves the
    key as the block has it.
    """
    ignore: tuple[str, ...] = ()
    """With `as_keys`, the columns to leave out, such as `["notes"]`."""


class Cell(Settings):
    """A value that is taken from the site's row."""

    column: Column
    """The column's heading, or its position from 1."""
    table: RegionalFile | None = None
    """Another table, in which the row is found by the site's name. Default: that of `each`."""
    where: dict[str, Values] = {}
    """Which of the site's rows to use, such as `{ age = "65+" }`. Default: all."""
    combine: Literal["sum", "mean", "max"] | None = None
    """How to combine several rows: by their `"sum"`, `"mean"` or `"max"`. Default: they must agree.
    """
    times: Annotated[float, Field(strict=True)] | None = None
    """Multiplies the number. Default: 1."""
    round: Literal["down", "nearest", "up"] | None = None
    """Makes it a whole number, by rounding `"down"`, `"up"` or to the `"nearest"`."""
    blank: Any = None
    """The value that stands for an empty cell. Default: it is refused."""
