"""Numbers, lists and times as they are put in a sentence."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Result, Run
from num_ics.results.record import stocks_in
from sites.calendar import duration, in_words, step_noun

MOST = 6  # names or settings in one answer
_ALLOCATORS = {
    "market": "the market",
    "equal": "an equal split",
    "need": "a split by need",
    "population": "a split by population",
    "fixed": "a split by fixed shares",
}


class Finding(NamedTuple):
    question: str
    answer: str


def step_name(result: Result, step: int) -> str:
    """Such as "step 7", "day 7" or, with a calendar, "2021-01-11"."""
    calendar = calendar_of(result.record)
    return calendar.label(step) if calendar else f"{step_word(result)} {step}"


def at_step(result: Result, step: int) -> str:
    """Such as "at step 7" or, with a calendar, "on 2021-01-11"."""
    is_day = calendar_of(result.record) or step_word(result) == "day"
    return f"{'on' if is_day else 'at'} {step_name(result, step)}"


def during(result: Result, start: int, end: int) -> str:
    """Such as "in steps 7 to 13" or "from 2021-01-11 to 2021-01-17". `end` is not included."""
    calendar = calendar_of(result.record)
    if calendar is None:
        word = step_word(result)
        return f"in {word} {start}" if end == start + 1 else f"in {word}s {start} to {end - 1}"
    first = calendar.label(start)
    if not calendar.in_days:
        return f"from {first} to {calendar.label(end)}"
    last = (calendar.date(end) - timedelta(days=1)).date().isoformat()
    return f"on {first}" if first == last else f"from {first} to {last}"


def step_word(result: Result) -> str:
    """What a step is called: "day" if it lasts one day, and likewise, or else "step"."""
    length = result.record.get("scenario", {}).get("step_length")
    return step_noun(duration(length) if length else None)


def each_step(result: Result, resource: str) -> str:
    """Such as "per day" of a stock, which is used up, or "in each hour" of crews, which are not."""
    word = step_word(result)
    is_rate = word == "step" or resource in stocks_in(result.record)
    return f"per {word}" if is_rate else f"in each {word}"


def is_priced_by_step(result: Market | Run, resource: str) -> bool:
    """Whether the price is for one step of a unit's work, and not for the unit itself."""
    return len(result.schedules) > 0 and resource not in stocks_in(result.record)


def lasting(result: Result, steps: int) -> str:
    """So many steps as a time, such as "40 days", or "40 steps" if they have no length."""
    length, word = result.record["scenario"].get("step_length"), step_word(result)
    is_odd = length and word == "step"  # such as 30 minutes
    return in_words(int(steps) * duration(length)) if is_odd else counted(steps, word)


def when(result: Result, steps: "pd.Series[int]") -> "dict[str, pd.Series[Any]]":
    """The column that says when each row applies: its step or, with a calendar, its date."""
    calendar = calendar_of(result.record)
    if calendar is None:
        return {step_word(result).capitalize(): steps}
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


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def subject(allocator: str) -> str:
    """An allocator in a sentence, such as "an equal split"."""
    return _ALLOCATORS.get(allocator, f"“{allocator}”")


def listing(parts: Sequence[str], count: int = 0) -> str:
    """`count` is how many there are in all, if `parts` are only the first."""
    if (count := count or len(parts)) > MOST:
        parts = [*parts[: MOST - 1], f"{count - MOST + 1:,} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def gap_scope(result: Market | Run) -> str:
    """The awards that the result's gaps are bounds on."""
    if not (result.markets["gap_covers"] == "offers").any():
        return "by the sites' own estimates"
    return f"among the {'schedules' if len(result.schedules) else 'bundles'} that the sites tried"


def at_most(notes: Sequence[str]) -> list[str]:
    """As many cautions as fit the first screen, and a count of the rest."""
    if len(notes) <= MOST:
        return list(notes)
    return [*notes[: MOST - 1], f"… and {len(notes) - MOST + 1:,} more notes."]
