"""From a scenario's `mixing` to the share of each site's contacts that are made at each other."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError, at, suggest
from num_ics.scenario.schema import Scenario
from sites.files.regional.pairs import Pairs, read_pairs
from sites.files.regional.sources import FlowsFile
from sites.files.tables.shared import Spellings, spelling
from sites.files.tables.text import quoted
from sites.warnings import warn

_SHARES = re.compile(r"share|fraction|proportion|probabilit|mixing", re.IGNORECASE)
_PEOPLE = re.compile(r"people|person|commut|worker|travel|passenger|count\b|number", re.IGNORECASE)
_ROUNDING = 0.01  # by which a published row, with the share at home, may pass 1


def mixing_shares(scenario: Scenario, people: Sequence[float | None] | Floats | None) -> csr_array:
    """The share of the contacts of the row's people that are made with the column's.

    Args:
        scenario: The scenario. A file that its `mixing` names is read here.
        people: Each site's population, which counts of travellers are divided by. An entry is None
            or NaN for a site that has none, and a table need not mention such a site. None in place
            of the list means that no population is known.

    Returns:
        Shape (sites, sites), with a zero diagonal and no stored zeros. A row comes to at most 1,
        and the rest is at home. Without `mixing` it is empty.

    Raises:
        InputError: If the table does not fit the sites, or shares come to more than 1.
    """
    names = [site.name for site in scenario.sites]
    if isinstance(scenario.mixing, FlowsFile):
        with at("key `mixing`"):
            sizes = None if people is None else np.array(people, float)
            ends, shares = _from_table(scenario.mixing, names, sizes)
    else:
        ends, shares = _from_keys(scenario.mixing or {}, names)
    kept = (ends[0] != ends[1]) & (shares > 0)
    return csr_array((shares[kept], tuple(ends[:, kept])), shape=(len(names), len(names)))


def _from_keys(given: Mapping[str, Mapping[str, float]], names: list[str]) -> tuple[Ints, Floats]:
    index = {name: number for number, name in enumerate(names)}
    ends = [(index[origin], index[name]) for origin in given for name in given[origin]]
    shares = [share for row in given.values() for share in row.values()]
    return np.array(ends, np.int64).reshape(-1, 2).T, np.array(shares, float)


def _from_table(source: FlowsFile, names: list[str], people: Floats | None) -> tuple[Ints, Floats]:
    """The origin and destination of each flow, with shape (2, flows), and its share."""
    pairs = read_pairs(source)
    origins, destinations = _sites_of(pairs, source, names)
    amounts = np.nan_to_num(pairs.amounts)
    form = source.amounts or _form(pairs, amounts)
    unnamed = np.ones(len(names), bool) if people is None else ~np.isnan(people)
    unnamed[origins[origins >= 0]] = unnamed[destinations[destinations >= 0]] = False
    if unnamed.any() and source.missing is None:
        _report_missing(pairs, form, [names[site] for site in np.flatnonzero(unnamed)])

    ends = np.array([origins[pairs.ends[0]], destinations[pairs.ends[1]]])
    ends, amounts = ends[:, ends[0] >= 0], amounts[ends[0] >= 0]
    totals = np.bincount(ends[0], amounts, len(names))
    leaving = np.bincount(ends[0], amounts * (ends[0] != ends[1]), len(names)).astype(float)
    if form != "people":
        if "out_of" in source.model_fields_set:
            raise InputError(
                f"{pairs.name} is read as {form}, and `out_of` is for counts of people. Remove "
                'it, or add amounts = "people".'
            )
        _refuse_joined(pairs, names, origins)
        whole = np.full(len(names), 100.0 if form == "percent" else 1.0)
        _check_shares(pairs, names, totals / whole, leaving / whole)
    elif source.out_of == "row":
        whole = totals
        for site in np.flatnonzero((leaving > 0) & (leaving == totals)):
            raise InputError(
                f'{pairs.name} counts nobody who stays in "{names[site]}", so its row is not all '
                "of its people. Add those who stay, or remove `out_of`."
            )
    else:
        whole = np.full(len(names), np.nan) if people is None else people
        _check_travellers(pairs, names, leaving, whole)
    used = (ends[1] >= 0) & (ends[0] != ends[1]) & (amounts > 0)
    return ends[:, used], source.away * amounts[used] / whole[ends[0, used]]


def _sites_of(pairs: Pairs, source: FlowsFile, names: list[str]) -> tuple[Ints, Ints]:
    """The site of each origin and of each destination, or -1 for a place that is left out."""
    origins = pairs.origins or pairs.destinations
    destinations = pairs.destinations or pairs.origins
    if origins is None or destinations is None:
        if pairs.shape != (len(names), len(names)):
            raise InputError(
                f"{pairs.name} is a matrix of {pairs.shape[0]} × {pairs.shape[1]} with no labels, "
                f"and there are {len(names)} sites. Give a row and a column for each site in the "
                "scenario's order, or label them with the sites' names."
            )
        return np.arange(len(names)), np.arange(len(names))
    if (len(origins), len(destinations)) != pairs.shape:
        raise InputError(
            f"{pairs.name} is a matrix of {pairs.shape[0]} × {pairs.shape[1]} with labels on one "
            "side only. Make it square, or label both its rows and its columns."
        )
    index = {name: number for number, name in enumerate(names)}
    known, renamed = Spellings(names), Spellings(source.names)
    found = {
        label: known.find(source.names.get(renamed.find(label) or "", label))
        for label in (*origins, *destinations)
    }
    unknown = [label for label, name in found.items() if name is None]
    if unknown and (source.unknown is None or len(unknown) == len(found)):
        raise InputError(
            f"{pairs.name} has flows for {quoted(unknown, 5)}, and no site is named so. "
            f"{suggest(unknown[0], names)} To give a place its site's name, add names = "
            f'{{ "{unknown[0]}" = "..." }} beside `file`. To leave such places out, add '
            'unknown = "ignore".'
        )
    sites = {label: -1 if name is None else index[name] for label, name in found.items()}
    return np.array([sites[o] for o in origins]), np.array([sites[d] for d in destinations])


def _form(pairs: Pairs, amounts: Floats) -> str:
    """What the amounts are, where the table shows it."""
    if pairs.in_percent:
        return "percent"
    if _SHARES.search(pairs.heading or ""):
        return "shares"
    if _PEOPLE.search(pairs.heading or ""):
        return "people"
    if amounts.max(initial=0) <= 1:
        return "shares"
    remedy = 'amounts = "people" or amounts = "percent" beside `file`'
    if np.bincount(pairs.ends[0], amounts).max() <= 100 * (1 + _ROUNDING):
        raise InputError(
            f"{pairs.name} has amounts up to {amounts.max():.6g}, and shares of contacts cannot be "
            f"above 1. Lower them, or say what they are with {remedy}."
        )
    return "people"


def _report_missing(pairs: Pairs, form: str, missing: list[str]) -> None:
    message = (
        f"{pairs.name} has no flows for the site{'s' * (len(missing) > 1)} {quoted(missing, 5)}. "
        'Add them, or add missing = "ignore" beside `file` to confirm that all their contacts are '
        "made at home."
    )
    if form == "people" or pairs.heading is None:
        raise InputError(message)
    warn(message)  # a list of shares often names only those who mix


def _refuse_joined(pairs: Pairs, names: list[str], origins: Ints) -> None:
    """The shares of two places cannot be added up, as their counts of people can."""
    labels = map(spelling, pairs.origins or pairs.destinations or names)
    places = {*zip(origins.tolist(), labels, strict=True)}
    counts = Counter(site for site, _ in places if site >= 0)
    for site in sorted(site for site in counts if counts[site] > 1):
        raise InputError(
            f'{pairs.name} has shares for several places that are all site "{names[site]}", and '
            "shares cannot be added up. Give those of the whole site, or counts of people."
        )


def _check_shares(pairs: Pairs, names: list[str], totals: Floats, leaving: Floats) -> None:
    for site in np.flatnonzero((leaving > 1 + 1e-9) | (totals > 1 + _ROUNDING)):
        raise InputError(
            f'{pairs.name}: the shares of the contacts of "{names[site]}" come to '
            f"{totals[site]:.6g}, which is above 1. Lower them or, if they are no shares, set "
            '`amounts` to "percent" or "people" beside `file`.'
        )


def _check_travellers(pairs: Pairs, names: list[str], leaving: Floats, people: Floats) -> None:
    for site in np.flatnonzero((leaving > 0) & np.isnan(people)):
        raise InputError(
            f'{pairs.name} counts people, and site "{names[site]}" does not say how many it has. '
            'Give shares, or count those who stay too and add out_of = "row" beside `file`.'
        )
    for site in np.flatnonzero(leaving > people):
        raise InputError(
            f'{pairs.name}: {leaving[site]:,.10g} people travel from "{names[site]}", which has '
            f"{people[site]:,.10g}, so its shares of contacts would be above 1. Give the people "
            "who travel on one day, and check that the origins are in the rows."
        )
