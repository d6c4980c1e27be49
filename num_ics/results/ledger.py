"""Gathers the tables of a run's periods."""

from collections.abc import Iterable, Sequence

import pandas as pd

from num_ics.results.tables import COLUMNS, Tables, table

_LOOSE = 32  # periods that are joined into a block, as a small frame is mostly overhead


class Ledger:
    """The tables of a run, which grow by a period at a time."""

    def __init__(self, periods: Iterable[Tables] = ()) -> None:
        self.periods = 0
        self._blocks = [{name: table(name, []) for name in COLUMNS}]
        for tables in periods:
            self.add(tables)

    def add(self, tables: Tables) -> None:
        self._blocks.append(tables)
        self.periods += 1
        if self.periods % _LOOSE == 0:
            self._blocks[-_LOOSE:] = [_joined(self._blocks[-_LOOSE:])]

    def add_to_last_loss(self, site: str, loss: float) -> None:
        """Correct the loss of the last step that this site took."""
        self._blocks = [joined := self.tables()]
        losses = joined["losses"]
        losses.loc[losses.index[losses["site"] == site][-1], "loss"] += loss

    def tables(self) -> Tables:
        return _joined(self._blocks)


def _joined(blocks: Sequence[Tables]) -> Tables:
    return {name: pd.concat([b[name] for b in blocks], ignore_index=True) for name in COLUMNS}
