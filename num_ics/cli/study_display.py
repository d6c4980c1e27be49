"""The table that `study` prints above its findings."""

import pandas as pd

from num_ics.report.units import Currency
from num_ics.report.wording import number
from num_ics.results.study import Study


def cases(study: Study) -> pd.DataFrame:
    summary = study.summary
    blank = [column for column in study.supplies.values() if summary[column].isna().all()]
    frame = summary[study.factors].drop(columns=blank)
    frame[Currency.of(study).heading("mean loss")] = summary["loss_mean"]
    frame["95% interval"] = intervals(summary, "loss")
    if len(study.total_costs):
        return frame.assign(cost=study.total_costs["cost"], total=study.total_costs["total"])
    frame["median"], frame["worst tenth"] = summary["loss_median"], summary["loss_worst_tenth"]
    return frame


def intervals(table: pd.DataFrame, stem: str) -> list[str]:
    return list(map(_span, table[f"{stem}_low"], table[f"{stem}_high"]))


def _span(low: float, high: float) -> str:
    """With a dash, which keeps a narrow column to one line, unless it could be a minus sign."""
    return (" to " if low < 0 else "–").join(map(number, [low, high] if low < high else [low]))
