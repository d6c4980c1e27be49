"""Trains the vaccination policy for a site, and compares it with the rules."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from coordinator.errors import InputError
from sites.hazards.epidemic.bands import groups_of
from sites.hazards.epidemic.environment import Vaccinations
from sites.hazards.epidemic.evaluation import evaluate
from sites.hazards.epidemic.graphs import MEAN_DEGREE
from sites.hazards.epidemic.network import FORMAT, INPUTS, NARROW, WIDTH
from sites.hazards.epidemic.settings import Epidemic
from sites.hazards.epidemic.simulation import EpidemicSite, build_site
from sites.keys import derive
from sites.learning import ppo
from sites.settings import Progress, SiteContext, SolverSettings

MAX_TRAINING_PEOPLE = 1_000  # in a town that a policy is trained on

RECIPE = ppo.Recipe(steps=3_000_000, batch=1024, learning_rate=3e-3, gae_lambda=0.75)
_EPISODES = 256  # played at once
_TOWNS = 256  # generated for one training
_DOSES = (1, 1, 1, 1, 2, 3)  # an episode draws one


class GraphNetwork(nn.Module):
    """The actor scores each exposed person. The critic, built alike, adds up their values."""

    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = _Head(), _Head()

    def forward(self, seen: Tensor) -> tuple[Tensor, Tensor]:
        episode, person = torch.nonzero(seen[..., 0], as_tuple=True)
        inputs = seen[episode, person]
        logits = seen.new_full((len(seen), seen.shape[1] + 1), -30.0)  # never waste a dose
        logits[episode, person] = self.actor(inputs)
        return logits, seen.new_zeros(len(seen)).index_add(0, episode, self.critic(inputs)) / 10


class _Head(nn.Module):
    """`network.score`, in torch."""

    def __init__(self) -> None:
        super().__init__()
        self.convolution = nn.Linear(INPUTS, WIDTH)
        self.hidden = nn.Linear(WIDTH, NARROW)
        self.output = nn.Linear(NARROW, 1, bias=False)

    def forward(self, inputs: Tensor) -> Tensor:
        scores: Tensor = self.output(self.hidden(self.convolution(inputs).relu_()).relu_())
        return scores[:, 0]


def train(
    model: Epidemic, key: int, out: Path, steps: int | None, runs: int, progress: Progress
) -> pd.DataFrame:
    """`Hazard.train`. In its table, `untrained` is the network that PPO started from."""
    episodes = Vaccinations(_training_towns(model, key), _DOSES, _EPISODES)
    recipe = RECIPE if steps is None else replace(RECIPE, steps=steps)
    start, final = ppo.train(
        episodes, GraphNetwork, recipe, FORMAT, out, seed=key, progress=progress
    )
    return evaluate(model, {"ppo": final, "untrained": start}, key, runs, progress)


def _training_towns(model: Epidemic, key: int) -> list[EpidemicSite]:
    """The real town, or generated ones of this size whose ages, contacts and cases vary."""
    idle = SolverSettings(kind="none")
    site = build_site(model, idle, SiteContext(key))
    if site.people > MAX_TRAINING_PEOPLE:
        raise InputError(
            f"the town has {site.people:,} people, and training takes at most "
            f"{MAX_TRAINING_PEOPLE:,}. Train on a smaller one like it: a policy serves any size."
        )
    cases = int(site.need(site.start(key)))
    if cases == site.people or not (cases or model.importation):
        raise InputError(f"with {cases} `infected`, doses change nothing. Train with a few cases.")
    if model.population is None:
        return [site]
    rng, towns = np.random.default_rng(derive(key, "variety")), []
    degree = MEAN_DEGREE if model.mean_degree is None else model.mean_degree
    usual = groups_of(model).sizes
    for number in range(_TOWNS):
        shares = np.array([*usual.values()]) * 3 ** rng.uniform(-1, 0, len(usual))
        sizes = rng.multinomial(site.people, shares / shares.sum()).tolist()
        population = type(model.population)(**dict(zip(usual, sizes, strict=True)))
        teens = groups_of(model.model_copy(update={"population": population})).places.teen
        varied = {
            "population": population,
            "mean_degree": min(degree * 1.5 ** rng.uniform(-1, 1), max(site.people - teens - 1, 0)),
            "infected": min(round(cases * 1.9 ** rng.uniform(-1, 1)), site.people - 1),
        }
        context = SiteContext(derive(key, "town", number))
        towns.append(build_site(model.model_copy(update=varied), idle, context))
    return towns
