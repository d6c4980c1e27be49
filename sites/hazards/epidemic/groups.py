"""Which group each person is in, and so which chance of death they have."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from coordinator.errors import InputError, suggest
from sites.ages import OLDEST, age_of, band_of, bands_from, bands_named
from sites.files.graphs.identifiers import is_blank
from sites.files.tables.text import listed, quoted
from sites.hazards.epidemic.settings import AGES, DEATH, Epidemic
from sites.warnings import warn

_HOW_TO_BAND = (
    'Name the bands under `death`, as in `death = { "0-64" = 0.0001, "65+" = 0.004 }`, or give '
    "each group's youngest age, as in `ages = { teen = 0, adult = 18, elderly = 65 }`."
)


def assign_groups(
    people: Sequence[str], stated: Mapping[str, str], model: Epidemic, source: str
) -> list[str]:
    """Each person's key in `death`. `stated` has the groups or ages that `source` gives."""
    examples = {label: person for person, label in reversed(list(stated.items()))}
    meaning = {label: _group(label, examples[label], model, source) for label in sorted(examples)}
    groups = [meaning.get(stated.get(person, ""), "") for person in people]
    _check_spelling(model, {*groups})
    _warn_of_built_in_chances(people, groups, model)
    return [group or model.default_group or "adult" for group in groups]


def _group(label: str, person: str, model: Epidemic, source: str) -> str:
    """The group that a name, an age or a narrower band stands for, or "" if it is not known."""
    if label in model.death:
        return label
    if is_blank(label):
        return ""
    age, band = age_of(label), band_of(label)
    if age is None and band is None:
        raise InputError(
            f'{source} has the group "{label}", with no chance of death. Add it under `death`, '
            f"or use a known group. {suggest(label, model.death)}"
        )
    if age is not None and not 0 <= age <= OLDEST:
        raise InputError(
            f'{source} gives "{person}" the age {label}. Correct it, or leave it empty if it is '
            "not known. If it is the number of a group, add that group under `death`."
        )
    bands = bands_from(model.ages) if model.ages else bands_named(model.death)
    for group, (start, end) in bands.items():
        holds_age = age is not None and start <= age < end
        if holds_age or (band and start <= band.start and band.end <= end):
            return group
    remedy = _HOW_TO_BAND
    if band:
        remedy = f'Add "{label}" under `death`, in place of any band that overlaps it.'
    elif bands:
        key = "ages" if model.ages else "death"
        remedy = f"The bands are {listed(list(bands))}. Cover that age under `{key}`."
    raise InputError(f'{source} gives "{person}" the age {label}, which is in no band. {remedy}')


def _check_spelling(model: Epidemic, used: set[str]) -> None:
    """One table may serve many sites, so a group with nobody in it is refused only as a slip."""
    built_in = [group for group in AGES if model.death[group] == DEATH[group]]
    own = model.death.keys() - AGES
    for group in sorted(own) if own.isdisjoint({*used, model.default_group}) else ():
        if close := get_close_matches(group, built_in, n=1, cutoff=0.7):
            raise InputError(
                f'`death` has "{group}", which is nobody\'s group. Did you mean `{close[0]}`?'
            )


def _warn_of_built_in_chances(people: Sequence[str], groups: list[str], model: Epidemic) -> None:
    """The built-in chances are far above most diseases', so they would draw the doses."""
    own = {group: chance for group, chance in model.death.items() if chance != DEATH.get(group)}
    replaced = bool(own.keys() - AGES) or own.get("elderly", 1.0) < DEATH["adult"]
    if "" in groups and replaced and "adult" not in own and model.default_group is None:
        ungrouped = [who for who, group in zip(people, groups, strict=True) if not group]
        warn(
            f"No group is given for {quoted(ungrouped, 5)}, so they have the built-in chance of "
            f"death of adults, {DEATH['adult']:g} a step, and none of yours from `death`. Give "
            "their groups in `people`, or name a group for them as `default_group`."
        )
    if any(map(band_of, own)):
        for group in sorted({*groups} & set(AGES) - own.keys()):
            warn(
                f'`death` has your own age bands, but "{people[groups.index(group)]}" is in the '
                f'group "{group}", which keeps its built-in chance of {DEATH[group]:g} a step. '
                "Give an age in `people`, or set that chance."
            )
