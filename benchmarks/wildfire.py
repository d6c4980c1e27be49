"""The wildfire site: the cost of a step and of a look-ahead, and the shipped policy's losses."""

from functools import partial

import numpy as np
from support import in_turns

from sites.hazards.wildfire.evaluation import evaluate
from sites.hazards.wildfire.network import FORMAT, SHIPPED
from sites.hazards.wildfire.outlook import STEPS
from sites.hazards.wildfire.settings import Wildfire
from sites.hazards.wildfire.simulation import build_site
from sites.keys import derive
from sites.learning.weights import Ppo
from sites.settings import SiteContext, SolverSettings

RISK = SolverSettings(kind="risk")
AMOUNTS = np.arange(9.0)[:, None]


def seconds(sites, rollouts, horizon):
    """Of each site's look-ahead over 0 to 8 crews."""
    asked = AMOUNTS, np.arange(rollouts), horizon, 1.0
    return in_turns([partial(site.forecast, site.start(0), *asked) for site in sites], 6)


def area():
    """In 12 steps the fire cannot reach the edge of either map, so both do the same work."""
    print("The same fire on 320×320 cells against 32×32 (target: at most 2 times the cost)")
    for solver in (RISK, Ppo()):
        sites = []
        for side in (32, 320):
            outbreak = (np.argwhere(np.ones((5, 5))) + side // 2 - 2).tolist()
            model = Wildfire(vegetation=np.full((side, side), 2), outbreak=outbreak)
            sites.append(build_site(model, solver, SiteContext(0)))
        small, large = seconds(sites, 32, 12)
        print(f"  {solver.kind}: {large * 1e3:.1f} ms / {small * 1e3:.1f} ms = {large / small:.2f}")


def look_ahead():
    model = Wildfire(size=(16, 16))
    sites = [build_site(model, solver, SiteContext(0)) for solver in (RISK, Ppo())]
    rule, learned = seconds(sites, 64, 24)
    print(f"9 amounts × 64 rollouts × 24 steps: ppo {learned:.2f} s, risk {rule:.2f} s")


def pending():
    for side in (16, 40, 100):
        guessed, simulated = [], []
        for run in range(200):
            site = build_site(Wildfire(size=(side, side)), RISK, SiteContext(derive("map", run)))
            state, crews = site.start(0), AMOUNTS[run % 5]
            for step in range(4):
                state = site.step(state, crews, derive("step", run, step)).state
            keys = np.array([derive("future", run, rollout) for rollout in range(8)])
            guessed.append(site.pending_loss(state))
            simulated.append(site.roll_out(state, crews[None], keys, STEPS, 1.0)[0].mean())
        print(
            f"Pending against simulated loss, {side}×{side}: ratio "
            f"{sum(guessed) / sum(simulated):.2f}, "
            f"correlation {np.corrcoef(guessed, simulated)[0, 1]:.2f}"
        )


def losses(title, runs, **keys):
    shipped = {"ppo": FORMAT.load(SHIPPED)}
    table = evaluate(Wildfire(**keys), shipped, derive(title), runs, lambda *_: None)
    table["margin"] = table["difference_high"] - table["difference"]
    mean, margin = (
        table.pivot(index="amount", columns="solver")[c] for c in ("loss_mean", "margin")
    )
    for rule in ("nearest", "risk"):
        mean[f"% saved on {rule}"] = 100 * (1 - mean["ppo"] / mean[rule])
        mean[f"± ({rule})"] = 100 * margin[rule] / mean[rule]
    print(f"\n{title}: mean loss on {runs:,} new maps\n{mean.round(1).to_string()}")


if __name__ == "__main__":
    area()
    look_ahead()
    pending()
    losses("16×16 (target: ppo saves 10% on nearest)", 4000, size=(16, 16))
    losses("16×16 in wind", 1000, size=(16, 16), wind_speed=6, wind_from=90)
    losses("40×40", 1000, size=(40, 40))
