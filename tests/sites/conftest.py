import numpy as np
import pytest

from sites.keys import fold
from sites.simulation import Forecast, copied, held


def _play(site, state, schedules, keys, discount):
    loss, pending = np.zeros((2, len(schedules), len(keys)))
    spent = np.zeros((*loss.shape, *schedules.shape[1:]))
    for row, column in np.ndindex(loss.shape):
        future = copied(state)
        for t, award in enumerate(schedules[row].copy()):
            key = fold(int(keys[column]), t)
            future, lost, spent[row, column, t] = site.step(future, award, key)
            loss[row, column] += discount**t * lost
        pending[row, column] = discount ** schedules.shape[1] * site.pending_loss(future)
    return Forecast(loss, pending, spent)


@pytest.fixture
def one_by_one():
    """`forecast_schedules`, by playing each rollout from its start with `step`."""
    return _play


@pytest.fixture
def by_steps():
    """`forecast`, likewise."""

    def forecast(site, state, amounts, keys, horizon, discount):
        loss, pending, _ = _play(site, state, held(amounts, horizon), keys, discount)
        return loss + pending

    return forecast
