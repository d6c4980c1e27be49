"""Turns an epidemic's settings into the arrays that the kernels use, and the names for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError, suggest
from sites.epidemic.graphs import generate
from sites.epidemic.settings import AGES, Epidemic
from sites.files.contacts import Contacts, join_contacts, read_contacts, read_people
from sites.files.graph_sources import ContactFile, PeopleFile

_CERTAIN = 40.0  # a hazard for which 1 − exp(−hazard) rounds to 1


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


@dataclass(frozen=True)
class Roster:
    """The user's words for people and groups."""

    people: tuple[str, ...] | range
    groups: tuple[str, ...]

    def find(self, people: Iterable[str], place: str) -> Ints:
        """These people's numbers. `place` is where the user named them."""
        numbers = {str(person): number for number, person in enumerate(self.people)}
        try:
            return np.array([numbers[person] for person in people], np.int64)
        except KeyError as unknown:
            remedy = (
                f"A generated town's people are numbered from 0 to {len(self.people) - 1}."
                if isinstance(self.people, range)
                else "Spell it as in `contacts`, or add the person to `people`."
            )
            raise InputError(
                f'{place} names "{unknown.args[0]}", who is not in this town. {remedy}'
            ) from None


def settle(model: Epidemic, key: int) -> tuple[Town, Roster]:
    """Generate the town from `key`, or read it."""
    if model.population:
        pairs = generate(model.population, model.mean_degree, model.school_size, key)
        weights, group = np.ones(len(pairs)), np.repeat(np.arange(3), model.population.sizes)
        roster = Roster(range(len(group)), AGES)
    else:
        contacts, stated = _contacts(model), _groups(model)
        people = tuple(dict.fromkeys([*contacts.people, *stated]))
        if not people:
            raise InputError("`contacts` is empty. List at least one pair of people.")
        if stated and contacts.people and stated.keys().isdisjoint(contacts.people):
            raise InputError(
                f'`people` has nobody who is in `contacts`: it has "{next(iter(stated))}" where '
                f'they have "{people[0]}". Use the same identifiers in both.'
            )
        roster = Roster(people, (*AGES, *sorted(model.death.keys() - AGES)))
        pairs, weights = contacts.pairs, contacts.weights
        group = np.array([roster.groups.index(stated.get(who) or "adult") for who in people])
    for unused in sorted(model.death.keys() - AGES - {roster.groups[g] for g in np.unique(group)}):
        raise InputError(f'`death` has "{unused}", which is nobody\'s group. Correct or remove it.')

    source, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.lexsort((neighbour, source))
    starts = np.searchsorted(source[order], np.arange(len(group) + 1))
    hazard = _hazards(model.transmission, np.tile(weights, 2), source)
    death = np.array([model.death[name] for name in roster.groups], float)
    # Unsigned, because numba then indexes with them without testing for a negative.
    graph = starts, neighbour[order].astype(np.uint32), hazard[order], group.astype(np.uint32)
    recovery, fatality, remaining = _course(death, model.recovery_time)
    worst = float(fatality[group, 0].max()) or 1.0
    return Town(*graph, death, recovery, fatality, remaining, worst), roster


def _contacts(model: Epidemic) -> Contacts:
    if isinstance(model.contacts, ContactFile):
        return read_contacts(model.contacts)
    first, second, given = zip(*model.contacts, strict=True) if model.contacts else ((), (), ())
    if 0 < given.count(None) < len(given):
        raise InputError(
            "only some of the `contacts` have a weight. Give all of them one, or none."
        )
    return join_contacts(first, second, None if None in given else np.array(given), "`contacts`")


def _groups(model: Epidemic) -> Mapping[str, str]:
    if isinstance(model.people, PeopleFile):
        name, stated = model.people.file.name, read_people(model.people)
    else:
        given = sorted((model.people or {}).items())
        name, stated = "`people`", {who: group.strip().casefold() for who, group in given}
    for unknown in sorted({*stated.values()} - {"", *model.death}):
        raise InputError(
            f'{name} has the group "{unknown}", with no chance of death. Add it under `death`, '
            f"or use a known group. {suggest(unknown, model.death)}"
        )
    return stated


def _hazards(transmission: float, weights: Floats, source: Ints) -> Floats:
    """A weight w counts as w contacts: the pair transmits with 1 − (1 − transmission)^w."""
    with np.errstate(divide="ignore"):
        single = min(-np.log1p(-float(transmission)), np.finfo(float).max / 1e200)
    hazard = np.minimum(single * weights, _CERTAIN)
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
