"""Which column of a weather table holds what, and in which unit."""

import re
from itertools import zip_longest
from typing import NamedTuple

from coordinator.errors import InputError, suggest
from sites.files.maps.wind import METRES_PER_SECOND
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table
from sites.files.weather.sources import MOISTURES

_FM = "(?:fm|mc|m|dfm|(?:dead)?(?:fuel)?moisture)"
# Patterns of plain headings, without heights and units. Of two in a table, the earlier is used.
_NAMES = {
    "date": "datetime dateandtime timestamp validtime valid date hourly daily fecha datum",
    "time": "time hhmm hora",
    "year": "year yr yyyy",
    "month": "month mth mon mo",
    "day": "day dy",
    "hour": "hours? hr elapsed(?:time)?",
    "minute": "minutes? min",
    "step": "step",
    "wind_speed": "windspeed windspd wspd ws wind speed windvelocity sknt",
    "wind_from": "windfrom(?:direction)? winddirection winddir wdir wd direction dir drct",
    "temperature": "(?:air)?temperature (?:air)?temp tmp t",
    "humidity": "(?:relative)?humidity relhum rh relh",
    "rain": "rain rainfall precipitation precip(?:amount)? prec prcp apcp hrlypcp",
    "ffmc": "hffmc hourlyffmc ffmc finefuelmoisturecode",
    "bui": "bui buildupindex",
    "dmc": "dmc duffmoisturecode",
    "dc": "dc droughtcode",
    **{
        name: f"{_FM}{size}(?:h|hr|hour)? {size}(?:h|hr|hour){_FM}?"
        for name, size in zip(MOISTURES, (1, 10, 100), strict=False)
    },
    "moisture_herb": f"{_FM}?(?:live)?herb(?:aceous)?{_FM}? {_FM}lh",
    "moisture_woody": f"{_FM}?(?:live)?woody?{_FM}? {_FM}lw",
    "moisture": "moisturescenario firescenario",
    "series": "scenario instance station(?:id)? stationname member id",
}
_HEIGHT = "10m|20ft|2m"
_TIME_NOTES = "utc|gmt|lst|ldt|local|localtime|iso8601|h|hours|hhmm"

_SPEEDS = {
    "m/s": "ms|mps|ms1|msec|met(?:re|er)spersecond",
    "km/h": "kmh|kph|kmph|kmhr|kmh1|kmperhour",
    "mph": "mph|mih|milesperhour|mileshour",
    "knots": "knots?|kts?|kn",
}
# Each unit's spellings, and the factor and the offset that convert from it.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "wind_speed": {words: (METRES_PER_SECOND[unit], 0) for unit, words in _SPEEDS.items()},
    "wind_from": {"deg(?:rees?)?(?:true)?": (1, 0), "10sdeg": (10, 0)},
    "temperature": {
        "(?:deg(?:rees)?|o)?c|celsius": (1, 0),
        "(?:deg(?:rees)?|o)?f|fahrenheit": (5 / 9, -160 / 9),
        "k|kelvin": (1, -273.15),
    },
    "rain": {"mm": (1, 0), "in|inch|inches": (25.4, 0)},
    **{name: {"pct|percent": (1, 0)} for name in ("humidity", *MOISTURES)},
    **{name: {_TIME_NOTES: (1, 0)} for name in ("date", "time", "hour")},
}
_MEASURED = ("wind_speed", "temperature", "rain")
_IMPLIED = {"ws": "kmh", "sknt": "knots"}  # WS is the name in Cell2Fire and the Canadian system


class Heading(NamedTuple):
    """A column, and what its heading says."""

    column: int  # from 1
    conversion: tuple[float, float] | None = None  # the factor and the offset, if it has a unit
    is_implied: bool = False  # whether that unit is only the custom for its name
    height: str | None = None
    is_utc: bool = False


def quantity_of(heading: str) -> str | None:
    """What a column with this heading holds."""
    if not any(map(str.isalpha, heading)):  # as most cells are numbers
        return None
    return next((name for name in _NAMES if _match(name, heading, 1)), None)


def find_columns(
    table: Table, stated: dict[str, str | int], units: list[str]
) -> dict[str, Heading]:
    """The column of each quantity in the table. `units` is the row under its headings, if any."""
    for name in sorted(stated.keys() - _NAMES.keys()):
        raise InputError(f"`columns`: `{name}` is not read from weather. {suggest(name, _NAMES)}")
    # The row of units may hold anything under a date or a code.
    headings = [
        f"{text} {unit}" if quantity_of(text) in (*_MEASURED, None) else text
        for text, unit in zip_longest(table.columns, units, fillvalue="")
    ]
    named = {name: table.column(column) for name, column in stated.items()}
    found = {name: _stated(name, headings[column - 1], column) for name, column in named.items()}
    for name in (name for name in _NAMES if name not in named):
        matches = sorted(
            match
            for column in table.others(*named.values())
            if (match := _match(name, headings[column - 1], column))
        )
        if len(matches) > 1 and matches[0][0] == matches[1][0]:
            one, other = (table.columns[heading.column - 1] for _, heading in matches[:2])
            raise InputError(
                f'{table.name} has both "{one}" and "{other}". Choose with '
                f'`columns = {{ {name} = "{one}" }}` beside `file`.'
            )
        if matches:
            found[name] = matches[0][1]
    return found


def _match(name: str, heading: str, column: int) -> tuple[int, Heading] | None:
    """The rank of the name that this heading has for the quantity, and what else it says."""
    before, units = f"(?P<before>{_HEIGHT})?", "|".join(_UNITS.get(name, ()))
    after = f"(?:at)?(?P<after>{_HEIGHT})?(?:in)??(?P<unit>{units})?"
    for rank, word in enumerate(_NAMES[name].split()):
        if match := re.fullmatch(before + word + after, plain(heading)):
            height = match["before"] or match["after"]
            # The custom is for the bare name: NASA's WS10M is in m/s.
            unit = match["unit"] or ("" if height else _IMPLIED.get(word, ""))
            conversion, is_utc = _conversion(name, unit), unit in ("utc", "gmt")
            return rank, Heading(column, conversion, not match["unit"], height, is_utc)
    return None


def _stated(name: str, heading: str, column: int) -> Heading:
    """A column that the user has named. Its heading may still end in a unit."""
    if match := _match(name, heading, column):
        return match[1]
    ending = re.search(r"[(\[](.+)[)\]]\s*$|[ _](\S+)\s*$", heading)
    return Heading(column, _conversion(name, plain(ending[1] or ending[2])) if ending else None)


def _conversion(name: str, unit: str) -> tuple[float, float] | None:
    units = _UNITS.get(name, {})
    return next((units[words] for words in units if re.fullmatch(words, unit)), None)
