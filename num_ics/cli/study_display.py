"""The table that `study` prints above its findings."""

import pandas as pd

from num_ics.results.study import Study


def cases(study: Study) -> pd.DataFrame:
    summary = study.summary
    frame = summary[[*study.factors, "loss_mean", "loss_median", "loss_worst_tenth"]].copy()
    frame.insert(len(study.factors) + 1, "±", summary["loss_high"] - summary["loss_mean"])
    blank = [column for column in study.supplies.values() if summary[column].isna().all()]
    return frame.drop(columns=blank).rename(
        columns={
            "loss_mean": "mean loss",
            "loss_median": "median",
            "loss_worst_tenth": "worst tenth",
        }
    )
