"""Compares learned policies with the rules: a fire alone, with 2 to 6 crews, until it is out."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from sites.hazards.wildfire.policy import RULES, Policy
from sites.hazards.wildfire.settings import Wildfire
from sites.hazards.wildfire.simulation import build_site
from sites.keys import derive
from sites.learning.evaluation import compare
from sites.learning.weights import Weights
from sites.settings import Progress, SiteContext, SolverSettings
from sites.warnings import holding_back

CREW_COUNTS = (2, 3, 4, 5, 6)
STEPS = 100


def evaluate(
    model: Wildfire, learned: Mapping[str, Weights], key: int, runs: int, progress: Progress
) -> pd.DataFrame:
    """The loss, with the initial fire. If maps are generated, every run has a new one."""
    idle = SolverSettings(kind="none")
    real = None if model.size else build_site(model, idle, SiteContext(key))
    policies = {name: Policy.learned(weights) for name, weights in learned.items()}
    policies |= {name: Policy.rule(name) for name in RULES}
    amounts = np.array(CREW_COUNTS, float)[:, None]

    def play(numbers: range) -> dict[str, Floats]:
        losses: dict[str, list[Floats]] = {name: [] for name in policies}
        for run in numbers:
            with holding_back([]):  # or the same keys would be warned of for every map
                site = real or build_site(model, idle, SiteContext(derive(key, "unseen map", run)))
            start, future = site.start(key), np.array([derive(key, "unseen steps", run)])
            for name, policy in policies.items():
                loss, _ = replace(site, policy=policy).roll_out(start, amounts, future, STEPS, 1.0)
                losses[name].append(site.initial_loss(start) + loss)
        return {name: np.hstack(columns) for name, columns in losses.items()}

    return compare(play, CREW_COUNTS, runs, progress)
