"""Turns an epidemic's settings into the arrays that the kernels use, and the names for them."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.hazards.epidemic.graphs import generate
from sites.hazards.epidemic.real_town import CERTAIN, read_town
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.settings import AGES, Epidemic


class Town(NamedTuple):
    """What never changes. Person i's contacts are the entries `starts[i]:starts[i + 1]`."""

    starts: Ints  # (people + 1,)
    neighbour: Array  # (2·edges,)
    hazard: Floats  # (2·edges,) −log of the chance that the contact does not transmit in a step
    group: Array  # (people,)
    death: Floats  # (groups,) chance in each step of illness
    recovery: Floats  # (days,) chance for a survivor, by the steps ill before this one; ends in 1
    fatality: Floats  # (groups, days) chance that the illness ends in death
    remaining: Floats  # (groups, days) expected further steps of illness
    worst: float  # the highest fatality of anyone here, or 1: the learned policy's unit of deaths


def settle(model: Epidemic, key: int) -> tuple[Town, Roster]:
    """Generate the town from `key`, or read it."""
    if model.population:
        for unused in sorted(model.death.keys() - AGES):
            raise InputError(
                f'`death` has "{unused}", which is nobody\'s group. A generated town has only '
                "`teen`, `adult` and `elderly`: give the chances for those."
            )
        pairs = generate(model.population, model.mean_degree, model.school_size, key)
        weights, group = np.ones(len(pairs)), np.repeat(np.arange(3), model.population.sizes)
        roster = Roster(range(len(group)), AGES)
    else:
        roster, group, pairs, weights = read_town(model)

    source, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.lexsort((neighbour, source))
    starts = np.searchsorted(source[order], np.arange(len(group) + 1))
    single = 1.0 if model.weights_are == "chances" else _hazard(model.transmission)
    hazard = _on_grid(np.minimum(single * np.tile(weights, 2), CERTAIN), source)
    death = np.array([model.death[name] for name in roster.groups], float)
    # Unsigned, because numba then indexes with them without testing for a negative.
    graph = starts, neighbour[order].astype(np.uint32), hazard[order], group.astype(np.uint32)
    recovery, fatality, remaining = _course(death, model.recovery_time)
    worst = float(fatality[group, 0].max()) or 1.0
    return Town(*graph, death, recovery, fatality, remaining, worst), roster


def _hazard(transmission: float) -> float:
    """Of one contact. A weight w counts as w contacts, which transmit with 1 − (1 − chance)^w."""
    with np.errstate(divide="ignore"):
        return float(min(-np.log1p(-float(transmission)), np.finfo(float).max / 1e200))


def _on_grid(hazard: Floats, source: Ints) -> Floats:
    # On this grid every sum over a person's contacts is exact, in any order. So a running total
    # equals one taken afresh, and returns to exactly zero.
    grid = 4 * np.spacing(np.bincount(source, hazard).max(initial=1.0))
    return np.asarray(np.round(hazard / grid) * grid, float)


def _course(death: Floats, mean: float) -> tuple[Floats, Floats, Floats]:
    """`Town.recovery`, `fatality` and `remaining`, for max(1, Poisson(mean)) steps of illness."""
    longer = pdtrc(np.arange(int(mean + 10 * mean**0.5) + 20), mean)  # P(steps > k)
    longer[0] = 1.0
    longer = longer[longer > 1e-15]
    recovery = 1 - np.append(longer[1:], 0.0) / longer
    remaining = np.ones((len(death), len(recovery)))
    for day in reversed(range(len(recovery) - 1)):
        remaining[:, day] += (1 - death) * (1 - recovery[day]) * remaining[:, day + 1]
    return recovery, death[:, None] * remaining, remaining
