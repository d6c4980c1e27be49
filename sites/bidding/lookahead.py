"""A site's look-ahead: the loss of each rollout with each amount, as far as that loss counts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import ContractError
from sites.keys import fold
from sites.simulation import Simulation, State, copied, held

_BLOCK = 32  # rollouts in one call; fixed, so that how calls are shared out changes no number
_OVER = 0.01  # an incident is over once twice the steps add no more than this share to its loss

EachBlock = Callable[[Callable[[Ints], Floats], list[Ints]], Iterable[Floats]]
"""Like `map`, over blocks of rollout keys. A backend may run the blocks side by side."""

_Forecast = Callable[[State, Floats, Ints, int, float], Floats]


class Outlook(NamedTuple):
    """How far and how carefully to look ahead."""

    horizon: int
    discount: float
    rollouts: int
    left: int | None = None  # steps until the site's `end`, after which no loss counts


@dataclass(frozen=True)
class LookAhead:
    simulation: Simulation
    state: State
    outlook: Outlook
    key: int
    each: EachBlock = map

    @property
    def rollouts(self) -> int:
        """For each amount, in one pass."""
        return self.outlook.rollouts if self.simulation.stochastic else 1

    def losses(self, amounts: Floats, rollouts: range) -> Floats:
        """Of shape (amounts, rollouts), with the amounts in the site's own units."""
        horizon, left = self.outlook.horizon, self.outlook.left
        if left is not None and left <= horizon:
            return self._run(self._to_end, left, amounts, rollouts)
        losses = self._run(self.simulation.forecast, horizon, amounts, rollouts)
        if left is not None and (rows := self._cut_short(amounts, left)).size:
            losses[rows] = self._run(self._to_end, left, amounts[rows], rollouts)
        return losses

    @property
    def _to_end(self) -> _Forecast:
        """The forecast for a site that then closes, so that nothing is pending."""
        if type(self.simulation).pending_loss is Simulation.pending_loss:
            return self.simulation.forecast
        return partial(_without_pending, self.simulation)

    def _cut_short(self, amounts: Floats, left: int) -> Ints:
        """The amounts with which the site closes before the loss that is pending has all come.

        One block of rollouts decides, looking twice as far each time. It stops once the pending
        loss has come or the incident is over, so a distant end costs little and changes nothing.
        """
        steps, block = self.outlook.horizon, range(min(self.rollouts, _BLOCK))

        def mean(forecast: _Forecast, steps: int, rows: Ints) -> Floats:
            return np.asarray(self._run(forecast, steps, amounts[rows], block).mean(axis=1))

        rows = np.arange(len(amounts))
        expected = mean(self.simulation.forecast, steps, rows)
        within = mean(self._to_end, steps, rows)
        come, rows = within.copy(), rows[within < expected]
        while rows.size and steps < left:
            steps, before = min(2 * steps, left), come[rows]
            come[rows] = mean(self._to_end, steps, rows)
            over = (come[rows] - before < _OVER * (come - within)[rows]) & (steps < left)
            rows = rows[(come[rows] < expected[rows]) & ~over]
        return rows

    def _run(self, forecast: _Forecast, steps: int, amounts: Floats, rollouts: range) -> Floats:
        keys = np.array([fold(self.key, rollout) for rollout in rollouts], dtype=np.int64)
        blocks = [keys[start : start + _BLOCK] for start in range(0, len(keys), _BLOCK)]
        work = partial(_checked, forecast, self.state, amounts, steps, self.outlook.discount)
        return np.concatenate(list(self.each(work, blocks)), axis=1)


def _without_pending(
    simulation: Simulation, state: State, amounts: Floats, keys: Ints, steps: int, discount: float
) -> Floats:
    return simulation.forecast_schedules(state, held(amounts, steps), keys, discount).loss


def _checked(
    forecast: _Forecast, state: State, amounts: Floats, steps: int, discount: float, keys: Ints
) -> Floats:
    losses = np.asarray(forecast(copied(state), amounts, keys, steps, discount), dtype=float)
    if losses.shape != (len(amounts), len(keys)):
        raise ContractError(f"`forecast` gave shape {losses.shape}, not (amounts, keys)")
    if not np.isfinite(losses).all():
        raise ContractError("the look-ahead gave a loss that is NaN or infinite")
    return losses
