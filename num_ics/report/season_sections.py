"""What the page shows of draws, and of the inputs that move a study's loss."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from num_ics.report.blocks import PageTable, Section, span
from num_ics.report.charts.studies import varied_factors
from num_ics.report.units import Currency
from num_ics.results.kinds import Market, Run
from num_ics.results.study import Study


def of_study(study: Study) -> Iterator[Section]:
    if len(rows := study.sensitivity):
        factors = {"Supply" if f == "supply" else f: rows[f] for f in varied_factors(study)}
        percent = (100 * rows[["share", "share_low", "share_high"]]).round()
        columns: dict[str, pd.Series[Any]] = factors | {
            "Allocator": rows["allocator"],
            "Input": rows["input"],
            "% of the variance": percent["share"],
            "95% interval": span(percent["share_low"], percent["share_high"]),
            Currency.of(study).heading("Loss when low"): rows["loss_if_low"],
            "Loss when high": rows["loss_if_high"],
            "Verdict": rows["verdict"],
        }
        text = (
            "The share of the variance of a run's loss that each uncertain input explains by "
            "itself, and the mean loss when the input is in its lowest and its highest third. "
            "What no input explains comes from chance on the ground, and from inputs that act "
            "together. draws.csv lists what each run drew."
        )
        table = PageTable.of(columns, "sensitivity.csv", unrounded=factors)
        yield Section("What moves the loss", text, tables=[table])


def of_run(result: Market | Run) -> Iterator[Section]:
    if len(rows := result.draws):
        values = rows["text"].where(rows["text"] != "", rows["value"])
        columns = {"Site": rows["site"], "Key": rows["key"], "Value": values}
        text = "This run's values of the uncertain keys, and the step at which each incident arose."
        yield Section("What was drawn", text, tables=[PageTable.of(columns, "draws.csv")])
