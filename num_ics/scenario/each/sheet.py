"""A sheet whose columns are the keys of its sites or regions."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, get_args

from coordinator.errors import InputError, suggest
from num_ics.scenario.changes import as_given
from num_ics.scenario.each.cells import PlaceRows, is_blank
from num_ics.scenario.each.keys import Cell
from num_ics.scenario.resources import Region
from num_ics.scenario.site import Site
from sites.files.regional.bands import band_named
from sites.files.tables.sources import TableFile
from sites.files.tables.text import quoted
from sites.hazards.registry import BUILT_IN, hazard
from sites.settings import ModelSettings, Settings
from sites.warnings import warn_for_all

Key = tuple[str, ...]

_SHORT = {"kind": ("model", "kind"), "model": ("model", "kind"), "solver": ("solver", "kind")}


def cells_by_key(group: str, block: Mapping[str, Any], place: PlaceRows) -> dict[Key, Any]:
    """What the row's cells set: a `Cell` for each one that is filled, under the path of its key."""
    table, each = place.shared.table, place.each
    if len(place.rows) > 1:
        raise table.error(place.rows[1], place.by, f'"{place.name}" is there twice. Remove one.')
    unused = {place.by, *map(table.column, each.ignore)}
    unused |= {table.column(name) for name in each.where if not _key_of(name, "")}
    row = table.sheet.rows[place.rows[0]].cells
    filled = {
        table.columns[n - 1]: row[n - 1]
        for n in table.others(*unused)
        if table.columns[n - 1] and not is_blank(place.shared, n, row[n - 1])
    }
    found: dict[Key, Any] = {}
    kind = None
    if group == "sites":
        kind = _stated_kind(block, filled)
        if kind is None and "model" in block and not isinstance(block["model"], Mapping):
            kind = ""  # a Simulation of the user's own, which has no keys
        elif kind is None:
            kind = found["model", "kind"] = _only_kind(table.name, tuple(filled))
    for heading in filled:
        if (key := _key_of(heading, kind)) is None:
            known = [*Region.model_fields] if kind is None else [*Site.model_fields, *_keys(kind)]
            raise InputError(
                f'{table.name}: the column "{heading}" is no key. {suggest(heading, known)} To '
                f'leave it out, add ignore = ["{heading}"] beside `file`.'
            )
        found[key] = _cell(heading)
    return found


@lru_cache(maxsize=1024)
def _cell(heading: str) -> Cell:
    return Cell(column=heading)


def _stated_kind(block: Mapping[str, Any], filled: Mapping[str, str]) -> str | None:
    for heading in filled:
        if _key_of(heading, "") == ("model", "kind"):
            return filled[heading]
    model = as_given(block.get("model"))
    kind = model.get("kind") if isinstance(model, Mapping) else None
    return kind if isinstance(kind, str) else None


def _only_kind(name: str, headings: tuple[str, ...]) -> str:
    """The built-in kind that has all these keys and needs no others."""
    kinds, unknown = _fitting(headings)
    if len(kinds) != 1:
        has = "its kind is unclear"
        if unknown:
            has = f"no kind of model has the key {quoted(unknown)}"
        raise InputError(
            f"{name}: {has}. Add a column `kind` with one of {', '.join(kinds or BUILT_IN)}, and "
            "head the others with that model's keys."
        )
    warn_for_all(
        f'{name} has no column `kind`. Its columns are the keys of "{kinds[0]}", so that is the '
        "model of its sites. Add the column to confirm that."
    )
    return kinds[0]


@lru_cache(maxsize=64)
def _fitting(headings: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The kinds that these headings suit, and the headings that no kind has."""
    keys = {kind: [_key_of(heading, kind) for heading in headings] for kind in BUILT_IN}
    unknown = [h for n, h in enumerate(headings) if not any(each[n] for each in keys.values())]
    kinds = []
    for kind, paths in keys.items():
        given = {path[1] for path in paths if path and path[0] == "model"}
        fields = hazard(kind).settings.model_fields
        if all(paths) and all(key in given for key in fields if fields[key].is_required()):
            kinds.append(kind)
    return kinds, unknown


@lru_cache(maxsize=4096)
def _key_of(heading: str, kind: str | None) -> Key | None:
    """The path of the key that a heading names, if it names one.

    `kind` is that of the site's model. It is empty if that is not known, and None for a region.
    """
    first, *rest = heading.split(".")
    first = re.sub(r"[\s-]+", "_", first.strip().casefold())
    if kind is None:
        return (first, *rest) if first in Region.model_fields else None
    if first in _SHORT and not rest:
        return _SHORT[first]
    if first in Site.model_fields:
        return first, *rest
    keys = _keys(kind)
    if first in keys:
        return "model", *keys[first], *rest
    if "population" in keys and band_named(heading):
        return "model", "population", heading
    return None


@lru_cache(maxsize=64)
def _keys(kind: str) -> dict[str, Key]:
    """A model's keys by name, with those of its inner tables, such as a population's groups."""
    fields = (hazard(kind).settings if kind else ModelSettings).model_fields
    inner = {
        name: (key, name)
        for key, field in fields.items()
        for table in _tables_in(field.annotation)
        for name in table.model_fields
    }
    return inner | {key: (key,) for key in fields}


def _tables_in(annotation: Any) -> Iterator[type[Settings]]:
    with suppress(TypeError):  # it is no class
        if issubclass(annotation, Settings) and not issubclass(annotation, TableFile):
            yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)
