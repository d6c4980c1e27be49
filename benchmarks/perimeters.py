"""Crews among fires whose best schedule is known exactly: the market's loss over the optimum.

A fire's perimeter grows by a factor each day, less the line that its crews build. The loss is the
mean perimeter of each day. The form is Boussioux and Jacquillat's; the instances are generated.
Six cases were used in developing the market, and twelve further ones were not.
"""

import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import num_ics

DAYS, LINE = 14, 20
CASES = [(3, 6, 1), (6, 12, 2), (9, 18, 3), (6, 10, 4), (6, 9, 5), (9, 14, 6)]  # fires, crews, seed


class Fire(num_ics.Simulation):
    whole, stochastic = True, False

    def __init__(self, perimeter, growth):
        self.perimeter, self.growth = float(perimeter), [float(g) for g in growth]

    def start(self, key):
        return {"perimeter": np.array(self.perimeter), "day": np.array(0)}

    def step(self, state, award, key):
        before, day = float(state["perimeter"]), int(state["day"])
        if day >= DAYS or before == 0:
            return num_ics.Step(state, 0.0, np.zeros(1))
        growth = self.growth[day]
        per_crew = LINE * (1 + growth) / 2
        crews = min(award[0], np.ceil(before * growth / per_crew))
        after = max(0.0, before * growth - crews * per_crew)
        state = {"perimeter": np.array(after), "day": np.array(day + 1)}
        return num_ics.Step(state, (before + after) / 2, np.array([crews]))

    def need(self, state):
        return float(state["perimeter"])


def instance(fires, seed):
    rng = np.random.default_rng(seed)
    perimeters = rng.uniform(40, 200, fires).round()
    growth = 1 + rng.uniform(0.1, 0.5, (fires, 1)) * rng.uniform(0.3, 1.7, (fires, DAYS))
    return perimeters, growth.round(2)


def optimum(perimeters, growth, crews):
    """By MILP. The variables are the crews of each fire and day, then the perimeters after."""
    n = growth.size
    cost, rows = np.zeros(2 * n), np.zeros((n + DAYS, 2 * n))
    low, high = np.full(n + DAYS, -np.inf), np.full(n + DAYS, np.inf)
    for i, ((fire, day), g) in enumerate(np.ndenumerate(growth)):
        cost[n + i] = 1 if day < DAYS - 1 else 0.5
        rows[i, n + i], rows[i, i] = 1, LINE * (1 + g) / 2
        low[i] = 0 if day else g * perimeters[fire]
        if day:
            rows[i, n + i - 1] = -g
        rows[n + day, i], high[n + day] = 1, crews
    found = milp(
        cost,
        constraints=LinearConstraint(rows, low, high),
        integrality=[1] * n + [0] * n,
        bounds=Bounds(0, np.inf),
    )
    return found.fun + perimeters.sum() / 2


def loss(perimeters, growth, crews, bids):
    scenario = num_ics.Scenario(
        steps=DAYS,
        period=1,
        horizon=DAYS,
        market={"bids": bids},
        resources={"crews": {"supply": crews, "whole": True}},
        sites=[
            {"name": f"fire-{i}", "uses": "crews", "model": Fire(*fire)}
            for i, fire in enumerate(zip(perimeters, growth, strict=True))
        ],
    )
    return num_ics.run(scenario, backend="local", progress=False).loss


def fresh_cases(count):
    fires = np.random.default_rng(0).integers(3, 10, count)
    crews = np.round(fires * np.random.default_rng(1).uniform(1.5, 2.1, count)).astype(int)
    return list(zip(fires.tolist(), crews.tolist(), range(100, 100 + count), strict=True))


def compare(cases):
    ratios = []
    for fires, crews, seed in cases:
        case = instance(fires, seed)
        best, constant = optimum(*case, crews), loss(*case, crews, "constant")
        began = time.perf_counter()
        ratios.append((constant / best, loss(*case, crews, "schedule") / best))
        took = time.perf_counter() - began
        found = "constant {:.3f}, schedule {:.3f}".format(*ratios[-1])
        print(f"{fires} fires, {crews} crews: {found} in {took:.1f} s", flush=True)
    print("mean: constant {:.3f}, schedule {:.3f}".format(*np.mean(ratios, axis=0)))
    print("worst: constant {:.3f}, schedule {:.3f}".format(*np.max(ratios, axis=0)))


if __name__ == "__main__":
    compare(CASES)
    print("Further cases")
    compare(fresh_cases(12))
