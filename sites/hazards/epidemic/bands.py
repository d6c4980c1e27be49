"""The groups of a generated town: their chances of death, and their places in the graph."""

from collections.abc import Mapping
from typing import NamedTuple

from coordinator.errors import InputError
from sites.ages import Band, bands_named
from sites.files.tables.text import listed
from sites.hazards.epidemic.fatality import chances_of_death
from sites.hazards.epidemic.settings import AGES, YOUNGEST, Epidemic, Population
from sites.warnings import warn

_OPEN_END = 90  # years; where a band such as "60+" is taken to end


class Groups(NamedTuple):
    """A generated town's groups, youngest first."""

    sizes: dict[str, int]
    death: dict[str, float]  # in each step of illness
    places: Population  # how many people meet others as teens, adults and the elderly do


def groups_of(model: Epidemic) -> Groups:
    """The built-in groups, or the user's own age bands."""
    population = model.population or {}
    if isinstance(population, Population):
        chances = chances_of_death(model)
        for unused in sorted(chances.keys() - AGES):
            raise InputError(
                f'`{model.key_of(unused)}` has "{unused}", which is nobody\'s group. Give the '
                "chances for `teen`, `adult` and `elderly`, or write `population` in age bands."
            )
        return Groups(dict(zip(AGES, population.sizes, strict=True)), chances, population)

    bands, chances = bands_named(population, "population"), chances_of_death(model, population)
    own = bands_named(chances, model.key_of())
    for unused in sorted(chances.keys() - AGES - own.keys()):
        raise InputError(
            f'`{model.key_of(unused)}` has "{unused}", which is no age band. Give the chances for '
            f"the bands of `population`: {listed(list(bands))}."
        )
    places = dict.fromkeys(AGES, 0)
    for label, band in bands.items():
        places[_place(band)] += population[label]
    sources = {label: _source(label, band, own, model) for label, band in bands.items()}
    if not own and not model.sets_chances:
        warn(
            "`population` has your own age bands, but they take the built-in chances of death of "
            "teens, adults and the elderly, which are far above most diseases'. Give each band's "
            "deaths per infection under `fatality`."
        )
    return Groups(
        {label: population[label] for label in bands},
        {label: chances[source] for label, source in sources.items()},
        Population(**places),
    )


def _place(band: Band) -> str:
    """The built-in group that holds the band's middle age."""
    middle = (band.start + min(band.end, max(band.start, _OPEN_END))) / 2
    return [group for group in AGES if YOUNGEST[group] <= middle][-1]


def _source(label: str, band: Band, own: Mapping[str, Band], model: Epidemic) -> str:
    """The group whose chance of death this band has."""
    if not own:
        return _place(band)
    if label in own:
        return label
    for group, (start, end) in own.items():
        if start <= band.start and band.end <= end:
            return group
    raise InputError(
        f'`population` has the band "{label}", with no chance of death. Add it under '
        f"`{model.key_of()}`, in place of any band that overlaps it."
    )
