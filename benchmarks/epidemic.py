"""The epidemic's speed on one core, and its policies' deaths in the NUM paper's five towns.

Run as `python benchmarks/epidemic.py`. It takes a few minutes, most of them for the policies.
"""

import tomllib
from functools import partial
from importlib.resources import files

import mesa
import numpy as np
from support import in_turns, least_time

from sites.hazards import registry
from sites.hazards.epidemic.evaluation import STEPS, evaluate
from sites.hazards.epidemic.model import DEAD, INFECTED, RECOVERED, SUSCEPTIBLE
from sites.hazards.epidemic.network import FORMAT, SHIPPED
from sites.hazards.epidemic.settings import Epidemic
from sites.intervals import Estimate
from sites.keys import derive
from sites.mixing import Outside
from sites.settings import SiteContext

SCENARIO = tomllib.loads(
    (files("num_ics") / "examples/five-towns/scenario.toml").read_text("utf-8")
)
TOWNS = [Epidemic(**site["model"]) for site in SCENARIO["sites"]]
RUNS = 10_000


class Resident(mesa.Agent):
    """Written as a Mesa user would for speed: only the ill act, on the model's own generator."""

    def __init__(self, model, death):
        super().__init__(model)
        self.death, self.status, self.contacts = death, SUSCEPTIBLE, []

    def fall_ill(self):
        self.status = INFECTED
        self.steps_left = self.model.rng.poisson(14)

    def step(self):
        for other in self.contacts:
            if other.status == SUSCEPTIBLE and self.random.random() < 0.02:
                other.fall_ill()
        self.steps_left -= 1
        if self.random.random() < self.death:
            self.status = DEAD
        elif self.steps_left <= 0:
            self.status = RECOVERED


class PlainTown(mesa.Model):
    def __init__(self, town, cases, seed):
        super().__init__(rng=seed)
        people = [Resident(self, death) for death in town.death[town.group].tolist()]
        for person, others in zip(people, np.split(town.neighbour, town.starts[1:-1]), strict=True):
            person.contacts = [people[other] for other in others]
        for case in cases:
            people[case].fall_ill()

    def step(self):
        self.agents.select(lambda person: person.status == INFECTED).shuffle_do("step")


def build(model, solver, key=1):
    return registry.build(model, Epidemic.solvers[solver](kind=solver), SiteContext(key))


def look_ahead(site, amounts, rollouts, horizon):
    asked = site.start(1), np.array(amounts, float)[:, None], np.arange(rollouts), horizon, 1.0
    return partial(site.forecast, *asked)


def against_mesa():
    site = build(TOWNS[0], "none")
    state = site.start(1)
    cases = np.flatnonzero(state["status"] == INFECTED)

    batches = [[PlainTown(site.town, cases, 100 * k + n) for n in range(100)] for k in range(4)]
    unplayed = iter(batches)

    def play():
        for model in next(unplayed):
            for _ in range(STEPS):
                model.step()

    seconds = in_turns([play, look_ahead(site, [0], 5000, STEPS)], len(batches))
    plain, compiled = np.divide(seconds, [100, 5000])
    theirs = np.mean([m.agents.get("status").count(DEAD) for batch in batches for m in batch])
    ours = site.roll_out(state, np.zeros((1, 1)), np.arange(5000), STEPS, 1.0)[0].mean()
    print(f"A run of {STEPS} steps in Mesa: {plain * 1e6:.0f} µs, {theirs:.1f} deaths")
    print(f"Compiled: {compiled * 1e6:.1f} µs, {ours:.1f} deaths")
    print(f"  {plain / compiled:.0f} times as fast (target: at least 60)")


def against_size():
    print("The same outbreak among 100 times as many people (target: at most twice the time)")
    for solver in ("none", "oldest-first", "risk", "ppo"):
        works = []
        for people in (1_000, 100_000):
            ring = [(k, (k + gap) % people) for k in range(people) for gap in (1, 2, 3, 5)]
            site = build(Epidemic(contacts=ring, infected=[100, 300, 500, 700, 900]), solver)
            works.append(look_ahead(site, [1], 2000, 10))
        small, large = in_turns(works, 10)
        print(f"  {solver}: {large / small:.2f}")


def market_work():
    for solver in ("oldest-first", "risk", "ppo"):
        sites = [build(town, solver) for town in TOWNS]
        period = sum(in_turns([look_ahead(site, range(7), 128, 10) for site in sites], 4))
        print(f"Look-ahead by {solver}, 5 towns × 7 amounts × 128 × 10 steps: {period:.2f} s")
    building, _ = least_time(lambda: [build(TOWNS[0], "ppo", key) for key in range(1000)], 1)
    print(f"Building 1,000 towns: {building:.1f} s")


def policies():
    print(f"Deaths in {RUNS:,} paired runs with one dose a step, on graphs not used in training")
    print("(targets: ppo at most 0.85 of oldest-first, and no worse than risk)")
    for number, town in enumerate(TOWNS, 1):
        key, learned = derive("benchmark", number), {"ppo": FORMAT.load(SHIPPED)}
        table = evaluate(town, learned, key, RUNS, lambda *_: None, [1]).set_index("solver")
        deaths, risk = table["loss_mean"], table.loc["risk"]
        shares = ", ".join(f"{name} {x / deaths['none']:.3f}" for name, x in deaths[:-1].items())
        print(
            f"  town {number}: none {deaths['none']:.1f}; as shares of that, {shares}; "
            f"ppo / oldest-first {deaths['ppo'] / deaths['oldest-first']:.3f}; risk − ppo "
            f"{risk.difference:.2f} ({risk.difference_low:.2f} to {risk.difference_high:.2f})"
        )


def other_settings():
    print(f"Town 1, one dose a step for {STEPS} steps: deaths as shares of those with no vaccine")
    bands = {"0-9": 12, "10-19": 12, "20-39": 26, "40-59": 26, "60-79": 18, "80+": 6}
    fatality = dict(zip(bands, [2e-5, 5e-5, 4e-4, 3e-3, 0.03, 0.12], strict=True))
    cases = {
        "efficacy 0.7": {"efficacy": 0.7},
        "six bands": {"population": bands, "fatality": fatality},
        "no cases, importation 0.1": {"infected": 0, "importation": 0.1},
    }
    for name, keys in cases.items():
        town = Epidemic(**SCENARIO["sites"][0]["model"] | keys)
        learned, key = {"ppo": FORMAT.load(SHIPPED)}, derive("benchmark", name)
        table = evaluate(town, learned, key, RUNS // 2, lambda *_: None, [1]).set_index("solver")
        shares = (
            table[["loss_mean", "difference_low", "difference_high"]] / table["loss_mean"]["none"]
        )
        shown = ", ".join(f"{solver} {x:.3f}" for solver, x in shares["loss_mean"][:-1].items())
        low, high = shares.loc["risk"].iloc[1:]
        print(f"  {name}: {shown}; risk − ppo {low:.3f} to {high:.3f}")


def harm_against_differences():
    print("Town 1 under `risk`: the loss from 0.001 more infectious share outside, in 20 steps")
    doses, more, keys = np.ones((20, 1)), 0.001, np.arange(20_000)
    outside = Outside(home=0.9, infectious=np.full((20, 1), 0.002), charge=np.ones((20, 1)))
    for cases in (0, 5):
        site = build(TOWNS[0].model_copy(update={"infected": cases}), "risk")
        state, blocks = site.start(1), keys[:3200].reshape(-1, 32)
        harms = [site.exchange(state, doses, block, 0.99, outside).harm.sum() for block in blocks]
        less_and_more = (outside._replace(infectious=outside.infectious + d) for d in (-more, more))
        low, high = (
            sum(site.forecast_among(state, doses[None], keys, 0.99, each)[:2])[0]
            for each in less_and_more
        )
        ours, theirs = Estimate.of(more * np.array(harms)), Estimate.of((high - low) / 2)
        print(
            f"  {cases} cases: estimate {ours.mean:.3f} ± {ours.high - ours.mean:.3f}, central "
            f"difference {theirs.mean:.3f} ± {theirs.high - theirs.mean:.3f}; with 32 rollouts, "
            f"the estimate's standard deviation is {np.std(harms) / np.mean(harms):.0%}"
        )


if __name__ == "__main__":
    against_mesa()
    against_size()
    market_work()
    policies()
    other_settings()
    harm_against_differences()
