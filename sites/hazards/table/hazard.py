"""The `table` kind, for the registry: from a file or lists to the samples that a site states."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coordinator.errors import InputError, suggest
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.samples import Samples
from sites.bidding.stated import StatedSite
from sites.files.samples.reader import read_samples
from sites.hazards.registry import Hazard
from sites.hazards.table.settings import TableModel
from sites.settings import SiteContext, SolverSettings
from sites.warnings import warn


def _build(model: TableModel, solver: SolverSettings, context: SiteContext) -> StatedSite:
    return StatedSite(UtilityEstimate.of(_samples(model, context)), context.horizon)


def _samples(model: TableModel, context: SiteContext) -> Samples:
    if model.file:
        site = model.site or context.site
        only = context.uses[0] if len(context.uses) == 1 else None
        table = read_samples(model.file, site=site, resource=only)
        rows = _rows(table, site, context.uses, model.file.name)
        return Samples.from_rows(rows, context.uses)
    if model.site is not None:
        warn("`site` chooses rows of a `file`, and this model has none. Remove `site`.")
    if any(np.size(amounts) != len(context.uses) for amounts in model.amounts):
        raise InputError(
            f"each entry of `amounts` needs one number for each of {list(context.uses)}."
        )
    amounts = np.reshape(model.amounts, (-1, len(context.uses)))
    stderr = model.stderr or np.zeros(len(amounts))
    return Samples.merged(amounts, np.array(model.utility), np.array(stderr))


def _rows(table: pd.DataFrame, site: str, uses: Sequence[str], file: str) -> pd.DataFrame:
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


HAZARD = Hazard(TableModel, _build)
