"""A town from the user's own contacts and people."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.ages import are_bands
from sites.files.graphs.contacts import groups_in, join_contacts, read_network, read_people
from sites.files.graphs.identifiers import UNKNOWN, likeness
from sites.files.graphs.networks import Network
from sites.files.graphs.reader import name_of
from sites.files.graphs.sources import ContactFile, PeopleFile
from sites.files.tables.text import listed
from sites.hazards.epidemic.groups import assign_groups, youngest_ages
from sites.hazards.epidemic.roster import Roster, respelled
from sites.hazards.epidemic.settings import AGES, Epidemic
from sites.warnings import warn

CERTAIN = 40.0  # a hazard for which 1 − exp(−hazard) rounds to 1
_BY_GROUP = (
    "An epidemic needs a row for each pair of people. With numbers by age only, use `population` "
    "and `mean_degree` in place of `contacts`."
)


def read_town(model: Epidemic) -> tuple[Roster, dict[str, float], Ints, Ints, Floats]:
    """The names, the groups' chances of death, each person's group, the pairs and their weights.

    Weights that are chances come as hazards.
    """
    network, source = _network(model)
    _check_that_these_are_people(network, source)
    contacts = join_contacts(_weighed(network, model, source), source, model.mirrored)
    stated, origin = _stated_groups(model, network, source)
    stated = _matched(stated, contacts.people, origin)
    people = tuple(dict.fromkeys([*contacts.people, *stated]))
    if not people:
        raise InputError("`contacts` is empty. List at least one pair of people.")
    try:
        groups, death = assign_groups(people, stated, model, origin)
    except InputError as error:
        if model.people is not None or not stated:
            raise
        raise InputError(f"{error} To leave out the graph's groups, set `people = {{}}`.") from None
    names = (*AGES, *sorted(death.keys() - AGES))
    roster = Roster(people, names, youngest_ages(names, model))
    numbers = {group: number for number, group in enumerate(roster.groups)}
    members = np.array([numbers[group] for group in groups])
    return roster, death, members, contacts.pairs, contacts.weights


def _network(model: Epidemic) -> tuple[Network, str]:
    if isinstance(model.contacts, ContactFile):
        return read_network(model.contacts), name_of(model.contacts, "`contacts`")
    first, second, given = zip(*model.contacts, strict=True) if model.contacts else ((), (), ())
    if 0 < given.count(None) < len(given):
        raise InputError(
            "only some of the `contacts` have a weight. Give all of them one, or none."
        )
    network = Network.of_pairs(first, second, None if None in given else np.array(given))
    return network.without({""}), "`contacts`"


def _check_that_these_are_people(network: Network, source: str) -> None:
    names = network.names
    if are_bands(names):
        raise InputError(
            f"{source} has contacts between age groups ({listed(names, 4)}). {_BY_GROUP}"
        )
    loops = network.ends[:, 0] == network.ends[:, 1]
    if len(names) < 2 or len(np.unique(network.ends[loops, 0])) < len(names):
        return
    weighted = network.values is not None and (network.values[loops] != 1).any()
    dense = 2 * len(network.ends) > len(names) ** 2
    if (weighted and dense) or any(name.casefold().removesuffix("s") in AGES for name in names):
        warn(
            f"{source} looks like a matrix of contacts between groups, since each of its "
            f"{len(names)} people meets themself. {_BY_GROUP} If they are people, remove those "
            "contacts or set them to 0."
        )


def _weighed(network: Network, model: Epidemic, source: str) -> Network:
    """Chances become hazards, so that a pair's rows add up as weights do."""
    weights = network.values
    if model.weights_are == "chances":
        if weights is None or (weights > 1).any():
            problem = "no weights" if weights is None else f"a weight of {weights.max():g}"
            raise InputError(
                f"{source} has {problem}. Give each contact a chance from 0 to 1, or remove "
                "`weights_are`."
            )
        with np.errstate(divide="ignore"):
            return replace(network, values=np.minimum(-np.log1p(-weights), CERTAIN))
    if model.weights_are is None and weights is not None:
        fractions = ((weights > 0) & (weights < 1)).any()
        if fractions and (weights.max() <= 1 or model.transmission == 1):
            warn(
                "%s has weights below 1, which are taken for numbers of contacts that each "
                'transmit with `transmission`. Confirm that with `weights_are = "contacts"`, or '
                'set `weights_are = "chances"` if each is a pair\'s chance of infection in a step.',
                source,
            )
    return network


def _stated_groups(model: Epidemic, network: Network, source: str) -> tuple[dict[str, str], str]:
    """Each person's group or age as the user gave it, and the name of the place."""
    by_age = bool(model.ages)
    if isinstance(model.people, PeopleFile):
        return read_people(model.people, by_age), name_of(model.people, "`people`")
    if model.people is None:
        return groups_in(network, by_age), source
    given = sorted(model.people.items())
    return {who: group.strip().casefold() for who, group in given}, "`people`"


def _matched(stated: dict[str, str], met: Collection[str], origin: str) -> dict[str, str]:
    """The groups under the names that the contacts use, with a word on any near miss."""
    if not stated or not met:
        return stated
    stated = dict(zip(respelled(stated, met), stated.values(), strict=True))
    if stated.keys().isdisjoint(met):
        alike = {likeness(person): person for person in met}
        mine = next((who for who in stated if likeness(who) in alike), next(iter(stated)))
        raise InputError(
            f'`people` has nobody who is in `contacts`: it has "{mine}" where they have '
            f'"{alike.get(likeness(mine), next(iter(met)))}". Use the same identifiers in both.'
        )
    strangers = sorted(stated.keys() - met)
    for mark in (who for who in strangers if who == "NA" or who.casefold() in UNKNOWN):
        warn('%s has a row for "%s", which names nobody. Remove it.', origin, mark)
        del stated[mark]
    ungrouped = {likeness(who): who for who in met if who not in stated} if strangers else {}
    near = [(who, ungrouped[likeness(who)]) for who in strangers if likeness(who) in ungrouped]
    for mine, theirs in near[:1]:
        more = f", as are {len(near) - 1:,} more such pairs" if near[1:] else ""
        warn(
            f'"{mine}" in {origin} and "{theirs}" in `contacts` are taken for two people{more}. '
            "Spell them alike if they are one."
        )
    return stated
