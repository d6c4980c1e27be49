"""How the real fire departs from the forecast: in its rate, and the wind's speed and direction.

Each error is a first-order autoregression, in standard deviations. A state holds the last step's
errors, which the incident command has seen. Later ones come from the keys of later steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.keys import uniform

_MEMORY = 6.0  # hours in which an error's correlation falls to 1/e
_SIZES = np.array([1.0, 0.5, 50.0])  # for an uncertainty of 1: two logarithms, and degrees

# The forecast, a fast fire that veers or backs, and a slow one.
_CASES = np.array([[0, 0, 0], [0.8, 0.8, 0.8], [0.8, 0.8, -0.8], [-0.8, -0.8, 0]])


@dataclass(frozen=True)
class Errors:
    """The errors ahead of one state."""

    uncertainty: float
    step_hours: float
    last: Floats  # (3,), or (0,) before the first step

    def drawn(self, keys: Ints) -> Floats:
        """In standard deviations, for keys of shape (futures, steps). Shape (futures, steps, 3)."""
        errors = np.zeros((*keys.shape, 3))
        if not self.uncertainty:
            return errors
        fresh, last, kept = ndtri(_uniforms(keys).clip(1e-16)), self.last, self._kept
        for t in range(keys.shape[1]):
            new = fresh[:, t]
            errors[:, t] = last = kept * last + math.sqrt(1 - kept**2) * new if last.size else new
        return errors

    def cases(self, steps: int) -> Floats:
        """A few futures that span the likely ones, the first being the forecast itself."""
        kept = self._kept ** np.arange(1, steps + 1)[:, None] * bool(self.last.size)
        cases = _CASES[: None if self.uncertainty else 1, None]
        return np.asarray(kept * np.resize(self.last, 3) + np.sqrt(1 - kept**2) * cases)

    def effects(self, errors: Floats) -> Floats:
        """The factors on the rate and on the wind's speed, and the degrees that the wind turns."""
        effects = self.uncertainty * _SIZES * errors
        effects[..., :2] = np.exp(effects[..., :2])
        return effects

    @property
    def _kept(self) -> float:
        return math.exp(-self.step_hours / _MEMORY)


@kernel
def _uniforms(keys: Ints) -> Floats:
    draws = np.empty((keys.shape[0], keys.shape[1], 3))
    for future, t, index in np.ndindex(draws.shape):
        draws[future, t, index] = uniform(int(keys[future, t]), index)
    return draws
