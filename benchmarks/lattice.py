"""The lattice's look-ahead: its speed, its growth with the map, and how well it foresees loss."""

from functools import partial

import numpy as np
from support import in_turns

from sites.hazards.lattice.settings import Alp, Lattice
from sites.hazards.registry import build
from sites.keys import fold
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Simulation, held

KEYS = np.array([fold(1, index) for index in range(1000)])
AMOUNTS = np.arange(11.0)[:, None]


def forest(solver=None, **keys):
    return build(Lattice(**keys), solver or Alp(), SiteContext(0))


def look_ahead(site, amounts, keys):
    return partial(site.forecast, site.start(0), amounts, keys, 80, 1.0)


def main():
    site = forest(fire_size=8)
    at_once = look_ahead(site, AMOUNTS, KEYS[:128])
    asked = site.start(0), held(AMOUNTS, 80), KEYS[:4], 1.0
    by_steps = partial(Simulation.forecast_schedules, site, *asked)  # as for a site of the user's
    fast, slow = np.divide(in_turns([at_once, by_steps], 3), [128, 4]) / len(AMOUNTS)
    print(f"80-step rollout: {fast * 1e6:.0f} µs, {slow / fast:.0f} times as fast as by `step`")

    sites = [forest(size=(side, side)) for side in (50, 500)]
    small, large = in_turns([look_ahead(site, AMOUNTS[4:], KEYS) for site in sites], 3)
    print(f"the same fire on 100 times the area: {large / small:.2f} times the cost (target ≤ 2)")

    for name, solver, published in [
        ("frontier", Alp(), "98%"),
        ("state", Alp(basis="state"), "1%, treating the oldest fires"),
        ("none", SolverSettings(kind="none"), "1%"),
    ]:
        site = forest(solver)
        lost = 16 + site.forecast(site.start(0), AMOUNTS[4:5], KEYS, 300, 1.0)
        print(f"{name}: median {1 - np.median(lost) / 2500:.1%} healthy (published: {published})")

    for horizon in (20, 40, 80):
        errors = []
        for site in (forest(fire_size=size) for size in (4, 6, 8)):
            short, full = (
                site.forecast(site.start(0), AMOUNTS, KEYS, steps, 1.0).mean(axis=1)
                for steps in (horizon, 600)
            )
            errors.append(np.abs(short - full).max())
        print(f"horizon {horizon}: mean loss within {max(errors):.0f} trees of the final loss")


if __name__ == "__main__":
    main()
