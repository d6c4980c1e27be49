"""When the incidents of a template arise: a Poisson process whose rate changes over time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from coordinator.arrays import Floats
from coordinator.errors import InputError, at
from sites.calendar import NO_STEP_LENGTH, duration, in_words
from sites.files.dated.inline import by_position, keyed_by_text
from sites.files.dated.reader import read_dated
from sites.files.dated.sources import DatedFile, names_a_table
from sites.keys import fold, uniform
from sites.limits import MAX_INCIDENTS, MAX_UNITS
from sites.settings import NonNegative, Positive, Settings, SiteContext


def _form(given: Any) -> str:
    return "named" if names_a_table(given) else "keyed" if isinstance(given, Mapping) else "number"


def _as_text(given: Any) -> Any:
    return in_words(duration(given)) if isinstance(given, timedelta | np.timedelta64) else given


def _is_a_length(text: str) -> str:
    if not duration(text):
        raise ValueError("it takes no time. Give a length above zero")
    return text


_Amount = Annotated[NonNegative, Field(le=1e30)]
_Rate = Annotated[
    Annotated[_Amount, Tag("number")]
    | Annotated[dict[str, _Amount], BeforeValidator(keyed_by_text), Tag("keyed")]
    | Annotated[DatedFile, Tag("named")],
    Discriminator(_form),
]
_Length = Annotated[
    Annotated[Annotated[Positive, Field(ge=1e-9, le=1e12)], Tag("steps")]
    | Annotated[str, AfterValidator(_is_a_length), Tag("text")],
    Discriminator(lambda given: "text" if isinstance(given, str) else "steps"),
    BeforeValidator(_as_text),
]


class Arises(Settings):
    """How often incidents like this site arise, and how long they last."""

    rate: _Rate
    """The mean number of new incidents in each step. Give a number, a table by the step or date
    from which each rate holds, or a file of such rows. Before the first entry the rate is 0.
    """
    per: _Length = 1
    """The time that `rate` is for, as steps or as a duration such as `"1 week"`."""
    times: _Amount = 1.0
    """Multiplies the rate throughout. Draw it to make some seasons busier than others."""
    lasts: _Length | None = None
    """How long an incident stays open, as steps or as a duration. It is rounded to the nearest
    step, and is at least one. Default: until the site's `end`, or that of the run.
    """
    clock: Literal["run", "incident"] = "run"
    """Whether steps in the `model`, such as those of its weather or demand, count from the start of
    the `"run"` or of the `"incident"`. With `"incident"`, the model has no `start_date`.
    """
    most: Annotated[int, Field(strict=True, ge=1)] | None = None
    """The most incidents in a run. Any later ones do not arise. Default: no limit."""


def rates_of(arises: Arises, context: SiteContext) -> Floats:
    """The mean number of incidents in each step of the run. Shape (steps,)."""
    with at("key `arises.rate`"):
        levels = {-math.inf: 0.0} | dict(sorted(_levels(arises, context).items()))
    steps = np.arange(context.steps)
    in_force = np.searchsorted([*levels], steps + 1e-9) - 1
    with at("key `arises.per`"):
        scale = arises.times / _in_steps(arises.per, context)
    is_open = (steps >= context.start) & (steps < (context.end or np.inf))
    rates = np.array([*levels.values()])[in_force] * scale * is_open
    if min(rates.sum(), arises.most or np.inf) > MAX_INCIDENTS:
        raise InputError(
            f"key `arises`: a run can expect {rates.sum():,.0f} incidents, and {MAX_INCIDENTS:,} "
            'is the most. Lower `rate`, say what time it is for, as in per = "1 week", or give '
            "its draws a `high`."
        )
    return np.asarray(rates)


def arrivals(rates: Floats, key: int) -> Iterator[tuple[int, int]]:
    """The step of each incident, and its number from 1 within that step.

    Each step has its own Poisson process of rate 1, whose points below the step's rate are the
    incidents. So a higher rate keeps every incident of a lower one, and no step affects another.
    """
    for step in np.flatnonzero(rates).tolist():
        step_key, number, reached = fold(key, step), 0, 0.0
        while (reached := reached - math.log1p(-uniform(step_key, number))) < rates[step]:
            number += 1
            yield step, number


def end_of(arises: Arises, start: int, context: SiteContext) -> int | None:
    """The step just before which an incident closes, if it does."""
    if arises.lasts is None:
        return context.end
    with at("key `arises.lasts`"):
        end = start + max(math.floor(_in_steps(arises.lasts, context) + 0.5), 1)
    return min(end, context.end or end)


def on_its_clock(arises: Arises | None, context: SiteContext) -> SiteContext:
    """An incident's context as its model is to see it."""
    if arises is None or arises.clock == "run":
        return context
    end, steps = context.end and context.end - context.start, context.steps - context.start
    return replace(context, start=0, end=end, steps=max(steps, 1), calendar=None)


def _levels(arises: Arises, context: SiteContext) -> dict[float, float]:
    if isinstance(arises.rate, Mapping):
        return by_position(arises.rate, context.calendar)
    if not isinstance(arises.rate, DatedFile):
        return {0: arises.rate}
    rows = read_dated(arises.rate, context.calendar, site=context.site)
    return rows.levels(MAX_UNITS, "be a rate of incidents. Give a number")


def _in_steps(length: float | str, context: SiteContext) -> float:
    if not isinstance(length, str):
        return length
    if context.step_length is None:
        raise InputError(f'"{length}" {NO_STEP_LENGTH}')
    return duration(length) / context.step_length
