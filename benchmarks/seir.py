"""The `seir` kind: what its operations cost, and how near its market comes to a central optimiser.

`speed` times one region against SciPy's integrator on the same equations. `optimum` shares a stock
among ten coupled regions, and `--cases N` takes N such countries in place of three.
Both parts run by default.
"""

import argparse
import time

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import num_ics
from num_ics.scenario.setup import Setup
from sites.mixing import Outside
from sites.simulation import Quote

WEEKS, REGIONS = 26, 10
DAYS = 7 * WEEKS
LATENT, INFECTIOUS, EFFICACY, UPTAKE, DELAY = 3, 5, 0.9, 0.8, 14

# A fictional people in nine bands, who mostly meet their own age, their parents and their children.
AGES = np.arange(5, 90, 10)
GROUPS = [*(f"{age - 5}-{age + 4}" for age in AGES[:-1]), "80+"]
SHARES = np.array([10, 11, 12, 13, 14, 14, 12, 9, 5]) / 100
FATALITY, SUSCEPTIBILITY = 1e-5 * 3.2 ** np.arange(9), np.where(AGES < 20, 0.5, 1.0)
APART, ACTIVITY = abs(AGES - AGES[:, None]), np.array([10, 14, 14, 13, 12, 10, 7, 5, 4]) / 10
LIKING = 4 + 25 * np.exp(-APART / 6) + 5 * np.exp(-abs(APART - 30) / 6)
CONTACTS = LIKING * np.outer(ACTIVITY, ACTIVITY * SHARES)
MEETINGS = SUSCEPTIBILITY[:, None] * CONTACTS
SPREAD = MEETINGS / (INFECTIOUS * np.linalg.eigvals(MEETINGS).real.max())  # at an r0 of 1


def model(people, r0, cases):
    return {
        "kind": "seir",
        "population": dict(zip(GROUPS, people * SHARES, strict=True)),
        "contacts": CONTACTS,
        "susceptibility": dict(zip(GROUPS, SUSCEPTIBILITY, strict=True)),
        "fatality": dict(zip(GROUPS, FATALITY, strict=True)),
        "exposed": cases * people,
        "infected": cases * people,
        "r0": r0,
        "latent_days": LATENT,
        "infectious_days": INFECTIOUS,
        "efficacy": EFFICACY,
        "uptake": UPTAKE,
        "protection_days": DELAY,
    }


class Country:
    """Ten regions, of which three have no cases yet, and weekly deliveries that rise."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.people, self.r0 = random.uniform(5e5, 5e6, REGIONS), random.uniform(1.1, 1.9, REGIONS)
        self.cases = 10 ** random.uniform(-5, -2.3, REGIONS) * (np.arange(REGIONS) >= 3)
        away = random.exponential(size=(REGIONS, REGIONS)) * self.people * (1 - np.eye(REGIONS))
        self.away = away / away.sum(axis=1, keepdims=True) * random.uniform(0.02, 0.1, (REGIONS, 1))
        self.deliveries = np.linspace(1, 3, WEEKS) * random.uniform(0.002, 0.012) * sum(self.people)

    def scenario(self, solver="mpc"):
        names = [f"region-{n}" for n in range(REGIONS)]
        models = map(model, self.people, self.r0, self.cases)
        return num_ics.Scenario(
            steps=DAYS,
            period=7,
            horizon=DAYS,
            resources={"doses": {"deliveries": {7 * k: n for k, n in enumerate(self.deliveries)}}},
            mixing={
                name: {other: share for other, share in zip(names, row, strict=True) if share}
                for name, row in zip(names, self.away.tolist(), strict=True)
            },
            sites=[
                {"name": name, "uses": "doses", "model": each, "solver": {"kind": solver}}
                for name, each in zip(names, models, strict=True)
            ],
        )

    def deaths(self, coverage):
        """Of the whole country, in torch, if each week reaches so much of each group's willing.

        Also the doses that one unit of each entry of `coverage` (weeks, regions, groups) takes.
        Variables are shares of a group. All the willing who have had no dose share one fate, and
        it is the fate of those who refuse.
        """
        spread, fatality = torch.tensor(SPREAD.T), torch.tensor(FATALITY)
        away, r0 = torch.tensor(self.away), torch.tensor(self.r0)[:, None]
        home, people = 1 - away.sum(1, keepdim=True), torch.tensor(np.outer(self.people, SHARES))
        rates = torch.zeros(7, 7, dtype=torch.float64)  # escaped; E, I, out of all; of the undosed
        for first in 1, 4:
            rates[first, first], rates[first + 1, first] = -1 / LATENT, 1 / LATENT
            rates[first + 1, first + 1] = -1 / INFECTIOUS
            rates[first + 2, first + 1] = 1 / INFECTIOUS
        cases = torch.tensor(self.cases)[:, None].expand(people.shape)
        state = torch.stack([1 - 2 * cases, *[cases, cases, 0 * cases] * 2])
        covered = EFFICACY * UPTAKE * (coverage / 7).repeat_interleave(7, 0).cumsum(0)
        ones, eligible = torch.ones_like(people), []
        for day in range(DAYS):
            now = state.detach()
            eligible.append(1 - now[5] - fatality * now[6])
            exposure = ones - covered[day - DELAY] if day >= DELAY else ones
            into = torch.stack([-ones, exposure, 0 * ones, 0 * ones, ones, 0 * ones, 0 * ones])
            outside, slopes = away @ state[2], []
            for lead in 0, 0.5, 0.5, 1:
                at = state + lead * slopes[-1] if slopes else state
                caught = r0 * ((home * at[2] + outside) @ spread) * at[0]
                slopes.append(torch.tensordot(rates, at, 1) + into * caught)
            state = state + (slopes[0] + slopes[3] + 2 * (slopes[1] + slopes[2])) / 6
        doses = UPTAKE * people * torch.stack(eligible).reshape(coverage.shape[0], 7, REGIONS, -1)
        return (people * fatality * state[3]).sum(), doses.mean(1).numpy()

    def optimum(self, coverage, rounds=80):
        """The least deaths that sequential linear programs find from this start.

        Each entry has its own limit on a move, which halves when the entry turns back.
        """
        so_far = np.kron(np.tri(WEEKS), np.ones(coverage[0].size))
        once = np.tile(np.eye(coverage[0].size), WEEKS)
        limits = np.r_[self.deliveries.cumsum(), np.ones(len(once))]

        def evaluate(plan):
            plan = torch.tensor(plan, requires_grad=True)
            deaths, doses = self.deaths(plan)
            deaths.backward()
            return deaths.item(), plan.grad.numpy().ravel(), doses.ravel()

        reach, move, least = np.full(coverage.size, 0.1), 0, np.inf
        for _ in range(rounds):
            (deaths, slopes, doses), now = evaluate(coverage), coverage.ravel()
            # The doses that a plan takes are known only once it is simulated, so it has 0.1% spare.
            if (so_far @ (doses * now) <= 1.001 * limits[:WEEKS]).all():
                least = min(least, deaths)
            bounds = np.c_[(now - reach).clip(0), now + reach]
            after = linprog(slopes, np.r_[so_far * doses, once], limits, bounds=bounds).x
            reach *= np.where((after - now) * move < 0, 0.5, np.where(after == now, 1, 1.3))
            coverage, move = after.reshape(coverage.shape), after - now
        return least


def optimum(seed):
    country = Country(seed)
    none = num_ics.run(country.scenario("none"), backend="local", progress=False).loss
    idle = np.zeros((WEEKS, REGIONS, len(GROUPS)))
    assert abs(country.deaths(torch.tensor(idle))[0] / none - 1) < 1e-6
    even = idle + (country.deliveries / country.people.sum())[:, None, None]
    best = min(country.optimum(start) for start in (idle, even))
    print(f"country {seed}: {none:,.0f} deaths with no vaccine, {best:,.0f} under the optimiser")
    for solver in "mpc", "oldest-first":
        began = time.process_time()
        deaths = num_ics.run(country.scenario(solver), backend="local", progress=False).loss
        share, seconds = (none - deaths) / (none - best), time.process_time() - began
        print(f"  market, {solver}: averts {share:.3f} of that, in {seconds:.1f} s", flush=True)


def milliseconds(work, repeats=40):
    work()
    began = time.process_time()
    for _ in range(repeats):
        work()
    return 1e3 * (time.process_time() - began) / repeats


def speed():
    def change(_, state):
        susceptible, exposed, infected = state.reshape(3, -1)
        new, ill = 1.4 * SPREAD @ infected * susceptible, exposed / LATENT
        return np.r_[-new, new - ill, ill - infected / INFECTIOUS]

    first = np.repeat([0.998, 0.001, 0.001], len(GROUPS))
    baseline = milliseconds(lambda: solve_ivp(change, (0, DAYS), first, rtol=1e-6, atol=1e-10), 5)
    print(f"solve_ivp, {DAYS} days with no vaccine: {baseline:.2f} ms")
    for solver in "oldest-first", "mpc":
        for name, work in operations(solver).items():
            taken = milliseconds(work)
            print(f"{solver}, {name}: {taken:.3f} ms, {taken / baseline:.3f} of solve_ivp")


def operations(solver):
    """What a market asks of a region of 2 million that already has a plan."""
    site = {"name": "a", "uses": "doses", "model": model(2e6, 1.4, 1e-3)}
    site["solver"], resources = {"kind": solver}, {"doses": {"supply": 0}}
    scenario = num_ics.Scenario(
        steps=DAYS, period=7, horizon=DAYS, resources=resources, sites=[site]
    )
    region, keys = Setup(scenario).agents[0].simulation, np.zeros(1, np.int64)
    outside = Outside(0.95, np.full((DAYS, 9), 2e-4), np.full((DAYS, 9), 10.0))
    state = region.prepare_among(region.start(0), np.full((DAYS, 1), 4e3), outside)
    weekly = np.linspace(9e3, 0, WEEKS)[:, None]
    daily, own_week = weekly.repeat(7, axis=0), np.eye(WEEKS, dtype=bool).repeat(7, axis=0)
    prices, ready = np.linspace(0.03, 0.01, WEEKS)[:, None], np.full((DAYS, 1), np.inf)
    limits = 0 * weekly, 0 * weekly + 4e4
    quote = Quote(np.full(WEEKS, 7), prices, *limits, 1.0, ready, own_week[..., None], weekly)
    return {
        "setting up": lambda: Setup(scenario),
        "a step": lambda: region.step(state, daily[0], 0),
        "a forecast": lambda: region.forecast_among(state, daily[None], keys, 1.0, outside),
        "an exchange": lambda: region.exchange(state, daily, keys, 1.0, outside),
        "an answer to prices": lambda: region.answer_prices_among(state, quote, outside),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["speed", "optimum"])
    parser.add_argument("--cases", type=int, default=3)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.part != "optimum":
        speed()
    for seed in range(arguments.cases if arguments.part != "speed" else 0):
        optimum(seed)
