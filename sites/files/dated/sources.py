"""How settings name a table of amounts over time. Nothing here opens a file."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sites.files.tables.sources import Column, TableFile, Values, is_table


class DatedFile(TableFile):
    """A table with an amount on each row, and its date or its step."""

    date: Column | None = None
    """The column of dates. Default: the only column that holds dates."""
    step: Column | None = None
    """The column of step numbers, from 0, in place of dates. Default: the one headed step."""
    column: Column | None = None
    """The column of amounts. Default: the only column of numbers, or the only one with a heading
    such as amount, doses or demand, or else the one headed with the resource's name.
    """
    date_format: Annotated[str, Field(pattern="%")] | None = None
    """How dates are written, such as `"%d/%m/%Y"`. Default: as the dates themselves show."""
    where: dict[str, Values] = {}
    """The rows to use. For each column, give a value or a list of values, as in
    `{ maker = "Moderna" }`. Default: all.
    """

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.date is not None and self.step is not None:
            raise ValueError("`date` and `step` both say when a row applies. Remove one")
        return self


def names_a_table(given: Any) -> bool:
    """Whether this is a path, a frame, or the keys of a `DatedFile`, and not the amounts."""
    if isinstance(given, Mapping):
        return not DatedFile.model_fields.keys().isdisjoint(given)
    return is_table(given) or isinstance(given, DatedFile)
