"""Vaccination as an environment for reinforcement learning."""

from collections.abc import Sequence
from math import expm1
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numba.typed import List

from coordinator.arrays import Array, Bools, Floats, Ints
from coordinator.errors import InputError
from sites.compiled import kernel
from sites.hazards.epidemic.exposure import Exposure, survey
from sites.hazards.epidemic.model import (
    FRONT,
    SUSCEPTIBLE,
    Outbreak,
    advance,
    arrange,
    susceptibility,
    vaccinate,
)
from sites.hazards.epidemic.network import INPUTS, describe
from sites.hazards.epidemic.settings import Epidemic
from sites.hazards.epidemic.simulation import EpidemicSite, build_site
from sites.hazards.epidemic.town import Town
from sites.keys import fold
from sites.learning.episodes import Episodes, SingleEnv
from sites.settings import SiteContext, SolverSettings

_START, _TOWN, _DOSES, _STEPS = range(4)  # the purposes of an episode's draws


class _Batch(NamedTuple):
    """A row for each episode."""

    key: Ints
    doses: Ints  # in each step
    actions: Ints  # taken so far
    seen: Array  # (episodes, people, INPUTS)
    open: Bools  # (episodes, people + 1)
    over: Bools


class Vaccinations(Episodes):
    """Episodes in towns of one size, each with a town and a number of doses drawn from these.

    An action gives one dose to that person; the last action, and one that names someone who is not
    susceptible, wastes it. When a step's doses are used, the epidemic moves. An episode ends when
    nobody more can be infected.

    The reward is minus the deaths that the step's new infections are expected to bring, in units
    of `Town.worst`. Its sum has the same mean as the real deaths after the first cases', but
    it comes weeks sooner and is less noisy.
    """

    def __init__(self, sites: Sequence[EpidemicSite], doses: Sequence[int], count: int) -> None:
        people = sites[0].people
        if any(site.people != people for site in sites):
            raise InputError("the towns of one batch must have the same number of people.")
        if min(doses) < 1:
            raise InputError(f"`doses` is {min(doses)}. Give at least one in each step.")
        self.sites, self.doses, self.count = sites, doses, count
        self.observation_space = spaces.Box(-16, 16, (people, INPUTS), np.float32)
        self.action_space = spaces.Discrete(people + 1)
        self._exposure = Exposure.blank(people)
        self._worlds = List([self._draw(0)] * count)
        key, per_step, taken = np.zeros((3, count), np.int64)
        seen = np.zeros((count, people, INPUTS), np.float32)
        masks, over = np.ones((count, people + 1), bool), np.zeros(count, bool)
        self._batch = _Batch(key, per_step, taken, seen, masks, over)
        self.restart(np.arange(count), np.arange(count))

    def restart(self, which: Ints, keys: Ints) -> None:
        for episode, key in zip(which.tolist(), keys.tolist(), strict=True):
            self._worlds[episode] = self._draw(key)
            self._batch.key[episode] = fold(key, _STEPS)
            self._batch.doses[episode] = self.doses[fold(key, _DOSES) % len(self.doses)]
        self._batch.actions[which] = 0
        _observe(self._worlds, self._batch, self._exposure, which)

    def act(self, actions: Ints) -> tuple[Floats, Bools]:
        rewards = _act(self._worlds, self._batch, actions)
        _observe(self._worlds, self._batch, self._exposure, np.arange(self.count))
        return rewards, self._batch.over.copy()

    def observe(self) -> Array:
        """The network's inputs for the susceptible within two contacts of a case; otherwise 0."""
        return self._batch.seen.copy()

    def masks(self) -> Bools:
        return self._batch.open.copy()

    def _draw(self, key: int) -> tuple[Town, Outbreak]:
        site = self.sites[fold(key, _TOWN) % len(self.sites)]
        return site.town, arrange(site.town, **site.start(fold(key, _START)))


class VaccinationEnv(SingleEnv):
    """One town as a Gymnasium environment.

    An action gives one dose to the person with that number, and the last action wastes it. When a
    step's doses are used, the epidemic moves. An observation has a row of features for each person,
    which is 0 unless they are susceptible and within two contacts of a case. The reward is minus
    the deaths that the step's new infections are expected to bring, in units of the frailest
    group's fatality. An episode ends when nobody more can be infected. With `importation`, all the
    susceptible have features, and it ends once none is left and nobody is at risk from a case.

    Args:
        doses: The doses in each step, at least 1.
        town: The key that a generated graph comes from. The seed of `reset` draws the rest.
        **model: The [keys of an `epidemic` model](epidemic.md#model-keys).

    Raises:
        ValueError: If an argument is wrong.
    """

    def __init__(self, *, doses: int = 1, town: int = 0, **model: Any) -> None:
        site = build_site(Epidemic(**model), SolverSettings(kind="none"), SiteContext(town))
        super().__init__(Vaccinations([site], [doses], count=1))


@kernel
def _act(worlds: Sequence[tuple[Town, Outbreak]], batch: _Batch, actions: Ints) -> Floats:
    rewards = np.zeros(len(actions))
    for episode in range(len(actions)):
        town, outbreak = worlds[episode]
        chosen = actions[episode]
        if 0 <= chosen < len(town.group) and outbreak.status[chosen] == SUSCEPTIBLE:
            vaccinate(town, outbreak, chosen)
        batch.actions[episode] += 1
        steps, extra = divmod(batch.actions[episode], batch.doses[episode])
        if extra:
            continue
        everyone = town.importation > 0
        for k in range(len(town.group) if everyone else outbreak.sizes[FRONT]):
            person = k if everyone else outbreak.front[k]
            at_stake = susceptibility(outbreak, person) * town.fatality[town.group[person], 0]
            rewards[episode] += expm1(-outbreak.pressure[person] - town.importation) * at_stake
        rewards[episode] /= town.worst
        advance(town, outbreak, fold(batch.key[episode], steps))
    return rewards


@kernel
def _observe(
    worlds: Sequence[tuple[Town, Outbreak]], batch: _Batch, exposure: Exposure, which: Ints
) -> None:
    """Bring `seen` and `open` up to date."""
    for episode in which:
        town, outbreak = worlds[episode]
        count, doses = survey(town, outbreak, exposure), batch.doses[episode]
        left = doses - batch.actions[episode] % doses
        inputs = describe(town, outbreak, exposure, count, doses, left)
        batch.over[episode] = count == 0
        for person in outbreak.front[: outbreak.sizes[FRONT] * (count == 0)]:
            if susceptibility(outbreak, person) * outbreak.pressure[person] > 0:
                batch.over[episode] = False  # someone's dose may yet turn out to have failed
        batch.seen[episode] = 0
        batch.open[episode, :-1] = False
        for k in range(count):
            person = exposure.people[k]
            batch.open[episode, person] = True
            for column in range(INPUTS):
                batch.seen[episode, person, column] = inputs[k, column]
