"""Numbers, lists and times as they are put in a sentence."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Result, Run
from sites.calendar import duration, in_words

MOST = 6  # names or settings in one answer


class Finding(NamedTuple):
    question: str
    answer: str


def step_name(result: Result, step: int) -> str:
    """Such as "step 7" or, with a calendar, "2021-01-11"."""
    calendar = calendar_of(result.record)
    return calendar.label(step) if calendar else f"step {step}"


def at_step(result: Result, step: int) -> str:
    """Such as "at step 7" or, with a calendar, "on 2021-01-11"."""
    return f"{'on' if calendar_of(result.record) else 'at'} {step_name(result, step)}"


def during(result: Result, start: int, end: int) -> str:
    """Such as "in steps 7 to 13" or "from 2021-01-11 to 2021-01-17". `end` is not included."""
    calendar = calendar_of(result.record)
    if calendar is None:
        return f"in step {start}" if end == start + 1 else f"in steps {start} to {end - 1}"
    first = calendar.label(start)
    if not calendar.in_days:
        return f"from {first} to {calendar.label(end)}"
    last = (calendar.date(end) - timedelta(days=1)).date().isoformat()
    return f"on {first}" if first == last else f"from {first} to {last}"


def step_word(result: Result) -> str:
    """What a step is called: "day" if it lasts one day, and likewise, or else "step"."""
    length = result.record.get("scenario", {}).get("step_length")
    count, unit = in_words(duration(length)).split() if length else ("", "")
    return unit if count == "1" else "step"


def when(result: Result, steps: "pd.Series[int]") -> "dict[str, pd.Series[Any]]":
    """The column that says when each row applies: its step or, with a calendar, its date."""
    calendar = calendar_of(result.record)
    if calendar is None:
        return {"Step": steps}
    return {"Date": steps.map({step: calendar.label(step) for step in steps.unique()})}


def has_priorities(result: Result) -> bool:
    """Whether some site's bids, and so the prices, are more or less than the loss that it saves."""
    return any(site["priority"] != 1 for site in result.record.get("scenario", {}).get("sites", ()))


def number(value: float) -> str:
    """Three significant digits or all the whole ones, and no exponent for everyday sizes."""
    if np.isnan(value):
        return "–"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value + 0.0:.3g}"


def listing(parts: Sequence[str], count: int = 0) -> str:
    """`count` is how many there are in all, if `parts` are only the first."""
    if (count := count or len(parts)) > MOST:
        parts = [*parts[: MOST - 1], f"{count - MOST + 1} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def gap_scope(result: Market | Run) -> str:
    """The awards that the result's gaps are bounds on."""
    if not (result.markets["gap_covers"] == "offers").any():
        return "on the curves that were bid"
    return f"among the {'schedules' if len(result.schedules) else 'bundles'} that the sites offered"


def next_unit(saved: float, unit: str = "unit") -> str:
    """A sentence on what one more unit would save, after a space, or nothing if it is unknown."""
    if saved < 0:
        return f" Under the priorities, one more {unit} would lose {number(-saved)}."
    if saved >= 0:
        return f" One more {unit} would save {number(saved) if saved else 'nothing'}."
    return ""
