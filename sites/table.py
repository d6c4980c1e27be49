"""A site whose utility samples come from an outside model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from coordinator import bundles
from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.appraisal import Appraisal
from sites.files.sources import TableData
from sites.samples import Samples
from sites.settings import ModelSettings, NonNegative, Number, Placement, SolverSettings
from sites.simulation import Simulation, State, Step

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TableSite(Simulation):
    """Bids the same samples in every period. A step loses its part of the horizon's loss."""

    appraisal: Appraisal
    horizon: int

    def samples_per(self, rate: Floats) -> Samples:
        return replace(self.appraisal.samples, amounts=self.appraisal.samples.amounts / rate)

    def start(self, key: int) -> State:
        return {}

    def step(self, state: State, award: Floats, key: int) -> Step:
        concave = self.appraisal.concave
        curve = self.appraisal.curve if concave else self.appraisal.sampled
        # A rate may round an award, on its way there and back, to a hair below its sample.
        utility = bundles.value(curve, award * (1 + 1e-15), concave=concave)
        return Step(state, -utility / self.horizon, award)

    def need(self, state: State) -> float:
        return 1.0


class Table(ModelSettings):
    """Samples from the rows for `site` in a `file` or frame, or from `amounts` and `utility`."""

    kind: Literal["table"] = "table"
    file: TableData | None = None
    site: str | None = None  # by default, the site's own name
    amounts: list[NonNegative] | list[list[NonNegative]] = []
    utility: list[Number] = []
    stderr: list[NonNegative] = []

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {"none": SolverSettings}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.file) == bool(self.amounts or self.utility):
            raise ValueError("give either `file`, or `amounts` and `utility`")
        if len(self.amounts) != len(self.utility) or len(self.stderr) not in (0, len(self.utility)):
            raise ValueError(
                "`amounts`, `utility` and `stderr` differ in length. Give one of each per sample"
            )
        return self

    def build(self, solver: Any, placement: Placement) -> TableSite:
        return TableSite(Appraisal.of(self._samples(placement)), placement.horizon)

    def _samples(self, placement: Placement) -> Samples:
        if self.file:
            from sites.files.samples import read_samples

            site = self.site or placement.site
            only = placement.uses[0] if len(placement.uses) == 1 else None
            table = read_samples(self.file, site=site, resource=only)
            rows = _rows(table, site, placement.uses, self.file.name)
            return Samples.from_rows(rows, placement.uses)
        if any(np.size(amounts) != placement.resources for amounts in self.amounts):
            raise InputError(
                f"each entry of `amounts` needs one number for each of {list(placement.uses)}."
            )
        amounts = np.reshape(self.amounts, (-1, placement.resources))
        stderr = self.stderr or np.zeros(len(amounts))
        return Samples.merged(amounts, np.array(self.utility), np.array(stderr))


def _rows(table: "pd.DataFrame", site: str, uses: Sequence[str], file: str) -> "pd.DataFrame":
    rows = table[table["site"] == site]
    if rows.empty:
        raise InputError(
            f'{file} has no rows for "{site}". {suggest(site, table["site"].unique())}'
        )
    resources = [name for name in table.columns if name not in ("site", "utility", "stderr")]
    for name in uses:
        if name not in resources:
            raise InputError(f"{file} has no column for `{name}`. {suggest(name, resources)}")
    for name in resources:
        if name not in uses and rows[name].any():
            raise InputError(f'{file} gives "{site}" amounts of `{name}`. Add that to `uses`.')
    return rows
