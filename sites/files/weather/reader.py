"""Reads the weather, from whichever form it has."""

from pathlib import Path

from sites.calendar import Calendar
from sites.files.weather.inline import read_rows
from sites.files.weather.series import Weather, Window
from sites.files.weather.sources import WeatherFile, WeatherSource, WeatherState
from sites.files.weather.tables import read_file


def read_weather(
    source: WeatherSource, calendar: Calendar | None, step_hours: float, window: Window
) -> Weather:
    """Read the weather, and place its rows among the steps.

    Args:
        source: The weather, as settings hold it.
        calendar: What places dates. Without it, step 0 is the first row.
        step_hours: The length of a step.
        window: When it is needed. A table's rows at other times may have gaps and blanks.
    """
    if isinstance(source, Path):
        source = WeatherFile.model_construct(file=source)
    if isinstance(source, WeatherFile):
        return read_file(source, calendar, step_hours, window)
    rows = (source,) if isinstance(source, WeatherState) else source
    return read_rows(rows, calendar, step_hours)
