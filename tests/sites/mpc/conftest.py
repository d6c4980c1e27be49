import numpy as np
import pytest

from num_ics import mpc


def dense_matrix(process):
    matrix = np.diag(1 - process.dt * process.recovery)
    matrix[process.targets, process.sources] = process.dt * process.rates
    return matrix


@pytest.fixture
def matrix():
    """A, as the MPC paper's equation (3) has it."""
    return dense_matrix


@pytest.fixture
def priorities():
    """The priorities of a plan by dense algebra."""

    def compute(plan, alpha):
        matrices = [dense_matrix(plan.after(stage)) for stage in range(len(plan.spent))]
        cost = plan.process.cost
        rows = [np.linalg.solve(np.eye(len(cost)) - alpha * matrices[-1].T, cost)]
        for earlier in matrices[-2::-1]:
            rows.insert(0, cost + alpha * rows[0] @ earlier)
        return np.array(rows)

    return compute


@pytest.fixture
def graph():
    """A seeded directed graph, an outbreak on it, and the generator for any further choices."""

    def make(seed, nodes=10):
        rng = np.random.default_rng(seed)
        rates = (rng.random((nodes, nodes)) < 2.5 / nodes) * rng.uniform(0.1, 0.9, (nodes, nodes))
        cost, recovery = rng.uniform(0.1, 1, nodes), rng.uniform(0.2, 0.7, nodes)
        process = mpc.network(rates, cost=cost, recovery=recovery, dt=0.15)
        outbreak = rng.random(nodes) * (rng.random(nodes) < 0.5)
        outbreak[process.sources[0]] = 0.9
        return process, outbreak, rng

    return make
