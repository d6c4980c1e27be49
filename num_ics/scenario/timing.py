"""Turns the dates and durations among a scenario's keys into steps, before they are checked."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from copy import copy
from datetime import datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from coordinator.errors import InputError, at
from num_ics.scenario.messages import Location
from sites.calendar import (
    NO_CALENDAR,
    NO_STEP_LENGTH,
    Calendar,
    DateOrTime,
    duration,
    in_words,
    iso,
    plain_moment,
)
from sites.files.dated.dates import looks_like_date, read_dates
from sites.files.dated.inline import by_moment
from sites.files.dated.sources import names_a_table
from sites.files.tables.frames import is_frame

_Converters = Mapping[Any, Callable[[Any], Any]]  # by key


class Written(NamedTuple):
    """A value as the user wrote it, in a tree of keys that is laid out as the scenario is."""

    value: Any


def in_steps(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[Any, Any]]:
    """The keys with steps for all dates and durations, and the tree of what was `Written` there.

    Whatever is neither a date nor a duration is left for the schema to judge.
    """
    keys = dict(given)
    for key, as_text in (("step_length", _step_length), ("start_date", _start_date)):
        if keys.get(key) is not None:
            with at(f"key `{key}`"):
                keys[key] = as_text(keys[key])
    if keys.get("start_date") and not keys.get("step_length"):
        raise InputError(
            "key `start_date`: dates also need the length of a step. Add it, as in "
            'step_length = "1 day".'
        )
    clock = _Clock(keys.get("start_date"), keys.get("step_length"))
    keys = clock.convert(keys, (), dict.fromkeys(["steps", "period", "horizon"], clock.count))
    resources = keys.get("resources")
    names = list(resources) if isinstance(resources, Mapping) else []
    if isinstance(resources, Mapping):
        keys["resources"] = {name: clock.resource(name, resources[name]) for name in names}
    for group, convert in (("sites", clock.site), ("regions", clock.region)):
        if isinstance(keys.get(group), list | tuple):
            keys[group] = list(keys[group])
            for index, entry in enumerate(keys[group]):
                if isinstance(entry, Mapping):
                    name = f'"{entry["name"]}"' if "name" in entry else f"number {index + 1}"
                    with at(f"{group[:-1]} {name}"):
                        keys[group][index] = convert(index, entry, names)
    return keys, clock.written


def _step_length(given: Any) -> str:
    length = duration(given)
    if length < timedelta(seconds=1) or length.microseconds:
        raise InputError(f"{given!r} cannot be used. Give a whole number of seconds, 1 or more.")
    return in_words(length)


def _start_date(given: Any) -> str:
    when = _moment(given)
    if when is None:
        raise InputError(f"{given!r} is not a date. Write it as 2021-01-04 or 2021-01-04T13:30:00.")
    return iso(when)


def _moment(given: Any) -> DateOrTime | None:
    if isinstance(given, str) and looks_like_date(text := given.strip()):
        return read_dates([text])[text]
    return plain_moment(given)


class _Clock:
    """Converts one scenario's values, and keeps those that it replaced."""

    def __init__(self, start_date: str | None, step_length: str | None) -> None:
        self._calendar = Calendar.of(start_date, step_length)
        self._length = duration(step_length) if step_length else None
        self.written: dict[Any, Any] = {}

    def convert(self, table: Any, where: Location, converters: _Converters) -> Any:
        """A copy of the table at `where`, with each key of `converters` put through its own."""
        if not isinstance(table, Mapping):
            return table
        table = dict(table)
        for key in (key for key in converters if key in table):
            shown = where[2:] if where[:1] in (("sites",), ("regions",)) else where
            with at(f"key `{'.'.join(map(str, (*shown, key)))}`"):
                given, table[key] = table[key], converters[key](table[key])
            if table[key] is not given:
                tree = self.written
                for part in where:
                    tree = tree.setdefault(part, {})
                tree[key] = Written(given.to_dict() if is_frame(given) else copy(given))
        return table

    def resource(self, name: str, keys: Any) -> Any:
        converters = dict.fromkeys(["lead_time", "least_stay", "shelf_life"], self.count)
        timed = {"supply": self.supply, "deliveries": self.deliveries}
        return self.convert(keys, ("resources", name), converters | timed)

    def site(self, index: int, keys: Mapping[str, Any], resources: list[str]) -> Any:
        converters = {"start": self.step, "end": self.step, "lead_time": self.count}
        site = self.convert(keys, ("sites", index), converters)
        if "lead_time" in site:
            where, converters = ("sites", index, "lead_time"), dict.fromkeys(resources, self.count)
            site["lead_time"] = self.convert(site["lead_time"], where, converters)
        return site

    def region(self, index: int, keys: Mapping[str, Any], resources: list[str]) -> Any:
        region = dict(keys)
        for key, converter in (("supply", self.supply), ("deliveries", self.deliveries)):
            if key not in region:
                continue
            if resources and _lacks_resource(key, region[key], resources):
                if len(resources) > 1:
                    raise InputError(
                        f"key `{key}`: name the resource, as in {{ {resources[0]} = ... }}."
                    )
                region[key] = {resources[0]: region[key]}
            converters = dict.fromkeys(resources, converter)
            region[key] = self.convert(region[key], ("regions", index, key), converters)
        return region

    def count(self, given: Any) -> Any:
        """A number of steps, from a duration."""
        is_text = isinstance(given, str) and re.search("[a-z]", given, re.IGNORECASE)
        if not (is_text or isinstance(given, timedelta | np.timedelta64)):
            return given
        length = duration(given)
        if self._length is None:
            raise InputError(f'"{given}" {NO_STEP_LENGTH}')
        steps, rest = divmod(length, self._length)
        if rest:
            raise InputError(
                f'"{given}" is {length / self._length:.6g} steps of {in_words(self._length)}. '
                f'Give a whole number of steps, such as "{in_words((steps + 1) * self._length)}".'
            )
        return steps

    def step(self, given: Any) -> Any:
        """The first step that begins at or after a date, or a duration after the start."""
        when = _moment(given)
        if when is None:
            return self.count(given)
        return self._step_from_start(when, "Give a later date, or move `start_date` back.")

    def supply(self, given: Any) -> Any:
        """By step. Of several dates in one step, or before the start, the latest holds."""
        entries = by_moment(given.to_dict() if is_frame(given) and given.ndim == 1 else given)
        if entries is None:
            return given
        rates = []
        for when, amount in entries.items():
            if isinstance(when, int):
                rates.append((float(when), when, amount))
            else:
                calendar = self._calendar_for(when)
                rates.append((calendar.position(when), calendar.step(when), amount))
        by_step = {step: amount for _, step, amount in sorted(rates, key=lambda rate: rate[0])}
        return by_step if is_frame(given) or by_step.keys() != entries.keys() else given

    def deliveries(self, given: Any) -> Any:
        """By step, with those of one step added up."""
        entries = None if names_a_table(given) else by_moment(given)
        if entries is None:
            return given
        totals: dict[int, float] = defaultdict(float)
        remedy = "Date it at the start to count it as opening stock, or remove it."
        for when, amount in entries.items():
            if isinstance(amount, bool) or not isinstance(amount, Real) or not float(amount) >= 0:
                raise InputError(f"{amount!r} cannot be delivered at {when}. Give a number from 0.")
            step = when if isinstance(when, int) else self._step_from_start(when, remedy)
            totals[step] += float(amount)
        return dict(totals)

    def _step_from_start(self, when: DateOrTime, remedy: str) -> int:
        calendar = self._calendar_for(when)
        if calendar.begins_after(when):
            raise InputError(f"{iso(when)} is before `start_date`, {iso(calendar.start)}. {remedy}")
        return calendar.step(when)

    def _calendar_for(self, when: DateOrTime) -> Calendar:
        if self._calendar is None:
            raise InputError(f"{iso(when)} is a date, and {NO_CALENDAR}, or give a step number.")
        return self._calendar


def _lacks_resource(key: str, given: Any, resources: list[str]) -> bool:
    """Whether a region's amounts over time stand by themselves, and not under a resource's name."""
    if not isinstance(given, Mapping):
        return key == "deliveries" or is_frame(given)
    if any(name in resources for name in given):
        return False
    return names_a_table(given) or any(not str(name)[:1].isalpha() for name in given)


def check_last_date(calendar: Calendar | None, steps: int) -> None:
    """Refuse a calendar whose dates cannot be written."""
    if calendar and steps > (datetime.max.date() - calendar.start.date()) / calendar.step_length:
        raise InputError("key `step_length`: the run would pass the year 9999. Shorten the steps.")
