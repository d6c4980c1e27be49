"""Three towns share four pumps in a flood: a hazard of your own, written in Mesa.

Run it with `python examples/flood_mesa.py`.
"""

from functools import partial

import mesa

import num_ics

PUMP = 0.25  # metres of water that a pump takes from a district in a step
DOORSTEP = 0.3  # metres; water above this does damage


class District(mesa.Agent):
    def __init__(self, model, homes):
        super().__init__(model)
        self.homes = homes
        self.depth = model.random.uniform(0.1, 0.6)

    def step(self):
        self.depth = 0.95 * self.depth + self.model.rain * self.random.uniform(0.5, 1.5)
        self.model.damage += self.homes * max(self.depth - DOORSTEP, 0)


class Flood(mesa.Model):
    def __init__(self, districts, homes, mean_rain, rng=None):
        super().__init__(rng=rng)
        self.mean_rain = mean_rain
        self.rain = self.damage = 0.0
        District.create_agents(self, districts, homes)

    def step(self):
        self.rain = self.random.expovariate(1 / self.mean_rain)
        self.agents.do("step")

    def place_pumps(self, pumps):
        """The town's own rule: one pump to each of the deepest districts."""
        deepest = sorted(self.agents, key=lambda district: -district.depth)[:pumps]
        for district in deepest:
            district.depth = max(district.depth - PUMP, 0)
        return len(deepest)


def town(name, **parameters):
    model = num_ics.MesaSite(
        partial(Flood, **parameters),
        act=Flood.place_pumps,
        loss=lambda flood: flood.damage,
        need=lambda flood: sum(district.depth for district in flood.agents),
        whole=True,
    )
    return {"name": name, "uses": "pumps", "model": model}


scenario = num_ics.Scenario(
    steps=12,
    period=4,
    horizon=8,
    resources={"pumps": {"supply": 4, "whole": True}},
    sites=[
        town("harbour", districts=8, homes=120, mean_rain=0.08),
        town("meadows", districts=6, homes=40, mean_rain=0.06),
        town("hillside", districts=6, homes=60, mean_rain=0.01),
    ],
)

if __name__ == "__main__":
    result = num_ics.run(scenario, backend="local")
    print(result.allocations.pivot(index="step", columns="site", values="amount"))
