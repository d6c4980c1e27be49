"""Which group each person is in, and so which chance of death they have."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from coordinator.errors import InputError, suggest
from sites.ages import OLDEST, age_of, band_of, bands_from, bands_named, warn_of_codes
from sites.files.graphs.identifiers import is_blank
from sites.files.tables.text import listed, quoted
from sites.hazards.epidemic.fatality import chances_of_death
from sites.hazards.epidemic.settings import AGES, DEATH, YOUNGEST, Epidemic
from sites.warnings import warn

_HOW_TO_BAND = (
    'Name the bands under `fatality`, as in `fatality = { "0-64" = 0.001, "65+" = 0.05 }`, or give '
    "each group's youngest age, as in `ages = { teen = 0, adult = 18, elderly = 65 }`."
)


def assign_groups(
    people: Sequence[str], stated: Mapping[str, str], model: Epidemic, source: str
) -> tuple[list[str], dict[str, float]]:
    """Each person's group, and each group's chance of death in a step.

    `stated` has the groups or ages that `source` gives.
    """
    examples = {label: person for person, label in reversed(list(stated.items()))}
    names = [label for label in examples if not is_blank(label) and age_of(label) is None]
    chances = chances_of_death(model, [*names, model.default_group or "adult"])
    meaning = {
        label: _group(label, examples[label], model, chances, source) for label in sorted(examples)
    }
    groups = [meaning.get(stated.get(person, ""), "") for person in people]
    warn_of_codes([label for label in examples if meaning[label] not in ("", label)], source)
    _check_spelling(model, chances, {*groups})
    _warn_of_built_in_chances(people, groups, model, chances)
    return [group or model.default_group or "adult" for group in groups], chances


def youngest_ages(groups: Sequence[str], model: Epidemic) -> tuple[float, ...]:
    """Each group's youngest age, where `oldest-first` goes by age; otherwise nothing."""
    if model.population is None and model.fatality is None and tuple(groups) != AGES:
        return ()  # a real town's own groups under `death` go by that chance
    starts = {group: band.start for group in groups if (band := band_of(group))}
    starts |= YOUNGEST | ({} if model.fatality is None else model.ages or {})
    return tuple(starts[group] for group in groups) if starts.keys() >= {*groups} else ()


def _group(
    label: str, person: str, model: Epidemic, chances: Mapping[str, float], source: str
) -> str:
    """The group that a name, an age or a narrower band stands for, or "" if it is not known."""
    if label in chances:
        return label
    if is_blank(label):
        return ""
    age, band, key = age_of(label), band_of(label), model.key_of()
    if age is None and band is None:
        raise InputError(
            f'{source} has the group "{label}", with no chance of death. Add it under `{key}`, '
            f"or use a known group. {suggest(label, chances)}"
        )
    if age is not None and not 0 <= age <= OLDEST:
        raise InputError(
            f'{source} gives "{person}" the age {label}. Correct it, or leave it empty if it is '
            f"not known. If it is the number of a group, add that group under `{key}`."
        )
    bands = bands_from(model.ages) if model.ages else bands_named(chances, key)
    for group, (start, end) in bands.items():
        holds_age = age is not None and start <= age < end
        if holds_age or (band and start <= band.start and band.end <= end):
            return group
    remedy = _HOW_TO_BAND
    if band:
        remedy = f'Add "{label}" under `{key}`, in place of any band that overlaps it.'
    elif bands:
        key = "ages" if model.ages else key
        remedy = f"The bands are {listed(list(bands))}. Cover that age under `{key}`."
    raise InputError(f'{source} gives "{person}" the age {label}, which is in no band. {remedy}')


def _check_spelling(model: Epidemic, chances: Mapping[str, float], used: set[str]) -> None:
    """One table may serve many sites, so an empty group is refused only if it looks misspelt."""
    built_in = [group for group in AGES if chances[group] == DEATH[group]]
    own = chances.keys() - AGES
    for group in sorted(own) if own.isdisjoint({*used, model.default_group}) else ():
        if close := get_close_matches(group, built_in, n=1, cutoff=0.7):
            raise InputError(
                f'`{model.key_of(group)}` has "{group}", which is nobody\'s group. '
                f"Did you mean `{close[0]}`?"
            )


def _warn_of_built_in_chances(
    people: Sequence[str], groups: list[str], model: Epidemic, chances: Mapping[str, float]
) -> None:
    """The built-in chances are far above most diseases', so they would draw the doses."""
    own = {group: chance for group, chance in chances.items() if chance != DEATH.get(group)}
    replaced = bool(own.keys() - AGES) or own.get("elderly", 1.0) < DEATH["adult"]
    if "" in groups and replaced and "adult" not in own and model.default_group is None:
        ungrouped = [who for who, group in zip(people, groups, strict=True) if not group]
        warn(
            f"No group is given for {quoted(ungrouped, 5)}, so they have the built-in chance of "
            f"death of adults, {DEATH['adult']:g} a step, and none of yours from "
            f"`{model.key_of()}`. Give their groups in `people`, or name a group for them as "
            "`default_group`."
        )
    if model.fatality is None and any(map(band_of, own)):
        for group in sorted({*groups} & set(AGES) - own.keys()):
            warn(
                f'`death` has your own age bands, but "{people[groups.index(group)]}" is in the '
                f'group "{group}", which keeps its built-in chance of {DEATH[group]:g} a step. '
                "Give an age in `people`, or set that chance."
            )
