"""Two sites of a user's own that each need four resources together: the time, and the optimum."""

import time
from itertools import product

import numpy as np

import num_ics

SUPPLY = {"crews": 12, "pumps": 10, "trucks": 8, "generators": 14}


class Repair(num_ics.Simulation):
    def __init__(self, damage, needs, stochastic):
        self.damage, self.needs, self.stochastic = damage, np.array(needs), stochastic

    def start(self, key):
        return {"damage": np.array(self.damage)}

    def step(self, state, award, key):
        luck = np.random.default_rng(key).uniform(0.8, 1.2) if self.stochastic else 1
        damage = state["damage"] * luck * self.kept(award)
        return num_ics.Step({"damage": damage}, damage, award)

    def kept(self, award):
        return 1 / (1 + 0.05 * np.prod(award**self.needs, axis=-1))

    def expected(self, bundles, steps):
        return self.damage * sum(self.kept(bundles) ** t for t in range(1, steps + 1))

    def need(self, state):
        return state["damage"]


if __name__ == "__main__":
    for stochastic in (False, True):
        one = Repair(90.0, [0.4, 0.1, 0.1, 0.3], stochastic)
        other = Repair(60.0, [0.1, 0.4, 0.3, 0.1], stochastic)
        scenario = num_ics.Scenario(
            **{"steps": 10, "period": 10, "horizon": 10},
            resources={name: {"supply": n, "whole": True} for name, n in SUPPLY.items()},
            sites=[
                {"name": name, "uses": [*SUPPLY], "model": model}
                for name, model in (("one", one), ("other", other))
            ],
        )
        began = time.process_time()
        awards = num_ics.plan(scenario, progress=False).allocations["amount"].to_numpy()
        took = time.process_time() - began
        every = np.array(list(product(*(range(n + 1) for n in SUPPLY.values()))))
        best = (one.expected(every, 10) + other.expected([*SUPPLY.values()] - every, 10)).min()
        loss = one.expected(awards[:4], 10) + other.expected(awards[4:], 10)
        print(f"chance {stochastic}: {loss / best:.4f} of the least loss, in {took:.1f} s")
