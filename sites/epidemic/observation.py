"""Corrects a state by what was seen on the ground."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.errors import InputError, suggest
from sites.epidemic.model import INFECTED, STATUSES, SUSCEPTIBLE
from sites.epidemic.settings import StatusFile
from sites.epidemic.town import Roster
from sites.files.tables import read_table
from sites.limits import MAX_STEPS
from sites.simulation import State

Seen = dict[str, dict[str, int | None]]
"""By status, the people who have it, with their days ill where those are known."""


def correct(state: State, observed: Mapping[str, Any], roster: Roster) -> State:
    """Whoever drops out of a status that was observed, and is in no other, is susceptible."""
    source = observed.get("table")
    seen = _read(source) if source else _gather(observed)
    status, days = state["status"].copy(), state["days"].copy()
    status[np.isin(status, [STATUSES.index(name) for name in seen])] = SUSCEPTIBLE
    earlier: dict[str, str] = {}
    for name, people in seen.items():
        for person in people:
            if earlier.setdefault(person, name) != name:
                raise InputError(
                    f'{source.file.name if source else "`observed`"} has "{person}" as both '
                    f"{earlier[person]} and {name}. Keep only the present status."
                )
        numbers = roster.find(people, source.file.name if source else f"`{name}`")
        status[numbers] = STATUSES.index(name)
        for number, ill_for in zip(numbers, people.values(), strict=True):
            if ill_for is not None:
                days[number] = min(ill_for, MAX_STEPS)
    days[status != INFECTED] = 0
    return {"status": status, "days": days}


def _gather(observed: Mapping[str, Any]) -> Seen:
    given = {name: observed[name] for name in STATUSES if name in observed}
    return {
        name: dict(people) if isinstance(people, Mapping) else dict.fromkeys(people)
        for name, people in given.items()
    }


def _read(source: StatusFile) -> Seen:
    table = read_table(source, [source.person, source.status, source.days])
    person = source.person or table.find("person", "id", "person id", "name")
    status = source.status or table.find("status", "state")
    days = source.days or table.find("days", "days ill")
    if not any(table.columns) and not (person or status) and len(table.columns) in (2, 3):
        person, status, days = 1, 2, days or (3 if len(table.columns) == 3 else None)
    if person is None or status is None or table.column(person) == table.column(status):
        raise InputError(
            f"{table.name}: which columns hold the person and the status? Give their names or "
            "positions beside `file`, as in `person = 1, status = 2`."
        )
    ill_for = table.numbers(days, blank=np.nan) if days else np.full(len(table), np.nan)
    seen: Seen = {name: {} for name in STATUSES}
    for row, (who, what) in enumerate(zip(table.text(person), table.text(status), strict=True)):
        people = seen.get(what.casefold())
        if people is None:
            raise table.error(row, status, f'"{what}" is no status. {suggest(what, STATUSES)}')
        known = None if np.isnan(ill_for[row]) else int(ill_for[row])
        if days and known is not None and (known < 0 or known != ill_for[row]):
            raise table.error(row, days, "give a whole number of steps from 0, or nothing.")
        if people.setdefault(who, known) != known:
            raise table.error(row, person, f"{who} has another row with other days. Keep one.")
    return seen
