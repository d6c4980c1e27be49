"""Weather from a table: Cell2Fire's, a station's or a forecast's, or a FARSITE stream."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from sites.calendar import Calendar
from sites.files.maps.wind import METRES_PER_SECOND, metres_per_second
from sites.files.tables.notes import is_units
from sites.files.tables.numerals import NO_DATA, is_number
from sites.files.tables.reader import Table, load_sheet, table_in
from sites.files.tables.shared import SharedTable
from sites.files.tables.sheets import Row, Sheet
from sites.files.tables.text import decode, quoted, read_bytes
from sites.files.weather.headings import Heading, find_columns, quantity_of
from sites.files.weather.series import Weather, WindHeight, Window
from sites.files.weather.sources import LIMITS, MOISTURES, WeatherFile, named_moistures
from sites.files.weather.times import LONGEST_GAP, check_gaps, gaps, row_hours
from sites.warnings import warn

_TOP = 100  # rows within which the headings must come
_EARLIER = 72  # hours of weather before the fire, from which a derived moisture starts
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_BEARINGS = {point: 22.5 * n for n, point in enumerate(_COMPASS.split())}
_STREAM = ("year", "month", "day", "time", "temp {}", "rh", "rain {}", "wind {} {}", "wd", "cloud")
_STREAM_UNITS = {"english": ("F", "in", "20ft", "mph"), "metric": ("C", "mm", "10m", "km/h")}


def read_file(
    source: WeatherFile, calendar: Calendar | None, step_hours: float, window: Window
) -> Weather:
    """Read the rows that `where` chooses. See `read_weather`."""
    table, units = _table(source)
    if source.where:
        table = table.only(SharedTable(table, []).rows(table.by_position(source.where)))
    columns = find_columns(table, source.columns, units)
    for name in ("wind_speed", "wind_from"):
        if name not in columns:
            raise InputError(
                f"{table.name} has no column for `{name}` among {quoted(table.columns)}. Head it "
                f'so, or name it with `columns = {{ {name} = "…" }}` beside `file`.'
            )
    hours, origin = row_hours(table, columns, source, calendar, step_hours, window.opens)
    usual: WindHeight = "20 ft" if columns["wind_speed"].height == "20ft" else "10 m"
    height: WindHeight = "midflame" if source.midflame else source.wind_height or usual
    if columns["wind_speed"].height == "2m" and not (source.midflame or source.wind_height):
        warn(
            "%s has the wind at 2 m, which was taken as that at 10 m and so is too weak. Give the "
            "wind at 10 m, or for the US models set `midflame = true` beside `file`.",
            table.name,
        )
    times = Weather(table.name, hours, {}, height, origin)
    rows = _rows_to_read(table, columns, times, window)
    values = _values(table.with_rows(table.sheet.rows[rows]), columns, source)
    return replace(times, hours=hours[rows.start : rows.stop + 1], values=values)


def _rows_to_read(
    table: Table, columns: dict[str, Heading], times: Weather, window: Window
) -> slice:
    """Those that the run needs, and those around them that are of use and have no blank or gap."""
    needed = times.covering(window._replace(reach=window.closes))
    check_gaps(table, times.hours, needed)
    is_unfit = gaps(times.hours) > LONGEST_GAP
    is_unfit |= (times.hours[1:] <= window.opens - _EARLIER) | (times.hours[:-1] >= window.reach)
    for name in columns.keys() & (LIMITS.keys() - {"rain", "wind_from"}):
        blanks = _blanks(table, columns[name])
        is_unfit |= blanks & ~blanks[needed].all()
    unfit = np.flatnonzero(is_unfit)
    first = unfit[unfit < needed.start].max(initial=-1) + 1
    return slice(int(first), int(unfit[unfit >= needed.stop].min(initial=len(table))))


def _blanks(table: Table, heading: Heading) -> Bools:
    return np.array([cell.lower() in NO_DATA for cell in table.cells(heading.column)])


def _values(table: Table, columns: dict[str, Heading], source: WeatherFile) -> dict[str, Floats]:
    """Each quantity that the table has, or that is stated in its place."""
    values = {"wind_speed": _wind_speeds(table, columns["wind_speed"], source)}
    values["wind_from"] = _bearings(table, columns["wind_from"], values["wind_speed"])
    if "moisture" in columns and source.moisture is None:
        values |= _scenarios(table, columns["moisture"].column)
    stated = {"ffmc": source.ffmc, "bui": source.bui, **source.moistures()}
    values |= {name: np.full(len(table), v) for name, v in stated.items() if v is not None}
    for name in LIMITS:
        if name in columns and name not in values and not _blanks(table, columns[name]).all():
            values[name] = _checked(table, name, columns[name])
    is_american = columns["wind_speed"].conversion == (METRES_PER_SECOND["mph"], 0)
    if "temperature" in values and is_american and columns["temperature"].conversion is None:
        warn(
            '%s has wind in mph, but its temperature was read in °C. Head it "Temp (F)" or '
            '"Temp (C)".',
            table.name,
        )
    return values


def _table(source: WeatherFile) -> tuple[Table, list[str]]:
    """The table, and the row of units under its headings if it has one."""
    if isinstance(source.file, Path) and (stream := _stream(source.file, source.encoding)):
        return stream, []
    sheet = load_sheet(source)
    rows = [row for row in sheet.rows if any(row.cells)]
    known = [[cell for cell in row.cells if cell and quantity_of(cell)] for row in rows[:_TOP]]
    top = max(range(len(known)), key=lambda row: len(known[row]), default=0)
    mentioned = *source.columns.values(), *source.where
    stated = [column for column in mentioned if isinstance(column, str)]
    named = stated or (known[top] if known else [])
    table = table_in(sheet, source, named, totals=True)
    below = rows[top + 1 :]
    return table, below[0].cells if below and is_units(below[0], below[1:]) else []


def _stream(path: Path, encoding: str | None) -> Table | None:
    """The rows of a FARSITE weather stream (.wxs), under headings that give their units."""
    data = read_bytes(path)
    if path.suffix.lower() != ".wxs" and b"RAWS_" not in data[:1000].upper():
        return None
    text = decode(data, path.name, encoding, takes_options=True)
    system = re.search(r"RAWS_UNITS:\s*(english|metric)", text, re.IGNORECASE)
    if system is None:
        raise InputError(
            f'{path.name} does not give its units. Add "RAWS_UNITS: English" or "RAWS_UNITS: '
            'Metric" at its top.'
        )
    headings = "\n".join(_STREAM).format(*_STREAM_UNITS[system[1].lower()]).split("\n")
    lines = [Row(n, line.replace(",", " ").split()) for n, line in enumerate(text.splitlines(), 1)]
    rows = [row for row in lines if row.cells and is_number(row.cells[0])]
    if not rows:
        raise InputError(f"{path.name} has no rows of weather. Check that it is the right file.")
    for row in rows:
        if len(row.cells) != len(headings):
            raise InputError(
                f"{path.name}, line {row.line} has {len(row.cells)} values. A row has ten: year, "
                "month, day, time, temperature, humidity, rain, wind speed, direction and cloud."
            )
    rows = [Row(line, [*cells[:3], cells[3].zfill(4), *cells[4:]]) for line, cells in rows]
    return Table(Sheet(path.name, rows, " ", "."), tuple(headings))


def _wind_speeds(table: Table, heading: Heading, source: WeatherFile) -> Floats:
    title = table.columns[heading.column - 1]
    if source.wind_unit is not None:
        stated = (METRES_PER_SECOND[source.wind_unit], 0.0)
        if heading.conversion not in (None, stated) and not heading.is_implied:
            raise InputError(
                f'{table.name} has the heading "{title}", but `wind_unit` is '
                f'"{source.wind_unit}". Remove `wind_unit`, or correct the heading.'
            )
        heading = heading._replace(conversion=stated)
    elif heading.conversion is None and title.lower() != "wind_speed":  # in m/s, like the key
        raise InputError(
            f'{table.name} does not give the unit of "{title}". Head it "{title} (km/h)", say, or '
            'set `wind_unit` beside `file` to "m/s", "km/h", "mph" or "knots".'
        )
    speeds = _checked(table, "wind_speed", heading)
    if heading.conversion is None:
        metres_per_second(speeds.max(), None)  # which warns of a gale
    return speeds


def _bearings(table: Table, heading: Heading, speeds: Floats) -> Floats:
    """Degrees or points of the compass. A calm needs neither."""
    index, rows = heading.column - 1, []
    for row, speed in zip(table.sheet.rows, speeds, strict=True):
        cell = row.cells[index]
        if cell.upper() in _BEARINGS:
            cell = f"{_BEARINGS[cell.upper()]:g}".replace(".", table.sheet.decimal or ".")
        cell = cell if speed or is_number(cell) else "0"
        rows.append(Row(row.line, [*row.cells[:index], cell, *row.cells[index + 1 :]]))
    return _checked(table.with_rows(rows), "wind_from", heading)


def _scenarios(table: Table, column: int) -> dict[str, Floats]:
    """The moistures of a column of Scott and Burgan's scenarios, in which 2 stands for D2L2."""
    moistures = []
    for row, cell in enumerate(table.text(column)):
        try:
            moistures.append(named_moistures(f"D{cell}L{cell}" if cell.isdecimal() else cell))
        except ValueError as error:
            raise table.error(row, column, f"{error}. Give `moisture` beside `file`.") from None
    return dict(zip(MOISTURES, np.array(moistures).T, strict=True))


def _checked(table: Table, name: str, heading: Heading) -> Floats:
    factor, offset = heading.conversion or (1, 0)
    written = table.numbers(heading.column, blank=0.0 if name == "rain" else None)
    values = factor * written + offset
    least, most, unit = LIMITS[name]
    for row in np.flatnonzero((values < least) | (values > most))[:1].tolist():
        raise table.error(
            row,
            heading.column,
            f"{written[row]:g} is not possible for `{name}`, which runs from {least} to "
            f"{most}{unit}. Correct it, or give the column's unit in its heading.",
        )
    if name == "humidity" and 0 < values.max() <= 1:
        raise table.error(0, heading.column, "these are fractions. Give the humidity in percent.")
    return values
