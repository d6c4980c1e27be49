"""What the kinds with compiled rollouts have in common."""

from abc import abstractmethod

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.simulation import Forecast, Simulation, State


class CompiledSite(Simulation):
    """A site with one resource, whose one kernel rolls out schedules and constant amounts alike."""

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        count, steps, _ = schedules.shape
        if steps == 0:  # there is no last amount for the pending loss to assume
            return super().forecast_schedules(state, schedules, keys, discount)
        spent = np.zeros((count, len(keys), steps))
        amounts, keys = np.ascontiguousarray(schedules[:, :, 0]), np.array(keys, np.int64)
        loss, pending = self._roll_out(state, amounts, keys, steps, float(discount), spent)
        return Forecast(loss, pending, spent[..., None])

    def forecast(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> Floats:
        loss, pending = self.roll_out(state, amounts, keys, horizon, discount)
        return loss + pending

    def roll_out(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> tuple[Floats, Floats]:
        """The two parts of `forecast`: the loss within the horizon, and the loss then pending.

        Nothing is stored for each step, so a horizon far beyond the incident's end costs nothing.
        """
        amounts, keys = np.ascontiguousarray(amounts), np.array(keys, np.int64)
        unrecorded = np.zeros((len(amounts), len(keys), 0))
        return self._roll_out(state, amounts, keys, horizon, float(discount), unrecorded)

    @abstractmethod
    def _roll_out(
        self, state: State, amounts: Floats, keys: Ints, steps: int, discount: float, spent: Floats
    ) -> tuple[Floats, Floats]:
        """The `loss` and `pending` of a `Forecast`.

        A row of `amounts` gives the first steps of a schedule, whose last amount is then held.
        `spent` arrives as zeros of shape (schedules, keys, n), and is filled in for n steps.
        """
