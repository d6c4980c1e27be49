"""Compares a learned policy with the rules, on the same disasters."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from sites.intervals import Intervals
from sites.settings import Progress

Play = Callable[[range], Mapping[str, Floats]]
"""Each solver's losses (amounts, runs) in the runs with these numbers. One solver is "ppo"."""

_BLOCK = 50  # runs between reports of progress


def compare(play: Play, amounts: Sequence[int], runs: int, progress: Progress) -> pd.DataFrame:
    """A row for each amount and solver.

    `difference` is the solver's mean loss less that of `ppo`, so it is positive where `ppo` is
    better. `difference_low` and `difference_high` bound its paired 95% interval.
    """
    blocks = []
    for first in range(0, runs, _BLOCK):
        last = min(first + _BLOCK, runs)
        blocks.append(play(range(first, last)))
        progress("Comparing with the rules", last, runs)
    losses = {solver: np.hstack([block[solver] for block in blocks]) for solver in blocks[0]}
    rows = []
    for row, amount in enumerate(amounts):
        intervals = Intervals.among(loss[row] for loss in losses.values())
        for solver, loss in losses.items():
            difference = intervals.difference(loss[row], losses["ppo"][row])
            difference = difference.within(0, 0) if solver == "ppo" else difference
            rows.append(
                {"solver": solver, "amount": amount, "runs": runs, "loss_mean": loss[row].mean()}
                | difference.columns("difference")
            )
    return pd.DataFrame(rows)
