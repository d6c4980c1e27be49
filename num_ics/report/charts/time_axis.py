"""The axis of a chart over time. Data is drawn by step, and a calendar only changes the labels."""

# Matplotlib has no types for its dates.
# mypy: allow-untyped-calls

import warnings
from datetime import UTC

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from num_ics.report.charts import canvas
from num_ics.report.wording import step_word
from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Result

_DAY = 86_400  # seconds
# For ticks that are years, months, days, hours, minutes or seconds apart.
_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_ROUND_TICKS = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]


def time_axis(ax: Axes, result: Result, most: int = 6) -> None:
    """Mark the x axis, whose limits are set, with whole steps or with up to `most` dates."""
    calendar = calendar_of(result.record)
    if calendar is None:
        ax.set_xlabel(step_word(result).capitalize())
        return canvas.ticks(ax.xaxis, whole=True)
    # Matplotlib counts days. The calendar's own clock is shown, whatever its zone.
    start = date2num(calendar.start.replace(tzinfo=None))
    length, (low, high) = calendar.step_length.total_seconds() / _DAY, ax.get_xlim()
    locator = AutoDateLocator(UTC, minticks=3, maxticks=7)
    first, last = (calendar.date(round(step)).replace(tzinfo=UTC) for step in (low, high))
    with warnings.catch_warnings(action="ignore"):  # that no round interval fits exactly
        days = np.asarray(locator.tick_values(first, last))
    steps = (days - start) / length
    shown = np.flatnonzero((low - 1e-3 <= steps) & (steps <= high + 1e-3))
    if len(shown) > 2:  # days count anew in each month, so its last tick may crowd the next
        gaps = np.diff(steps[shown])
        shown = shown[np.append(gaps >= 0.8 * np.median(gaps), True)]
    shown = shown[:: 1 + (len(shown) > most)]
    formatter = ConciseDateFormatter(locator, UTC, formats=_TICKS, zero_formats=_ROUND_TICKS)
    ax.set_xticks(steps[shown].clip(low, high), formatter.format_ticks(days[shown]))
    ax.set_xlabel(f"Date, from {calendar.label(round(low))}")
    return None
