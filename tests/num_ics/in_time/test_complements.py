"""Resources that work only together, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

import num_ics


class Clinic(num_ics.Simulation):
    """Has six patients in each step, and each takes so much of every resource."""

    stochastic = False

    def __init__(self, takes):
        self.takes = np.array(takes, float)

    def start(self, key):
        return {}

    def step(self, state, award, key):
        treated = min((award / self.takes).min(), 6)
        return num_ics.Step(state, 6 - treated, np.minimum(treated * self.takes, award))

    def need(self, state):
        return 6.0


@pytest.mark.parametrize("bids", ["constant", "schedule"])
def test_the_search_finds_the_ratio_in_which_resources_work(run, bids):
    takes = {"a": [4, 2, 1, 2], "b": [2, 4, 2, 1]}
    supply = {"beds": 13, "nurses": 16, "oxygen": 18, "drugs": 17}
    scenario = num_ics.Scenario(
        **{"steps": 1, "period": 1, "horizon": 2, "market": {"bids": bids}},
        resources={name: {"supply": amount} for name, amount in supply.items()},
        sites=[{"name": n, "uses": [*supply], "model": Clinic(own)} for n, own in takes.items()],
    )
    best = linprog([-1, -1], np.transpose([*takes.values()]), [*supply.values()], bounds=(0, 6))
    assert run(scenario).loss == pytest.approx(12 + best.fun, rel=0.01)
