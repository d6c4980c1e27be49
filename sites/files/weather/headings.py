"""Which column of a weather table holds what, and in which unit."""

import re
from typing import NamedTuple

from coordinator.errors import InputError, suggest
from sites.files.maps.wind import METRES_PER_SECOND
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table
from sites.files.weather.sources import MOISTURES

_FM = "(?:fm|mc|m|dfm|(?:dead)?(?:fuel)?moisture)"
# Plain headings, without their heights and units. Of two that a table has, the earlier is used.
_NAMES = {
    "date": "datetime|dateandtime|timestamp|validtime|valid|date|hourly|daily|fecha|datum",
    "time": "time|hhmm|hora",
    "year": "year|yr|yyyy",
    "month": "month|mth|mon|mo",
    "day": "day|dy",
    "hour": "hour|hours|hr|elapsed|elapsedtime|elapsedhours",
    "minute": "minute|min",
    "step": "step",
    "wind_speed": "windspeed|windspd|wspd|ws|wind|speed|windvelocity|sknt",
    "wind_from": "windfrom|winddirection|winddir|wdir|wd|direction|dir|drct|windfromdirection",
    "temperature": "temperature|airtemperature|airtemp|temp|tmp|t",
    "humidity": "humidity|relativehumidity|relhum|rh|relh",
    "rain": "rain|rainfall|precipitation|precip|precipamount|prec|prcp|apcp|hrlypcp",
    "ffmc": "hffmc|hourlyffmc|ffmc|finefuelmoisturecode",
    "bui": "bui|buildupindex",
    "dmc": "dmc|duffmoisturecode",
    "dc": "dc|droughtcode",
    **{
        name: f"{_FM}{size}(?:h|hr|hour)?|{size}(?:h|hr|hour){_FM}?"
        for name, size in zip(MOISTURES, (1, 10, 100), strict=False)
    },
    "moisture_herb": f"{_FM}?(?:live)?herb(?:aceous)?{_FM}?|{_FM}lh",
    "moisture_woody": f"{_FM}?(?:live)?woody?{_FM}?|{_FM}lw",
    "moisture": "moisturescenario|firescenario",
    "series": "scenario|instance|station|stationid|stationname|member|id",
}
_HEIGHT = "(?:at)?(?P<height>10m|20ft|2m)?"
_TIME_NOTES = "utc|gmt|lst|ldt|local|localtime|h|hours"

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
    return next((name for name in _NAMES if _match(name, heading, 1)), None)


def find_columns(
    table: Table, stated: dict[str, str | int], units: list[str]
) -> dict[str, Heading]:
    """The column of each quantity in the table. `units` is the row under its headings, if any."""
    for name in stated.keys() - _NAMES.keys():
        raise InputError(f"`columns`: `{name}` is not read from weather. {suggest(name, _NAMES)}")
    padded = [*units, *[""] * len(table.columns)]
    headings = [f"{text} {unit}" for text, unit in zip(table.columns, padded, strict=False)]
    named = {name: table.column(column) for name, column in stated.items()}
    found = {name: _stated(name, headings[column - 1], column) for name, column in named.items()}
    for name in _NAMES.keys() - named.keys():
        matches = sorted(
            match
            for column in table.others(*named.values())
            if (match := _match(name, headings[column - 1], column) or _bare(name, table, column))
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


def _bare(name: str, table: Table, column: int) -> tuple[int, Heading] | None:
    """A match without the row of units, whose entry for a date may be a pattern such as hh:mm."""
    return (
        None
        if name in ("wind_speed", "temperature", "rain")
        else _match(name, table.columns[column - 1], column)
    )


def _match(name: str, heading: str, column: int) -> tuple[int, Heading] | None:
    """The rank of the name that this heading has for the quantity, and what else it says."""
    units = "|".join(_UNITS.get(name, ()))
    for rank, word in enumerate(
        _NAMES[name].replace("|", "\n").split("\n") if "(" not in _NAMES[name] else [_NAMES[name]]
    ):
        pattern = f"(?:{word}){_HEIGHT}(?:in)??(?P<unit>{units})?"
        text = re.sub(r"^(10m|20ft|2m)(.*?)(%s)?$" % (units or "$"), r"\2\1\3", plain(heading))
        if match := re.fullmatch(pattern, text):
            unit = match["unit"] or _IMPLIED.get(word, "")
            conversion = _conversion(name, unit)
            return rank, Heading(
                column, conversion, not match["unit"], match["height"], unit in ("utc", "gmt")
            )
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
