"""The tables of a market or a run, and their columns. docs/results.md says what they mean."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

Tables = dict[str, pd.DataFrame]

_LOOSE = 32  # periods that are joined into a block, as a small frame is mostly overhead

_STEP, _SITE = {"step": int}, {"step": int, "site": str}
COLUMNS: dict[str, dict[str, type]] = {
    "allocations": _SITE | {"resource": str, "amount": float},
    "explanations": _SITE
    | {"resource": str, "amount": float, "marginal": float, "marginal_stderr": float, "limit": str}
    | dict.fromkeys(["gain", "gain_stderr", "fit_error", "amount_low", "amount_high"], float)
    | {"concave": bool, "stale": bool},
    "markets": _STEP | {"utility": float, "gap": float, "rounds": int, "settled": bool},
    "prices": _STEP
    | {"resource": str}
    | dict.fromkeys(["supply", "price", "idle", "next_unit"], float),
    "regions": _STEP
    | {"region": str, "resource": str}
    | dict.fromkeys(["supply", "received", "price", "idle"], float),
    "history": _STEP
    | {"round": int, "resource": str, "price": float, "demand": float, "bound": float},
    "samples": _SITE
    | {"sample": int, "resource": str}
    | dict.fromkeys(["amount", "utility", "stderr", "paired_stderr", "fitted"], float)
    | {"rollouts": int},
    "notes": _STEP | {"kind": str, "note": str},
    "losses": _SITE | {"loss": float},
    "counts": _SITE | {"measure": str, "value": float},
}


def table(name: str, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(COLUMNS[name])).astype(COLUMNS[name])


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
