"""Routing crews as a game for reinforcement learning. An action picks the next crew's target."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numba.typed import List

from coordinator.arrays import Array, Bools, Floats, Ints
from coordinator.errors import InputError
from sites.compiled import kernel
from sites.files.maps.wind_shifts import first_wind
from sites.hazards.wildfire.model import (
    BURNING,
    CREWS,
    DIRECTIONS,
    HEALTHY,
    LIT,
    Fire,
    Land,
    advance,
    ignition,
    rewind,
    set_crews,
    stride,
)
from sites.hazards.wildfire.network import INPUTS, SHORTLIST, describe, shortlist
from sites.hazards.wildfire.outlook import expected_loss
from sites.hazards.wildfire.routing import (
    HARMLESS,
    MOVES,
    TARGETS,
    TURN,
    Routing,
    has_turn,
    make_routing,
    send,
    survey,
)
from sites.hazards.wildfire.settings import MAX_CREWS, Wildfire
from sites.hazards.wildfire.simulation import WildfireSite, build_site
from sites.keys import fold
from sites.learning.episodes import Episodes, SingleEnv
from sites.settings import SiteContext, SolverSettings

STEPS = 60  # of the fire, in the longest episode
SUMMARY = 12  # figures of the whole fire, for a critic

_BOUND = 10.0  # of every observed number
_CELLS = 100  # a reward of −1 is the loss of this many average cells, divided by the crews


class _World(NamedTuple):
    land: Land
    start: Fire
    fire: Fire
    routing: Routing
    healthy_cost: float  # at the start
    cell_cost: float  # the mean


class _Batch(NamedTuple):
    """What differs between the episodes that are played at once, with a row for each."""

    key: Ints
    steps: Ints
    left: Floats  # the cost of the healthy cells
    targets: Ints  # (SHORTLIST,)
    open: Bools  # (SHORTLIST,)
    seen: Array  # (SHORTLIST + 1, INPUTS)


class Firefights(Episodes):
    """An episode on each site's map, with a number of crews that its key draws from `crews`.

    The observation has a row for each target on the shortlist, and a last row that starts with the
    `SUMMARY`. When all crews have moved, the fire does, and the reward is minus the loss that was
    to be expected of that step, which varies far less than the loss itself.
    """

    def __init__(self, sites: Sequence[WildfireSite], crews: Sequence[int]) -> None:
        if not all(isinstance(n, int) and 1 <= n <= MAX_CREWS for n in crews):
            raise InputError(f"`crews` must be a whole number from 1 to {MAX_CREWS:,}.")
        self.count, shape = len(sites), (SHORTLIST + 1, INPUTS)
        self.observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, shape, np.float32)
        self.action_space = gymnasium.spaces.Discrete(SHORTLIST)
        self._crews = np.array(crews, np.int64)
        self._worlds = List([_make_world(site, max(crews)) for site in sites])
        self._batch = _Batch(
            np.zeros(self.count, np.int64),
            np.zeros(self.count, np.int64),
            np.zeros(self.count),
            np.zeros((self.count, SHORTLIST), np.int64),
            np.zeros((self.count, SHORTLIST), bool),
            np.zeros((self.count, *shape), np.float32),
        )

    def restart(self, which: Ints, keys: Ints) -> None:
        self._batch.key[which] = keys
        _restart(self._worlds, self._batch, which, self._crews[keys % len(self._crews)])

    def act(self, actions: Ints) -> tuple[Floats, Bools]:
        return _act(self._worlds, self._batch, actions)

    def observe(self) -> Array:
        return self._batch.seen.copy()

    def masks(self) -> Bools:
        return self._batch.open.copy()


class CrewEnv(SingleEnv):
    """One fire as a Gymnasium environment.

    An action picks the next crew's target from a shortlist of ten. An observation has a row of
    features for each of those, and a last row about the whole fire. When all crews have moved, the
    fire does. The reward is minus the loss to be expected of that step, in hundreds of average
    cells, times the number of crews. An episode ends when the fire is contained, or after 60 steps.

    Args:
        crews: The number of crews, from 1 to 1,000.
        landscape: The key that a generated map comes from. The seed of `reset` draws the rest.
        **model: The [keys of a `wildfire` model](wildfire.md#model-keys).

    Raises:
        ValueError: If an argument is wrong.
    """

    def __init__(self, *, crews: int = 4, landscape: int = 0, **model: Any) -> None:
        settings = Wildfire(**model)
        if first_wind(settings):
            raise ValueError("an episode has one wind. Give its speed and bearing as numbers.")
        site = build_site(settings, SolverSettings(kind="none"), SiteContext(landscape))
        super().__init__(Firefights([site], [crews]))


def _make_world(site: WildfireSite, room: int) -> _World:
    state = site.start(0)
    (land, start), (_, fire) = site.arrange(state, 0), site.arrange(state, room)
    cost = site.healthy_cost(state)
    mean = cost / np.count_nonzero(state["cells"] == HEALTHY) if cost else 1.0
    return _World(land, start, fire, make_routing(land, fire), cost, float(mean))


@kernel
def _restart(worlds: Sequence[_World], batch: _Batch, which: Ints, crews: Ints) -> None:
    for index, episode in enumerate(which):
        world = worlds[episode]
        rewind(world.fire, world.start)
        set_crews(world.land, world.fire, crews[index])
        survey(world.land, world.fire, world.routing)
        batch.steps[episode], batch.left[episode] = 0, world.healthy_cost
        _observe(world, batch, episode)


@kernel
def _act(worlds: Sequence[_World], batch: _Batch, actions: Ints) -> tuple[Floats, Bools]:
    rewards, ended = np.zeros(len(actions)), np.zeros(len(actions), np.bool_)
    for episode, action in enumerate(actions):
        world, loss = worlds[episode], 0.0
        land, fire, routing = world.land, world.fire, world.routing
        if has_turn(fire, routing):
            chosen = action if batch.open[episode, action] else 0
            send(land, fire, routing, batch.targets[episode, chosen])
        if not has_turn(fire, routing):
            loss = _imminent_loss(land, fire)
            key = fold(batch.key[episode], batch.steps[episode])
            batch.left[episode] -= advance(land, fire, key)
            batch.steps[episode] += 1
            survey(land, fire, routing)
            ended[episode] = routing.counters[TARGETS] == 0 or batch.steps[episode] >= STEPS
        if ended[episode]:
            loss += expected_loss(land, fire, batch.left[episode])
        rewards[episode] = -loss * fire.sizes[CREWS] / (_CELLS * world.cell_cost)
        _observe(world, batch, episode)
    return rewards, ended


@kernel
def _imminent_loss(land: Land, fire: Fire) -> float:
    """The mean of what `advance` would return now."""
    loss = 0.0
    for source in fire.lit[: fire.sizes[LIT]]:
        for direction in range(len(DIRECTIONS) if fire.status[source] == BURNING else 0):
            cell = source + stride(land.width, direction)
            if fire.status[cell] == HEALTHY:
                first = ignition(land, source, direction)  # that no earlier direction lights it
                for earlier in range(direction):
                    rival = cell - stride(land.width, earlier)
                    if fire.status[rival] == BURNING:
                        first *= 1 - ignition(land, rival, earlier)
                loss += first * land.cost[cell]
    return loss


@kernel
def _observe(world: _World, batch: _Batch, episode: int) -> None:
    """Bring `targets`, `open` and `seen` up to date."""
    land, fire, routing, seen = world.land, world.fire, world.routing, batch.seen[episode]
    seen[:] = 0
    batch.open[episode] = False
    batch.open[episode, 0] = True
    if not has_turn(fire, routing):
        return
    targets = shortlist(land, fire, routing)
    inputs = describe(land, fire, routing, targets)
    for k, target in enumerate(targets):
        batch.targets[episode, k], batch.open[episode, k] = target, True
        for column in range(INPUTS):
            seen[k, column] = min(inputs[k, column], _BOUND)
    for column, figure in enumerate(_summarise(world, batch.left[episode])):
        seen[SHORTLIST, column] = min(figure, _BOUND)


@kernel
def _summarise(world: _World, left: float) -> tuple[float, ...]:
    land, fire, routing = world.land, world.fire, world.routing
    crews, targets = fire.sizes[CREWS], routing.counters[TARGETS]
    moves = (crews - routing.counters[TURN]) * land.speed - routing.counters[MOVES]
    spread, risk, remote, idle = 0.0, 0.0, 0.0, np.full(crews, np.inf)
    for index in range(fire.sizes[LIT]):
        if routing.mark[index] != HARMLESS:
            closest = np.inf
            for crew in range(crews):
                row, column = divmod(fire.crews[crew], land.width)
                south, east = routing.row[index] - row, routing.column[index] - column
                distance = max(abs(south), abs(east), 1)
                closest, idle[crew] = min(closest, distance), min(idle[crew], distance)
            spread += routing.spread[index]
            risk += routing.risk[index]
            remote += routing.spread[index] * closest
    return (
        crews / 4,
        land.speed / 2,
        moves / 8,
        targets / 20,
        spread / 10,
        risk / 20,
        math.log1p(spread),
        math.log1p(remote) / 2,
        remote / 40,
        idle.mean() / 2,
        left / world.cell_cost / 200,
        _imminent_loss(land, fire) / world.cell_cost / 10,
    )
