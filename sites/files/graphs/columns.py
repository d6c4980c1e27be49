"""What tables with a row for each person, or for each pair of them, have in common."""

from coordinator.errors import InputError
from sites.files.graphs.identifiers import PERSON_HEADINGS
from sites.files.tables.reader import Table
from sites.files.tables.text import listed


def pick_person(
    table: Table, person: str | int | None, other: str | int | None, key: str
) -> tuple[int, int]:
    """The positions of the person's column and of the `other`, which the scenario calls `key`."""
    person = person or table.find(*PERSON_HEADINGS)
    if person is None and table.columns[0] == "" and any(table.columns):  # a saved index
        person = 1
    if person is None or other is None or table.column(person) == table.column(other):
        raise InputError(
            f"{table.name}: which columns hold the person and the {key}? {contents(table)} Give "
            f"their names or positions from 1 beside `file`, as `person` and `{key}`."
        )
    return table.column(person), table.column(other)


def contents(table: Table) -> str:
    """A sentence that lets the user choose among the columns."""
    if any(table.columns):
        return f"Its columns are {listed([f'{name!r}' for name in table.columns])}."
    return f"Its first row is {listed(table.sheet.rows[0].cells)}."
