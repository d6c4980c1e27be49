"""Trains the crews' policy for a site, and compares it with the rules."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from coordinator.errors import InputError
from sites.files.maps.wind_shifts import first_wind
from sites.hazards.wildfire.environment import SUMMARY, Firefights
from sites.hazards.wildfire.evaluation import CREW_COUNTS, evaluate
from sites.hazards.wildfire.landscape import patches
from sites.hazards.wildfire.network import (
    CHANNELS,
    FIGURES,
    FILTERS,
    FORMAT,
    NARROW,
    SHORTLIST,
    SIDE,
    WIDTH,
    WINDOW,
)
from sites.hazards.wildfire.settings import MAX_TRAINING_CELLS, Wildfire
from sites.hazards.wildfire.simulation import WildfireSite, build_site
from sites.keys import derive
from sites.learning import ppo
from sites.settings import Progress, SiteContext, SolverSettings
from sites.warnings import holding_back, warn

RECIPE = ppo.Recipe(
    steps=8_000_000,
    rollout=64,
    batch=1024,
    epochs=1,
    learning_rate=2e-3,
    discount=0.995,
    gae_lambda=0.97,
)
_EPISODES = 512  # played at once
_CELLS = 2_000_000  # in all the maps that are generated; episodes share large ones


class CrewNetwork(nn.Module):
    """`network.scores` in torch, and a critic that sees only the summary of the fire."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv2d(CHANNELS, FILTERS, 3)
        self.second = nn.Conv2d(FILTERS, WIDTH, 3)
        self.figures = nn.Linear(FIGURES, WIDTH, bias=False)
        self.hidden = nn.Linear(WIDTH, NARROW)
        self.output = nn.Linear(NARROW, 1, bias=False)
        self.critic = nn.Sequential(
            nn.Linear(SUMMARY, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1)
        )

    def forward(self, seen: Tensor) -> tuple[Tensor, Tensor]:
        inputs = seen[:, :SHORTLIST].flatten(0, 1)
        # On windows this small, a convolution is quickest as the matrix of its unit responses.
        pixels = torch.eye(WINDOW).view(WINDOW, CHANNELS, SIDE, SIDE)
        matrix = nn.functional.conv2d(pixels, self.first.weight).flatten(1)
        assert self.first.bias is not None
        maps = torch.addmm(self.first.bias.repeat_interleave(9), inputs[:, :WINDOW], matrix).relu_()
        wide = nn.functional.linear(maps, self.second.weight.flatten(1), self.second.bias)
        narrow = self.hidden((wide + self.figures(inputs[:, WINDOW:])).relu_()).relu_()
        values = self.critic(seen[:, SHORTLIST, :SUMMARY])[:, 0]
        return self.output(narrow).view(-1, SHORTLIST), values


def train(
    model: Wildfire, key: int, out: Path, steps: int | None, runs: int, progress: Progress
) -> pd.DataFrame:
    """`Hazard.train`. In its table, `untrained` is the network that PPO started from."""
    if steady := first_wind(model):
        warn("Training takes the wind as steady, so the forecast's shifts were left out.")
        model = model.model_copy(update=steady)
    episodes = Firefights(_training_sites(model, key), CREW_COUNTS)
    recipe = RECIPE if steps is None else replace(RECIPE, steps=steps)
    start, final = ppo.train(
        episodes, CrewNetwork, recipe, FORMAT, out, seed=key, progress=progress
    )
    return evaluate(model, {"ppo": final, "untrained": start}, key, runs, progress)


def _training_sites(model: Wildfire, key: int) -> list[WildfireSite]:
    """The real map, or generated ones of this size whose wind, fuel, cost and pace vary."""
    idle = SolverSettings(kind="none")
    site = build_site(model, idle, SiteContext(key))
    state = site.start(key)
    if state["cells"].size > MAX_TRAINING_CELLS:
        raise InputError(
            f"the map has {state['cells'].size:,} cells, and training takes at most "
            f"{MAX_TRAINING_CELLS:,}. Train on a part of it: a policy serves any size."
        )
    if site.pending_loss(state) == 0:
        raise InputError(
            "the `outbreak` can ignite nothing of value, so crews change nothing. "
            "Train on a fire that can spread."
        )
    if model.size is None:
        return [site] * _EPISODES
    rng, sites = np.random.default_rng(derive(key, "variety")), []
    for number in range(min(_EPISODES, _CELLS // state["cells"].size)):
        speed = max(model.crew_speed + int(rng.choice([-1, 0, 0, 0, 1])), 1)
        varied = {
            "crew_speed": speed,
            "ignite": model.ignite * speed / model.crew_speed * 1.25 ** rng.uniform(-1, 1),
            "wind_speed": rng.choice([state["wind"][0], rng.uniform(0, 10)]),
            "wind_unit": "m/s",
            "wind_from": rng.uniform(0, 360),
        }
        if isinstance(model.cost, float) and rng.random() < 0.25:
            varied["cost"] = 1 + 19 * (patches(model.size, rng) > 0.85)  # towns
        context = SiteContext(derive(key, "map", number))
        with holding_back([]):  # the user's own keys were warned of above
            sites.append(build_site(model.model_copy(update=varied), idle, context))
    return [sites[episode % len(sites)] for episode in range(_EPISODES)]
