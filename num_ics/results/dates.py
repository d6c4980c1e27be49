"""Dates beside the steps of a result. They follow from its record, so they are never stored."""

from collections.abc import Mapping
from datetime import time
from typing import Any

import pandas as pd

from num_ics.results.tables import Tables
from sites.calendar import Calendar

_DATE_OF = {"step": "date"} | {name: f"{name}_date" for name in ("start", "end", "arrives")}


def calendar_of(record: Mapping[str, Any]) -> Calendar | None:
    """The calendar of the scenario that a result was made from, if it had just one."""
    varied = record["design"]["cases"][0] if "design" in record else ()
    if "start_date" in varied or "step_length" in varied:
        return None
    scenario = record.get("scenario", {})
    return Calendar.of(scenario.get("start_date"), scenario.get("step_length"))


def with_dates(tables: Tables, calendar: Calendar | None) -> Tables:
    """The tables with a column of dates after each column of steps."""
    if calendar is None:
        return tables
    # The columns of orders are the sites' own, and may mean anything.
    return {name: t if name == "orders" else _dated(t, calendar) for name, t in tables.items()}


def _dated(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    table = table.copy(deep=False)
    zone, start = calendar.start.tzinfo, calendar.start.replace(tzinfo=None)
    for steps, name in _DATE_OF.items():
        if steps in table and name not in table:
            seconds = table[steps].astype(float) * calendar.step_length.total_seconds()
            dates = seconds.astype("timedelta64[s]") + pd.Timestamp(start).as_unit("us")
            table.insert(list(table).index(steps) + 1, name, dates.dt.tz_localize(zone))
    return table


def with_iso_dates(table: pd.DataFrame, calendar: Calendar | None = None) -> pd.DataFrame:
    """With dates as ISO text. They have no times if all are at midnight, as the calendar's are."""
    texts = {}
    for name, dates in table.select_dtypes(["datetime", "datetimetz"]).items():
        known = dates.dropna().unique()
        is_daily = all(when.time() == time() and when.tzinfo is None for when in known)
        is_daily &= calendar is None or calendar.in_days
        iso = {when: (when.date() if is_daily else when).isoformat() for when in known}
        texts[str(name)] = dates.map(iso)
    return table.assign(**texts) if texts else table
