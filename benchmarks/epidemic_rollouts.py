"""How many deaths a slow policy saves on `risk`, in the NUM paper's five towns.

Run as `python benchmarks/epidemic_rollouts.py [runs in each town]`. A run takes about five seconds,
and there are 20 by default.

Before each dose, the slow policy tries each of the people whom `risk` ranks highest, lets `risk`
give all later doses, and picks the one with the fewest deaths. Its gain is measured twice. The
plain way plays both policies on the same disasters. The sharp way uses the performance difference
lemma: the gain is the expected sum, along the slow policy's own course, of what each of its choices
saves on the choice of `risk`. Each saving is estimated from rollouts that took no part in the
choice, so the sum is unbiased.
"""

import math
import sys
import time
import tomllib
from importlib.resources import files

import numba
import numpy as np

from sites.hazards import registry
from sites.hazards.epidemic.evaluation import STEPS
from sites.hazards.epidemic.exposure import Exposure
from sites.hazards.epidemic.model import (
    FRONT,
    SUSCEPTIBLE,
    advance,
    arrange,
    cases_in,
    rewind,
    vaccinate,
)
from sites.hazards.epidemic.policy import give_doses
from sites.hazards.epidemic.settings import Epidemic
from sites.intervals import Estimate
from sites.keys import derive, fold
from sites.settings import SiteContext, SolverSettings

SCENARIO = files("num_ics") / "examples/five-towns/scenario.toml"
CANDIDATES = 12
ROUNDS = (48, 80, 128, 256, 512)  # rollouts; after each, those who are clearly behind drop out
BEHIND = 1.5  # standard errors
FRESH = 400  # rollouts that measure a saving
ONE_DOSE = np.ones(1)


def dying_within(town):
    """The chance that a new case dies in the next n steps. Shape (groups, over STEPS)."""
    stays_ill = np.outer(1 - town.death, 1 - town.recovery)
    ill = np.cumprod(np.pad(stays_ill, ((0, 0), (1, 0)), constant_values=1), axis=1)
    return np.cumsum(np.pad(town.death[:, None] * ill, ((0, 0), (1, STEPS))), axis=1)


@numba.njit
def expected_in_step(town, outbreak, dying, left):
    """The deaths that this step's infections are expected to bring in the steps that are left."""
    deaths = 0.0
    for person in outbreak.front[: outbreak.sizes[FRONT]]:
        if outbreak.status[person] == SUSCEPTIBLE:
            deaths -= math.expm1(-outbreak.pressure[person]) * dying[town.group[person], left]
    return deaths


@numba.njit
def equal(one, other):
    for k in range(len(one)):  # noqa: SIM110
        if one[k] != other[k]:
            return False
    return True


@numba.njit
def savings(town, outbreak, policy, exposure, cases, dying, steps, people, keys):
    """The deaths saved by vaccinating each of `people` in place of the first, under each key."""
    saved = np.zeros((len(people), len(keys)))
    shape = steps, len(town.group)
    for column, key in enumerate(keys):
        # The first person's course. Another's ends where it meets this one: the rest is the same.
        status, days, deaths = np.full(shape, -1, np.int8), np.zeros(shape, np.int32), [0.0]
        for row, person in enumerate(people):
            vaccinate(town, outbreak, person)
            total, met = 0.0, steps
            for t in range(steps):
                if outbreak.sizes[FRONT] == 0:
                    break
                give_doses(town, outbreak, policy, exposure, min(t, 1), fold(key, 2 * t))
                if row and equal(status[t], outbreak.status) and equal(days[t], outbreak.days):
                    met = t
                    break
                total += expected_in_step(town, outbreak, dying, steps - 1 - t)
                if row == 0:
                    status[t], days[t] = outbreak.status, outbreak.days
                    deaths.append(total)
                advance(town, outbreak, fold(key, 2 * t + 1))
            saved[row, column] = deaths[min(met, len(deaths) - 1)] - total
            rewind(town, outbreak, cases)
    return saved


def choose(site, state, steps, rng):
    """The slow policy's choice, its rank under `risk`, and the deaths that it saves."""
    ranked = site.orders(state, CANDIDATES * ONE_DOSE, 0)["actions"]
    people = np.array([int(action["person"]) for action in ranked])
    world = site.town, arrange(site.town, **state), site.policy, Exposure.blank(site.people)
    given = *world, cases_in(**state), dying_within(site.town), steps

    ranks, saved = np.arange(len(people)), np.zeros((len(people), 0))
    for rollouts in ROUNDS:
        more = savings(*given, people[ranks], rng.integers(2**62, size=rollouts))
        saved = np.hstack([saved, more])
        behind = saved[saved.mean(axis=1).argmax()] - saved
        close = behind.mean(axis=1) <= BEHIND * behind.std(axis=1) / np.sqrt(saved.shape[1])
        kept = close | (ranks == 0)
        ranks, saved = ranks[kept], saved[kept]
        if close.sum() == 1:
            break
    best = ranks[saved.mean(axis=1).argmax()]
    fresh = rng.integers(2**62, size=FRESH if best else 0)
    return people[best], best, savings(*given, people[[0, best]], fresh)[1].sum() / FRESH


def play(model, key):
    """One run on a new graph: the mean deaths under `risk`, both gains, and the ranks chosen."""
    site = registry.build(model, SolverSettings(kind="risk"), SiteContext(derive(key, "town")))
    start, ground = site.start(derive(key, "cases")), derive(key, "ground")
    rng = np.random.default_rng(derive(key, "look-ahead"))
    keys = np.append(ground, rng.integers(2**62, size=200))
    by_risk = site.roll_out(start, ONE_DOSE[None], keys, STEPS, 1.0)[0][0]

    state, deaths, sharp, ranks = start, 0.0, 0.0, []
    for t in range(STEPS):
        outbreak = arrange(site.town, **state)
        if outbreak.sizes[FRONT]:
            person, rank, saved = choose(site, state, STEPS - t, rng)
            vaccinate(site.town, outbreak, person)
            sharp += saved
            ranks.append(rank)
        state, loss, _ = site.step(
            state | {"status": outbreak.status}, 0 * ONE_DOSE, fold(ground, t)
        )
        deaths += loss
    return (by_risk[1:].mean(), sharp, by_risk[0] - deaths), ranks


def report(name, runs):
    deaths, *gains = np.array(runs).T
    sharp, plain = (Estimate.of(100 * gain / deaths.mean()) for gain in gains)
    print(
        f"{name}: {deaths.mean():.2f} deaths under risk; saved "
        f"{sharp.mean:.1f}% ({sharp.low:.1f} to {sharp.high:.1f}); "
        f"by plain pairs {plain.mean:.1f}% ({plain.low:.1f} to {plain.high:.1f})",
        flush=True,
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    everything, chosen = [], []
    for number, town in enumerate(tomllib.loads(SCENARIO.read_text("utf-8"))["sites"], 1):
        keys = (derive("room", number, run) for run in range(count))
        runs, ranks = zip(*(play(Epidemic(**town["model"]), key) for key in keys), strict=True)
        report(f"town {number}", runs)
        everything += runs
        chosen += [rank for each in ranks for rank in each]
    report("all", everything)
    shares = np.bincount(chosen, minlength=CANDIDATES) / len(chosen)
    print(f"Shares of {len(chosen):,} doses, by rank under risk: {shares.round(3).tolist()}")
    print(f"{time.process_time() / 60:.1f} CPU-minutes")
