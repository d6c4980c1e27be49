"""A stock of vaccine, and five regions whose waves come at different times.

Each region is a deterministic SIR model, and a step is 14 days. It prints the deaths that each way
of sharing averts, over what a central optimiser averts. The first case was used in developing the
market, and the five further ones were not.
"""

import math
import time

import numpy as np
from scipy.optimize import minimize

import num_ics

STEPS, DAYS, RECOVERY = 30, 14, 0.2
DELIVERIES = {0: 2e5, 1: 2e5, 3: 3e5, 4: 3e5, 5: 3e5}
USEFUL = 10  # steps after which the optimiser gives no more doses
REGIONS = [  # people, R0, first cases, fatality
    (2e6, 1.9, 20000, 0.006),
    (1e6, 2.4, 30, 0.012),
    (3e6, 1.4, 3000, 0.005),
    (1.5e6, 1.7, 5, 0.01),
    (2.5e6, 2.1, 300, 0.004),
]


class Region(num_ics.Simulation):
    stochastic = False

    def __init__(self, people, r0, cases, fatality):
        self.people, self.r0, self.cases, self.fatality = people, r0, cases, fatality
        self.cap = 0.01 * DAYS * people

    def start(self, key):
        return {"x": np.array([self.people - self.cases, self.cases, self.people])}

    def step(self, state, award, key):
        susceptible, ill, unvaccinated = state["x"].tolist()
        doses, deaths = min(float(award[0]), unvaccinated), 0.0
        for _ in range(DAYS):
            susceptible *= 1 - doses / DAYS / max(unvaccinated, 1e-9)
            unvaccinated -= doses / DAYS
            new = susceptible * -math.expm1(-self.r0 * RECOVERY * ill / self.people)
            susceptible, ill = susceptible - new, ill + new - RECOVERY * ill
            deaths += self.fatality * new
        state = {"x": np.array([susceptible, ill, max(unvaccinated, 0.0)])}
        return num_ics.Step(state, deaths, np.array([doses]))

    def need(self, state):
        return float(state["x"][1])

    def deaths(self, schedule):
        state, total = self.start(0), 0.0
        for doses in np.pad(schedule, (0, STEPS - len(schedule))):
            state, loss, _ = self.step(state, [doses], 0)
            total += loss
        return total


def optimum(regions, deliveries):
    """The least deaths that SLSQP finds from six starts. Doses are in units of 100,000."""
    arriving = np.array([deliveries.get(step, 0) for step in range(USEFUL)]) / 1e5
    so_far = np.tile(np.tril(np.ones((USEFUL, USEFUL))), len(regions))

    def deaths_and_slopes(flat):
        total, slopes = 0.0, []
        for region, plan in zip(regions, flat.reshape(-1, USEFUL) * 1e5, strict=True):
            here = region.deaths(plan)
            total += here
            slopes += [(region.deaths(plan + dose) - here) * 1e5 for dose in np.eye(USEFUL)]
        return total / 1e3, np.array(slopes) / 1e3

    within = {
        "type": "ineq",
        "fun": lambda y: arriving.cumsum() - so_far @ y,
        "jac": lambda y: -so_far,
    }
    bounds = [(0, region.cap / 1e5) for region in regions for _ in range(USEFUL)]
    starts = np.random.default_rng(0).dirichlet(np.ones(len(regions)), 6)
    found = (
        minimize(
            deaths_and_slopes,
            np.outer(shares, arriving).ravel(),
            jac=True,
            bounds=bounds,
            constraints=within,
        )
        for shares in starts
    )
    return 1e3 * min(result.fun for result in found if result.success)


def shares_averted(rows, deliveries):
    regions = [Region(*row) for row in rows]
    arriving = np.array([deliveries.get(step, 0) for step in range(USEFUL)])
    people = sum(region.people for region in regions)
    none, best = sum(region.deaths([]) for region in regions), optimum(regions, deliveries)
    by_population = sum(region.deaths(arriving * region.people / people) for region in regions)
    print(f"deaths: none {none:.0f}, by population {by_population:.0f}, optimiser {best:.0f}")
    scenario = num_ics.Scenario(
        steps=STEPS,
        period=1,
        horizon=STEPS,
        resources={"doses": {"deliveries": deliveries}},
        sites=[
            {"name": f"region-{i}", "uses": "doses", "cap": region.cap, "model": region}
            for i, region in enumerate(regions)
        ],
    )
    began = time.perf_counter()
    market = num_ics.run(scenario, backend="local", progress=False).loss
    return {
        "seconds": time.perf_counter() - began,
        "market": (none - market) / (none - best),
        "population": (none - by_population) / (none - best),
    }


def fresh_case(seed):
    random = np.random.default_rng(seed)
    rows = [
        (
            random.uniform(1e6, 3e6),
            random.uniform(1.3, 2.5),
            10 ** random.uniform(0.5, 4.3),
            random.uniform(0.003, 0.012),
        )
        for _ in range(5)
    ]
    steps = [0, *random.choice(np.arange(1, 7), 4, replace=False).tolist()]
    return rows, {step: float(random.uniform(1e5, 4e5)) for step in steps}


if __name__ == "__main__":
    for case in [(REGIONS, DELIVERIES), *map(fresh_case, range(5))]:
        found = shares_averted(*case)
        print(", ".join(f"{name} {value:.3f}" for name, value in found.items()), flush=True)
