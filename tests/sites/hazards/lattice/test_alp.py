import math
from itertools import product

import numpy as np
import pytest

from sites.hazards.lattice.alp import solve_alp
from sites.hazards.lattice.model import Rates


@pytest.mark.parametrize(
    ("basis", "persist", "weights", "phi"),
    [
        ("frontier", math.exp(-0.1), [-24.88285, 5.21894, -1.37543], 1.9832),
        ("frontier", 0.9, [-24.63178, 5.18974, -1.37295], 1.9721),
        ("state", math.exp(-0.1), [-25.93230, -31.97602, -30.81963], 2.2966),
    ],
)
def test_the_weights_are_those_that_haksar_published(basis, persist, weights, phi):
    found = solve_alp(Rates(0.2, persist, 0.54), basis, 0.95)
    assert found.weights == pytest.approx(weights, rel=1e-4)
    assert found.phi == pytest.approx(phi, rel=1e-4)


def test_phi_bounds_the_bellman_error_without_the_reduction():
    alpha, beta, delta, gamma = 0.15, 0.8, 0.3, 0.9
    (w0, w1, w2), phi = solve_alp(Rates(alpha, beta, delta), "frontier", gamma)
    errors = []
    # Each neighbour is burning, burnt, or healthy with 0 to 3 other burning neighbours.
    for tree, around in product("HFB", product(["F", "B", 0, 1, 2, 3], repeat=4)):
        staying = [1 - alpha * f for f in around if isinstance(f, int)]
        healthy, burning, catch = tree == "H", tree == "F", alpha * around.count("F")
        value = w0 + w1 * healthy + w2 * burning * len(staying)
        best = max(
            w0 + w1 * healthy * (1 - catch) + w2 * (healthy * catch + burning * b) * sum(staying)
            for b in (beta, beta - delta)
        )
        errors.append(healthy - burning * len(staying) + gamma * best - value)
    assert np.abs(errors).max() == pytest.approx(phi)
