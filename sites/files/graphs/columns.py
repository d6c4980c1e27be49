"""What tables with a row for each person, or for each pair of them, have in common."""

from dataclasses import replace

from coordinator.errors import InputError
from sites.files.graphs.identifiers import PERSON_HEADINGS
from sites.files.tables.notes import Note, announce, is_total
from sites.files.tables.numerals import is_number
from sites.files.tables.reader import Table
from sites.files.tables.sources import TableFile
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


def without_totals(table: Table, source: TableFile, *columns: int) -> Table:
    """Without the rows that have a total's label in their first cell or in these columns of names.

    Nobody is called Total, whatever the row adds up to. Sum and All could be names, so such words
    count only in a last row that has nothing else but numbers.
    """
    rows, totals = table.sheet.rows, set[int]()
    last = {cell for cell in rows[-1].cells if cell and not is_number(cell)}
    for column in () if source.skip_notes is False else {1, *columns}:
        cells = [row.cells[column - 1] for row in rows]
        for label in filter(is_total, set(cells)):
            alone = last == {label} and cells.index(label) == len(rows) - 1
            if alone or source.skip_notes or "total" in label.casefold():
                totals.update(row for row, cell in enumerate(cells) if cell == label)
    if not totals or len(totals) == len(rows):
        return table
    if source.skip_notes is None:
        announce([Note(rows[row], "a row of totals") for row in totals], table.sheet)
    kept = [row for number, row in enumerate(rows) if number not in totals]
    return replace(table, sheet=replace(table.sheet, rows=kept))
