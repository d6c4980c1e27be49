"""The classical Runge-Kutta method, worked out in advance for the linear part of the model.

The exposed and the infectious change in proportion to themselves and to the new infections. So at
each of the method's four stages, and after the substep, they are a weighted sum of six terms: the
exposed and the infectious before it, and the new infections per substep at each stage. The
infectious at a stage do not depend on the infections of the stage just before it, which lets the
stages be taken two at a time.
"""

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel

WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # of the four stages

Six = tuple[float, float, float, float, float, float]


def scheme_for(onset: float, removal: float) -> Floats:
    """The weights (7, 6), from the rates per substep out of the exposed and the infectious.

    The rows give the infectious at each stage, and then the exposed, the infectious and the newly
    removed after the substep.
    """
    rates = np.array([[-onset, 0, 0], [onset, -removal, 0], [0, removal, 0]])
    before = np.diag([1.0, 1, 0]) @ np.eye(3, 6)
    stage, after, infectious = before, before.copy(), []
    for s, lead in enumerate((0.5, 0.5, 1, 0)):
        infectious.append(stage[1])
        slope = rates @ stage
        slope[0, 2 + s] += 1
        stage, after = before + lead * slope, after + WEIGHTS[s] * slope
    return np.vstack([*infectious, after])


@kernel
def rows_of(scheme: Floats) -> tuple[Six, Six, Six, Six, Six, Six, Six]:
    """As tuples, which compiled code keeps in registers."""
    w = scheme
    return _six(w[0]), _six(w[1]), _six(w[2]), _six(w[3]), _six(w[4]), _six(w[5]), _six(w[6])


@kernel
def _six(row: Floats) -> Six:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@kernel
def weighed(weights: Six, terms: Six) -> float:
    before = weights[0] * terms[0] + weights[1] * terms[1]
    early = weights[2] * terms[2] + weights[3] * terms[3]
    return before + early + (weights[4] * terms[4] + weights[5] * terms[5])
