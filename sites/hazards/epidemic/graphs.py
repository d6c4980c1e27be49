"""The NUM paper's generated town: families, a school, and chance meetings among the grown-ups."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from coordinator.arrays import Ints
from coordinator.errors import InputError
from sites.hazards.epidemic.settings import Population
from sites.keys import fold
from sites.limits import MAX_EDGES

MEAN_DEGREE = 8.0  # where none is given; the paper's towns have 7.5 to 9


def generate(
    population: Population, mean_degree: float | None, school_size: int | None, key: int
) -> Ints:
    """The distinct pairs (edges, 2) of a connected town. Teens come first and the elderly last."""
    teens, people = population.teen, sum(population.sizes)
    grown = people - teens
    schools = -(-teens // (school_size or people))
    if mean_degree is None:
        mean_degree = min(MEAN_DEGREE, max(grown - 1, 0))
    if teens**2 / max(schools, 1) + grown * mean_degree > 2 * MAX_EDGES:
        raise InputError(
            f"the town would have more than {MAX_EDGES:,} contacts. All the teens of a school "
            "meet: set a smaller `school_size`, or lower `mean_degree` or `population`."
        )
    parents, couples = _families(teens, population.adult)
    most = max(grown - 1, 0) + len(parents) / max(grown, 1)
    if grown and mean_degree > most:
        raise InputError(
            f"`mean_degree` is {mean_degree:g}, but {grown} adults and elderly people cannot "
            f"have more than {int(most * 100) / 100:g} contacts each. Lower it."
        )
    rng = np.random.default_rng(fold(key, 0))
    count = max(round((grown * mean_degree - len(parents)) / 2) - len(couples), 0) if grown else 0
    meetings = teens + _meetings(grown, count, couples - teens, rng)
    pairs = np.concatenate([*_schools(teens, schools), parents, couples, meetings])
    return np.concatenate([pairs, _bridges(pairs, people, rng)])


def _schools(teens: int, schools: int) -> list[Ints]:
    """Every pair within each of these equally large schools."""
    rolls = [np.arange(school, teens, schools) for school in range(schools)]
    return [roll[np.column_stack(np.triu_indices(len(roll), 1))] for roll in rolls]


def _families(teens: int, adults: int) -> tuple[Ints, Ints]:
    """The pairs (teen, parent) and (parent, parent). Teens share parents if adults are too few."""
    homes = min(teens, (adults + 1) // 2)
    teen = np.arange(teens if homes else 0).repeat(2)
    parent = 2 * (teen % max(homes, 1)) + np.arange(len(teen)) % 2
    couples = np.arange(2 * min(homes, adults // 2)).reshape(-1, 2)
    return np.column_stack([teen, teens + parent])[parent < adults], teens + couples


def _meetings(people: int, count: int, couples: Ints, rng: np.random.Generator) -> Ints:
    """`count` pairs, uniform among those not couples. Pair i < j is number C(j, 2) + i."""
    possible = people * (people - 1) // 2
    drawn = rng.choice(possible, min(count + len(couples), possible), replace=False)
    taken = couples[:, 1] * (couples[:, 1] - 1) // 2 + couples[:, 0]
    numbers = drawn[~np.isin(drawn, taken)][:count]
    j = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
    return np.column_stack([numbers - j * (j - 1) // 2, j])


def _bridges(pairs: Ints, people: int, rng: np.random.Generator) -> Ints:
    """One pair for each part that is cut off, joining it to someone in the largest part."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(people, people))
    _, part = connected_components(graph, directed=False)
    largest = np.bincount(part).argmax()
    strays = np.delete(np.unique(part, return_index=True)[1], largest)
    return np.column_stack([strays, rng.choice(np.flatnonzero(part == largest), len(strays))])
