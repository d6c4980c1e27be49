"""A table of people and their statuses, in the words that surveillance uses."""

import re
from difflib import get_close_matches

import numpy as np

from coordinator.arrays import Floats
from sites.files.graphs.columns import pick_person
from sites.files.graphs.identifiers import is_blank
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table, read_table
from sites.hazards.epidemic.model import STATUSES
from sites.hazards.epidemic.settings import StatusFile
from sites.warnings import warn

Seen = dict[str, dict[str, int | None]]
"""By status, the people who have it, with their days ill where those are known."""

_WORDS = {
    "susceptible": "s, healthy, negative, tested negative, uninfected, not infected, not a case, "
    "unvaccinated, not vaccinated",
    "infected": "i, positive, tested positive, confirmed, confirmed case, lab confirmed, case, "
    "active, infectious, ill, sick, symptomatic, asymptomatic, hospitalised, hospitalized",
    "recovered": "r, recover, recovery, cured, resolved",
    "vaccinated": "v, fully vaccinated, immunised, immunized",
    "dead": "d, deceased, died, death, fatal",
}
_MEANINGS = {
    plain(word): status for status, words in _WORDS.items() for word in (status, *words.split(","))
}
_STATUS_HEADINGS = (
    *("status", "state", "case status", "infection status", "disease status", "health status"),
    *("current status", "compartment", "classification", "case classification", "test result"),
    *("result", "outcome", "vaccination status"),
)
_DAYS = re.compile(
    r"(n|num|numberof)?(days|steps)((ill|sick|infected|infectious|symptomatic|ofillness)(sofar)?"
    r"|since(symptom)?(onset|infection))?|(ill|illness|sick|infected|infection)(days|steps)"
)
_PERHAPS_DAYS = re.compile(r"(?!.*birth).*(day|step|onset|since|duration|date)")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d{1,2} [A-Za-z]{3}|[A-Za-z]{3,9} \d{1,2}\b")
_COUNT_DAYS = (
    "Dates are not read. Add a column `days` with the steps for which each case has been ill, "
    "which is today minus the onset if a step is a day"
)


def read_line_list(source: StatusFile) -> tuple[Seen, str]:
    """What the table says, and its name for messages."""
    table = read_table(source, [source.person, source.status, source.days or None], totals=False)
    if not any(table.columns) and not (source.person or source.status):
        bare = {"person": 1, "status": 2} if len(table.columns) in (2, 3) else {}
        days = {"days": 3} if len(table.columns) == 3 and source.days is None else {}
        source = source.model_copy(update=bare | days)
    status = source.status or table.find(*_STATUS_HEADINGS)
    person, status = pick_person(table, source.person, status, "status")
    table = table.without_totals(source.skip_notes, person)
    statuses, ill_for = _statuses(table, status, source), _days(table, source)
    if source.status is None:
        statuses = _with_outcomes(table, status, statuses, source)
    seen: Seen = {name: {} for name in STATUSES}
    for row, (who, what) in enumerate(zip(table.text(person), statuses, strict=True)):
        known = None if np.isnan(ill_for[row]) else int(ill_for[row])
        if what and seen[what].setdefault(who, known) != known:
            raise table.error(row, person, f"{who} has another row with other days. Keep one.")
    return seen, table.name


def _meanings(source: StatusFile) -> dict[str, str]:
    return _MEANINGS | {_key(word): status for word, status in (source.statuses or {}).items()}


def _key(word: str) -> str:
    """Signs count at the end of a word, where they tell "PCR+" from "PCR-"."""
    return plain(word) + "".join(re.findall(r"[-+?]$", word))


def _statuses(table: Table, column: int, source: StatusFile) -> list[str]:
    """Each row's status, or "" where it has none."""
    cells, meanings = table.text(column, blank=""), _meanings(source)
    found = {cell: meanings.get(_key(cell), "") for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, status in found.items() if not status):
        row = cells.index(cell)
        if not is_blank(cell):
            raise table.error(row, column, f'"{cell}" is no status. {_remedy(cell)}')
        warn(
            f"{table.name}, line {table.lines[row]}: the status is not known, so people with such "
            "a row count as susceptible. Say what it means beside `file`, as in "
            f'`statuses = {{ "{cell}" = "susceptible" }}`.'
        )
    return [found[cell] for cell in cells]


def _remedy(word: str) -> str:
    # Only a slip of one letter gets a guess: "unprotected" is as close to "protected".
    alike = [s for s in STATUSES if s[0] == word[0].lower() and abs(len(s) - len(word)) <= 1]
    guess = "".join(f"Did you mean `{s}`? " for s in get_close_matches(word.lower(), alike, 1, 0.8))
    return (
        f'{guess}Say what it means beside `file`, as `statuses = {{ "{word}" = "…" }}` with one '
        f"of: {', '.join(STATUSES)}."
    )


def _with_outcomes(table: Table, column: int, statuses: list[str], source: StatusFile) -> list[str]:
    """A line list keeps a case "confirmed" for good, and tells the rest in other columns."""
    meanings = _meanings(source)
    if (outcome := table.find("outcome")) and outcome != column:
        cells = table.text(outcome, blank="")
        ends = [meanings.get(_key(cell)) for cell in cells]
        for cell, end, status in zip(cells, ends, statuses, strict=True):
            if end is None and status == "infected" and not is_blank(cell):
                warn(
                    f'{table.name}: the outcome "{cell}" is not understood, so such cases count as '
                    "still infected. Say what it means beside `file`, as in "
                    f'`statuses = {{ "{cell}" = "recovered" }}`, or with "dead" or "infected".'
                )
                break
        statuses = [
            end if end in ("recovered", "dead") and status in ("infected", "") else status
            for status, end in zip(statuses, ends, strict=True)
        ]
    used = table.columns[column - 1]
    for position, heading in enumerate(table.columns, 1):
        if position != column and re.search("vaccin|death|died|dead|recover", plain(heading)):
            warn(
                f'{table.name}: the column "{heading}" is left out, and each status comes from '
                f'"{used}". Put what it says in that column, and confirm this with '
                f'`status = "{used}"` beside `file`.'
            )
    return statuses


def _days(table: Table, source: StatusFile) -> Floats:
    """The steps for which each row's person has been ill, or NaN."""
    headings = [] if source.days is False else [name for name in table.columns if name]
    column = source.days or next((name for name in headings if _DAYS.fullmatch(plain(name))), None)
    if column is None:
        for heading in [name for name in headings if _PERHAPS_DAYS.match(plain(name))][:1]:
            dated = any(map(_DATE.match, table.text(heading, blank="")))
            remedy = _COUNT_DAYS if dated else f'If it has the steps ill, set `days = "{heading}"`'
            warn(
                f'{table.name}: the column "{heading}" is left out, so new cases count as just '
                f"infected. {remedy}. To leave it out with no warning, set `days = false` beside "
                "`file`."
            )
        return np.full(len(table), np.nan)
    for row, cell in enumerate(table.text(column, blank="")):
        if _DATE.match(cell):
            raise table.error(row, column, f'"{cell}" is a date. {_COUNT_DAYS}, and use that one.')
    days = table.numbers(column, blank=np.nan)
    for row in np.flatnonzero((days < 0) | (days % 1 > 0))[:1]:
        raise table.error(row, column, "give a whole number of steps from 0, or nothing.")
    return days
