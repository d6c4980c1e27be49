"""The scenario keys of a `table` site."""

from typing import Literal, Self

from pydantic import model_validator

from sites.files.tables.sources import TableData
from sites.settings import ModelSettings, NonNegative, Number


class TableModel(ModelSettings):
    """Samples from the rows for `site` in a `file` or frame, or from `amounts` and `utility`."""

    kind: Literal["table"] = "table"
    """Chooses this model."""
    file: TableData | None = None
    """A [samples table](files.md#samples), which in Python may be a DataFrame."""
    site: str | None = None
    """The site whose rows to take from `file`. Default: the site's name."""
    amounts: list[NonNegative] | list[list[NonNegative]] = []
    """In place of a file: the amount per step of each sample, or a list for each bundle."""
    utility: list[Number] = []
    """The utility of each of `amounts`."""
    stderr: list[NonNegative] = []
    """The standard error of each utility. Without it they are exact."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.file) == bool(self.amounts or self.utility):
            raise ValueError("give either `file`, or `amounts` and `utility`")
        if len(self.amounts) != len(self.utility) or len(self.stderr) not in (0, len(self.utility)):
            raise ValueError(
                "`amounts`, `utility` and `stderr` differ in length. Give one of each per sample"
            )
        return self
