"""The NUM paper's comparison of vaccination policies: a town alone, for 50 steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from sites.hazards.epidemic.policy import RULES, make_policy
from sites.hazards.epidemic.settings import Epidemic
from sites.hazards.epidemic.simulation import build_site
from sites.keys import derive
from sites.learning.evaluation import compare
from sites.learning.weights import Weights
from sites.settings import Progress, SiteContext, SolverSettings

STEPS = 50


def evaluate(
    model: Epidemic,
    learned: Mapping[str, Weights],
    key: int,
    runs: int,
    progress: Progress,
    doses: Sequence[int] = (1, 3),
) -> pd.DataFrame:
    """Deaths under these policies and the rules. Generated graphs are new ones, many of them."""
    idle = SolverSettings(kind="none")
    real = None if model.population else build_site(model, idle, SiteContext(key))
    amounts = np.array(doses, float)[:, None]

    def play(numbers: range) -> dict[str, Floats]:
        context = SiteContext(derive(key, "unseen town", numbers.start))
        site = real or build_site(model, idle, context)
        starts = [site.start(derive(key, "unseen cases", run)) for run in numbers]
        keys = [np.array([derive(key, "unseen steps", run)]) for run in numbers]
        deaths = {}
        for name in (*learned, *RULES):
            kind = "ppo" if name in learned else name
            policy = make_policy(kind, site.town, site.roster, learned.get(name))
            trial = replace(site, policy=policy)
            by_run = [
                trial.roll_out(start, amounts, future, STEPS, 1.0)[0]
                for start, future in zip(starts, keys, strict=True)
            ]
            deaths[name] = np.hstack(by_run)
        return deaths

    return compare(play, doses, runs, progress)
