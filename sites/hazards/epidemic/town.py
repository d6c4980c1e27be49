"""Turns an epidemic's settings into the arrays that the kernels use, and the names for them."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from coordinator.arrays import Array, Floats, Ints
from sites.hazards.epidemic.bands import groups_of
from sites.hazards.epidemic.graphs import generate
from sites.hazards.epidemic.groups import youngest_ages
from sites.hazards.epidemic.real_town import CERTAIN, read_town
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.settings import DEATH, Epidemic
from sites.warnings import warn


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
    strength: Floats  # (people,) the summed hazard of all their contacts
    illness: float  # the mean steps of an illness that does not kill
    efficacy: float
    importation: float  # each person's hazard of infection from elsewhere, in a step


def build_town(model: Epidemic, key: int) -> tuple[Town, Roster]:
    """Generate the town from `key`, or read it."""
    if model.population:
        sizes, chances, places = groups_of(model)
        pairs = generate(places, model.mean_degree, model.school_size, key)
        weights, group = np.ones(len(pairs)), np.repeat(np.arange(len(sizes)), [*sizes.values()])
        roster = Roster(range(len(group)), tuple(sizes), youngest_ages(tuple(sizes), model))
    else:
        roster, chances, group, pairs, weights = read_town(model)

    source, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.lexsort((neighbour, source))
    starts = np.searchsorted(source[order], np.arange(len(group) + 1))
    single = 1.0 if model.weights_are == "chances" else _hazard(model.transmission)
    hazard = _on_grid(np.minimum(single * np.tile(weights, 2), CERTAIN), source)
    death = np.array([chances[name] for name in roster.groups], float)
    # Unsigned, because numba then indexes with them without testing for a negative.
    graph = starts, neighbour[order].astype(np.uint32), hazard[order], group.astype(np.uint32)
    recovery, fatality, remaining = _course(death, model.recovery_time)
    worst = float(fatality[group, 0].max()) or 1.0
    strength = np.bincount(source, hazard, len(group)).astype(float)
    disease = max(model.recovery_time, 1.0), model.efficacy, model.importation / len(group)
    town = Town(*graph, death, recovery, fatality, remaining, worst, strength, *disease)
    if isinstance(model.fatality, dict):
        _warn_of_groups_left_out(town, roster, model)
    return town, roster


def fatalities(town: Town, roster: Roster) -> dict[str, float]:
    """The share of infections that end in death, in each group that has people."""
    return {roster.groups[group]: float(town.fatality[group, 0]) for group in np.unique(town.group)}


def _warn_of_groups_left_out(town: Town, roster: Roster, model: Epidemic) -> None:
    for group, share in fatalities(town, roster).items():
        chance = town.death[roster.groups.index(group)]
        borrowed = group not in model.death and chance in DEATH.values()  # by an age band
        if chance == DEATH.get(group) or borrowed:
            warn(
                f'`fatality` leaves out "{group}", where a built-in chance of death kills '
                f"{100 * share:.3g}% of the infected. Add that group."
            )


def _hazard(transmission: float) -> float:
    """The hazard of one contact. A weight w multiplies it, to give 1 − (1 − chance)^w."""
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
