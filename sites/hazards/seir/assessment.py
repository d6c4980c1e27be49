"""What an optimiser needs to know of a plan: its loss, and what one more dose would save."""

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.seir.adjoint import slopes
from sites.hazards.seir.doses import willing
from sites.hazards.seir.dynamics import blank_tape, integrate
from sites.hazards.seir.model import R0, WILLING_SUSCEPTIBLE, Model, Situation


@kernel
def assess(
    model: Model, start: Situation, targets: Floats, awards: Floats, to_beat: float
) -> tuple[float, Floats]:
    """The loss of the deterministic model, and the value of a dose by step and group.

    Both are means over `planned_r0`. The values may be left at zero unless the loss is below
    `to_beat`.
    """
    steps, groups, cases = len(awards), start.people.shape[1], len(model.planned_r0)
    tape, factors = blank_tape(steps, model.substeps, groups), np.ones(3)
    loss, values, pool = 0.0, np.zeros((steps, groups)), willing(start.people)
    for case in range(cases):
        factors[R0], weight = model.planned_r0[case, 0], model.planned_r0[case, 1]
        rollout = integrate(model, start, factors, targets, awards, tape)
        loss += weight * (rollout.loss + rollout.pending)
        if loss < to_beat:
            benefit = slopes(model, start, factors, targets, tape).benefit
            for a in range(groups):
                useful = start.people[WILLING_SUSCEPTIBLE, a] / pool[a] if pool[a] > 0 else 0.0
                for t in range(steps):
                    values[t, a] += weight * useful * benefit[t, a]
    return loss, values
