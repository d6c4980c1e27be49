"""Deliveries as the amount that arrives at each step."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools
from coordinator.errors import InputError
from num_ics.scenario.resources import DeliveriesFile
from num_ics.scenario.schema import Scenario
from sites.calendar import iso
from sites.files.dated.reader import DatedAmounts, read_dated
from sites.warnings import warn


def deliveries_by_step(
    given: Mapping[int, float] | DeliveriesFile | None, scenario: Scenario
) -> dict[int, float]:
    """What arrives at each step, in order and never negative. Steps after the run are included.

    Args:
        given: A resource's `deliveries`, or a region's for one resource. A file is read here.
        scenario: The scenario that it is part of.
    """
    if not isinstance(given, DeliveriesFile):
        return dict(sorted((given or {}).items()))
    resource = _resource_of(given, scenario)
    rows = read_dated(given, scenario.calendar, resource=resource)
    if not rows.timed:
        raise InputError(f"{rows.name} has one column. Add one of dates, or one headed step.")
    rows = _multiplied(rows, given.times, scenario.resources[resource].whole)
    steps = np.ceil(rows.positions).clip(0).astype(int)
    used = ~_ignored_as_early(rows, given, scenario)
    if given.negative == "ignore":
        used &= rows.amounts >= 0
    returns = np.flatnonzero(used & (rows.amounts < 0) & (steps < scenario.steps))
    if returns.size and given.negative is None:
        warn(
            f"{rows.name} has negative amounts within the run, {rows.amounts[returns].sum():,.15g} "
            f"in all, the first on line {rows.lines[returns[0]]}. They are taken as returns or "
            "transfers, and subtracted from the deliveries of their step and then from the latest "
            'before it. Add negative = "subtract" beside `file` to confirm that, or "ignore".'
        )
    totals: dict[int, float] = defaultdict(float)
    for step, amount in zip(steps[used].tolist(), rows.amounts[used].tolist(), strict=True):
        totals[step] += amount
    # What is returned after the run takes nothing from it.
    within, owed = _less_returns({s: a for s, a in totals.items() if s < scenario.steps})
    later, _ = _less_returns({s: a for s, a in totals.items() if s >= scenario.steps})
    if owed > 1e-9 * np.abs(rows.amounts).max():
        raise InputError(
            f"{rows.name}: its negative amounts take back {owed:,.15g} more than had been "
            'delivered. Correct them, or add negative = "ignore" beside `file`.'
        )
    if not within:
        warn(f"{rows.name} delivers nothing within the run. Check `start_date` and `steps`.")
    return within | later


def _multiplied(rows: DatedAmounts, times: float, is_whole: bool) -> DatedAmounts:
    amounts = rows.amounts * times
    if not is_whole:
        return replace(rows, amounts=amounts)
    rounded = amounts.round()  # as 100 × 1.1 is a little over 110 in floating point
    for row in np.flatnonzero(~np.isclose(amounts, rounded, rtol=1e-14, atol=0)):
        product = "" if times == 1 else f", which it is with times = {times:g}"
        raise rows.error(
            row,
            "the resource comes in whole units. Give a whole number, not "
            f"{amounts[row]:.15g}{product}.",
        )
    return replace(rows, amounts=rounded)


def _ignored_as_early(rows: DatedAmounts, given: DeliveriesFile, scenario: Scenario) -> Bools:
    calendar = scenario.calendar
    if calendar is None or not rows.dates or given.before == "stock":
        return np.zeros(len(rows.lines), bool)
    early = np.array([calendar.begins_after(when) for when in rows.dates])
    if early.any() and given.before is None:
        first = int(rows.positions.argmin())
        raise rows.error(
            first,
            f"the delivery of {iso(rows.dates[first])} is before `start_date`, "
            f'{scenario.start_date}. Write {{ file = ..., before = "stock" }} to count all such '
            'rows as opening stock, or before = "ignore" to leave them out.',
        )
    return early


def _less_returns(totals: Mapping[int, float]) -> tuple[dict[int, float], float]:
    """Take each negative total from the latest ones before it. Also gives what is still owed."""
    kept, owed = {}, 0.0
    for step in sorted(totals, reverse=True):
        left = totals[step] - owed
        owed = max(-left, 0.0)
        if left > 0:
            kept[step] = left
    return dict(reversed(kept.items())), owed


def _resource_of(given: DeliveriesFile, scenario: Scenario) -> str:
    uses = [(name, resource.deliveries) for name, resource in scenario.resources.items()]
    uses += [use for region in scenario.regions for use in region.deliveries.items()]
    return next(name for name, source in uses if source is given)
