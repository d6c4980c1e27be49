"""The tables of a study whose runs differ in what they draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from coordinator.arrays import Floats
from num_ics.results.cases import frame_of
from num_ics.results.sensitivity import Input, inputs_of, sensitivity
from num_ics.results.storage import Trial
from num_ics.results.tables import Tables, table


def season_tables(
    cases: Sequence[Mapping[str, Any]],
    runs: list[int],
    trials: Mapping[tuple[int, int], Trial],
    losses: Sequence[Floats],
) -> Tables:
    """`draws` and `sensitivity`, from these runs of each case and their losses."""
    fixed = ("supply", "scale", "allocator")
    varied = [key for key in cases[0] if key.partition(".")[0] not in fixed]
    draws, inputs, rows = [], dict[str, dict[str, Input]](), []
    for index, case in enumerate(cases):
        labels = {key: case[key] for key in varied}
        if (variant := repr(labels)) not in inputs:  # no supply or allocator changes a draw
            own = table("draws", (row for run in runs for row in trials[index, run].draws))
            draws.append(own.assign(**labels)[[*labels, *own]])
            inputs[variant] = inputs_of(own, runs)
        rows += [{**case, **row} for row in sensitivity(inputs[variant], losses[index])]
    return {
        "draws": pd.concat([each for each in draws if len(each)] or draws[:1], ignore_index=True),
        "sensitivity": frame_of("sensitivity", rows, dict(cases[0])),
    }
