"""Makes a state agree with observed numbers of people, by changing as few of them as it can."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Array, Bools, Floats
from coordinator.errors import InputError, suggest
from sites.hazards.epidemic.model import (
    DEAD,
    INFECTED,
    RECOVERED,
    STATUSES,
    SUSCEPTIBLE,
    VACCINATED,
    arrange,
)
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.town import Town
from sites.simulation import State

Counts = dict[str, int | dict[str, int]]
"""By status, a number of people, or a number for each group."""

# Cases come first, so that those who are too many can be found among the dead and the recovered.
_ORDER = (INFECTED, DEAD, RECOVERED, VACCINATED)


def counts_in(observed: Mapping[str, Any], roster: Roster) -> Counts:
    """The observations that are numbers of people, and not lists of them."""
    counts: Counts = {}
    for name in (name for name in STATUSES if name in observed):
        given = observed[name]
        if isinstance(given, Mapping) and (name != "infected" or _is_by_group(given, roster)):
            counts[name] = _by_group(given, name, roster)
        elif isinstance(given, int):
            counts[name] = given
    return counts


def _is_by_group(given: Mapping[str, Any], roster: Roster) -> bool:
    """A table of the infected may also give the steps ill by person, and people come first."""
    names_a_group = any(key.strip().casefold() in roster.groups for key in given)
    return names_a_group and given.keys().isdisjoint(map(str, roster.people))


def _by_group(given: Mapping[str, int | None], name: str, roster: Roster) -> dict[str, int]:
    counts: dict[str, int] = {}
    for label, count in given.items():
        group = label.strip().casefold()
        if group not in roster.groups:
            raise InputError(
                f'`{name}` has a count for "{label}", which is not a group here. '
                f"{suggest(group, roster.groups)} To name people, give a list."
            )
        if count is None or group in counts:
            raise InputError(f'`{name}` must have one count for "{label}", or leave it out.')
        counts[group] = count
    return counts


def match_counts(
    status: Array,
    before: State,
    counts: Counts,
    named: Bools,
    town: Town,
    roster: Roster,
    *,
    spreading: bool,
) -> None:
    """Change `status` in place, but not for the people who are `named`.

    If the outbreak is `spreading`, further cases are sought first among the contacts of the ill.
    """
    # An observation has no key, so the state supplies the chance.
    rng = np.random.default_rng(zlib.crc32(before["status"].tobytes() + before["days"].tobytes()))
    settled = named.copy()
    for code, group, wanted in _targets(counts):
        members = np.ones(len(status), bool)
        if group is not None:
            members = town.group == roster.groups.index(group)
        free = np.flatnonzero(members & ~settled)
        if wanted > len(free):
            whose = "the town" if group is None else f'the group "{group}"'
            others = members.sum() - len(free)
            also = f", and {others:,} of them are observed to have another status" if others else ""
            raise InputError(
                f"`{STATUSES[code]}` is {wanted:,}, but {whose} has {members.sum():,} people"
                f"{also}. Count each person once, under their present status."
            )
        rank, weight = _likelihood(code, status, before, town, spreading)
        with np.errstate(divide="ignore"):  # sorted, these make a weighted draw without replacement
            lots = rng.exponential(size=len(free)) / weight[free]
        chosen = free[np.lexsort((lots, rank[free]))[:wanted]]
        status[free[status[free] == code]] = SUSCEPTIBLE
        status[chosen], settled[chosen] = code, True


def _targets(counts: Counts) -> Iterator[tuple[int, str | None, int]]:
    """Each status, group and count. Those by group come first, as a total can go anywhere."""
    given = [(code, counts[STATUSES[code]]) for code in _ORDER if STATUSES[code] in counts]
    for code, count in given:
        if isinstance(count, Mapping):
            yield from ((code, group, count[group]) for group in sorted(count))
    yield from ((code, None, count) for code, count in given if isinstance(count, int))


def _likelihood(
    code: int, status: Array, before: State, town: Town, spreading: bool
) -> tuple[Floats, Floats]:
    """Who is taken to have this status: the lowest ranks, and within a rank by weighted lot."""
    susceptible = status == SUSCEPTIBLE
    rank = np.select([susceptible, status == DEAD], [2.0, 4.0], 3.0)
    weight = np.ones(len(status))
    if code == INFECTED and spreading:
        pressure = arrange(town, status, before["days"]).pressure
        exposed = susceptible & (pressure > 0)
        rank[exposed], weight[exposed] = 1, pressure[exposed]
    elif code in (DEAD, RECOVERED):
        rank[susceptible & (before["status"] == INFECTED)] = 1
        fatality = town.fatality[town.group, 0]
        weight = np.clip(fatality if code == DEAD else 1 - fatality, 1e-300, 1)
    # Those who have the status keep it. Of too many cases, the latest are still ill.
    holders = status == code
    rank[holders] = -1 / (1 + before["days"][holders])
    return rank, weight
