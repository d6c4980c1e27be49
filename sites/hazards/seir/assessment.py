"""What an optimiser needs to know of a plan: its loss, and what one more dose would save."""

from functools import cached_property

import numpy as np

from coordinator.arrays import Floats
from sites.hazards.seir.adjoint import slopes
from sites.hazards.seir.dynamics import blank_tape, integrate
from sites.hazards.seir.model import Model, Situation


class Assessment:
    """Rolls the deterministic model out under these targets and awards, in each planned case.

    Attributes:
        loss: The mean, with the charges and what is pending.
    """

    def __init__(self, model: Model, start: Situation, targets: Floats, awards: Floats) -> None:
        self.model, self.start, self.targets, self.awards = model, start, targets, awards
        self.loss, self._cases = 0.0, []
        for factors, weight in zip(model.cases, model.weights.tolist(), strict=True):
            tape = blank_tape(len(awards), model.substeps, targets.shape[1])
            rollout = integrate(model, start, factors, targets, awards, tape)
            self.loss += weight * (rollout.loss + rollout.pending)
            self._cases.append((factors, weight, tape))

    @cached_property
    def values(self) -> Floats:
        """The mean saving of a further dose, by step and group."""
        values = [
            weight * slopes(self.model, self.start, factors, self.targets, tape).values
            for factors, weight, tape in self._cases
        ]
        return np.asarray(sum(values[1:], values[0]))

    def with_targets(self, targets: Floats) -> "Assessment":
        return Assessment(self.model, self.start, targets, self.awards)

    def with_awards(self, awards: Floats) -> "Assessment":
        return Assessment(self.model, self.start, self.targets, awards)
