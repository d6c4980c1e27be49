"""The scenario keys of a `demand` site."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from sites.files.dated.inline import keyed_by_text
from sites.files.dated.sources import DatedFile, names_a_table
from sites.limits import MAX_STEPS, MAX_UNITS
from sites.settings import ModelSettings, NonNegative, native

_Amount = Annotated[NonNegative, Field(le=MAX_UNITS)]


def _form(given: Any) -> str | None:
    if names_a_table(given):
        return "named"
    if isinstance(given, Mapping):
        return "keyed"
    is_array = isinstance(given, np.ndarray) and given.ndim > 0
    return "listed" if is_array or isinstance(given, list | tuple | range) else None


_Forecast = Annotated[
    Annotated[
        list[_Amount],
        Field(min_length=1, max_length=MAX_STEPS),
        BeforeValidator(lambda amounts: list(map(native, amounts))),
        Tag("listed"),
    ]
    | Annotated[
        dict[str, _Amount], Field(min_length=1), BeforeValidator(keyed_by_text), Tag("keyed")
    ]
    | Annotated[DatedFile, Tag("named")],
    Discriminator(
        _form,
        custom_error_type="forecast",
        custom_error_message="Give a list with an amount for each step, a table such as "
        "{ 0 = 5, 10 = 8 }, or a file",
    ),
]


class Demand(ModelSettings):
    """A forecast of the units that are wanted. A step's loss is the demand that was not met."""

    kind: Literal["demand"] = "demand"
    """Chooses this model."""
    demand: _Forecast
    """The units that are needed over time: a list, a table by step or date, a file, a Series or a
    DataFrame. See [the forms of a forecast](#the-forms-of-a-forecast).
    """
    combine: Literal["mean", "max", "sum"] = "mean"
    """What to do if the forecast's rows and the run's steps differ in length. `"mean"` and `"max"`
    suit units that stay in use, such as beds. `"sum"` suits units that are used up.
    """
    gaps: Literal["hold", "zero"] | None = None
    """The demand where rows are missing: `"hold"` repeats the amount before them, or `"zero"`.
    Default: held, with a warning.
    """
    beyond: Literal["hold", "zero"] | None = None
    """The demand before the forecast begins and after it ends: `"hold"` repeats its nearest amount,
    or `"zero"`. Default: zero, with a warning if the site is open then.
    """
