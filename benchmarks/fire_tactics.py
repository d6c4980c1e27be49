"""What `simulate` saves over `direct` on generated fires, and the market over the rules.

python benchmarks/fire_tactics.py [FIRES [RUNS]]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from scipy.stats import bootstrap
from support import print_allocators

import num_ics

MAKE = runpy.run_path(str(Path(__file__).parents[1] / "examples/make_fire_season.py"))
FIRST_SEED = 10_000  # the solver was developed on seeds below 1,000
HOURS = 24


def generated(seed):
    """An ignition on terrain like the example's. 2 to 5 crews come 3 to 5 hours later."""
    rng = np.random.default_rng(seed)
    fuels, heights, value = MAKE["terrain"](rng, (160, 160))
    middle = np.argwhere(fuels[70:90, 70:90] > 100) + 70
    model = {"kind": "fireline", "fuels": "scott-burgan", "cell_size": MAKE["CELL"]}
    model |= {"vegetation": fuels, "elevation": heights, "cost": value}
    model |= {"weather": MAKE["weather"](rng, HOURS), "outbreak": [rng.choice(middle).tolist()]}
    supply = {0: 0, int(rng.integers(3, 6)): int(rng.integers(2, 6))}
    return num_ics.Scenario(
        seed=seed,
        step_length="1 hour",
        steps=HOURS,
        period=4,
        horizon=HOURS,
        sampling={"rollouts": 2},  # for the maps alone, as all crews go to the one fire
        resources={"crews": {"supply": supply, "whole": True}},
        sites=[{"name": "fire", "uses": "crews", "model": model}],
    )


def losses(scenario):
    for solver in ("simulate", "direct"):
        solved = scenario.changed({"sites.fire.solver": {"kind": solver}})
        run = num_ics.run(solved, allocator="equal", backend="local", progress=False)
        yield run.losses["loss"].sum()


def solvers(count):
    fires = map(generated, range(FIRST_SEED, FIRST_SEED + count))
    planned, direct = np.array([list(losses(scenario)) for scenario in fires]).T

    def saved(planned, direct):
        return 1 - planned.mean() / direct.mean()

    low, high = bootstrap((planned, direct), saved, paired=True, rng=0).confidence_interval
    print(f"{count} generated fires (target: `simulate` loses 10% less than `direct`)")
    print(f"  mean loss {planned.mean():.1f} against {direct.mean():.1f}")
    print(f"  {saved(planned, direct):.1%} less ({low:.1%} to {high:.1%})")
    better, worse = (planned < 0.9 * direct).sum(), (planned > 1.1 * direct).sum()
    print(f"  over a tenth better in {better} fires, and over a tenth worse in {worse}")


def market(runs):
    study = num_ics.study("fire-season", runs=runs, compare=["market", "equal", "need"])
    print(f"fire-season, {runs} runs (target: the market beats both beyond the interval)")
    print_allocators(study)


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1:]]
    solvers(counts[0] if counts else 200)
    market(counts[1] if len(counts) > 1 else 30)
