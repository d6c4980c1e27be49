"""The tables with the key `draw`. Each turns a quantile from 0 to 1 into a value."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, StrictBool, model_validator
from scipy import special

from coordinator.arrays import Floats
from coordinator.errors import suggest
from sites.calendar import duration
from sites.files.maps.sources import Layer
from sites.files.tables.sources import Identifier
from sites.limits import MAX_CELLS
from sites.settings import Count, NonNegative, Number, Positive, Settings

EDGE = 1e-9
"""No quantile is nearer than this to 0 or 1, so every distribution has ends that can be checked."""

_MEASURED = ("low", "mode", "high", "mean", "sd", "median")  # in the unit of the value


class Draw(Settings):
    """The keys that every draw has."""

    draw: str
    """`"uniform"`, `"triangular"`, `"pert"`, `"normal"`, `"lognormal"`, `"poisson"`, `"choice"` or
    `"place"`.
    """
    shared: Identifier | None = None
    """A name that links draws. All draws with the same name are high or low together in a run.
    Default: it is independent of all others.
    """
    reverse: StrictBool = False
    """Whether it is low when the others of its `shared` name are high."""

    def probes(self) -> list[float]:
        """The quantiles at which to try it before any run."""
        return [EDGE, 1 - EDGE]


class Numeric(Draw):
    """A draw of a number."""

    whole: StrictBool = False
    """Whether the number is rounded to a whole one, as a count must be. A uniform draw then gives
    each whole number from `low` to `high` the same chance.
    """

    _unit: str = PrivateAttr("")

    @model_validator(mode="wrap")
    @classmethod
    def _read_units(cls, given: Any, check: Any) -> Any:
        """Its numbers may all be percentages, or all be lengths of time."""
        texts = {key: given[key] for key in _MEASURED if isinstance(given.get(key), str)}
        if texts and any(given.get(key, 0) != 0 for key in _MEASURED if key not in texts):
            raise ValueError("some of its numbers have a unit and some have none. Write all alike")
        numbers, unit = _in_one_unit(texts)
        checked = check({**given, **numbers})
        checked._unit = unit
        return checked

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        low, high = self._limits()
        if low > high:
            raise ValueError("`low` is above `high`. Swap them")
        if self.whole and np.ceil(low) > high:
            raise ValueError("there is no whole number from `low` to `high`. Widen the range")
        return self

    def number(self, quantile: float) -> float:
        """The value at this quantile, within `low` and `high`, and rounded if it is `whole`."""
        low, high = self._limits()
        number = self._inverse(quantile)
        if not math.isfinite(number):
            raise ValueError("it can draw a number that is too large to hold. Narrow it")
        if self.whole:
            return int(min(max(math.floor(number + 0.5), np.ceil(low)), np.floor(high)))
        return float(min(max(number, low), high))

    def written(self, number: float) -> float | str:
        """The number as its key takes it."""
        if not self._unit:
            return number
        return np.format_float_positional(number, trim="-") + self._unit

    def _limits(self) -> tuple[float, float]:
        low, high = getattr(self, "low", None), getattr(self, "high", None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _inverse(self, quantile: float) -> float:
        raise NotImplementedError


class Uniform(Numeric):
    """Every value in a range is as likely as any other."""

    low: Number
    """The least value."""
    high: Number
    """The greatest value."""

    def _inverse(self, quantile: float) -> float:
        low, high = self.low, self.high
        if self.whole:
            low, high = math.ceil(low) - 0.5, math.floor(high) + 0.5
        return low + quantile * (high - low)


class Triangular(Uniform):
    """From a least, a most likely and a greatest value."""

    mode: Number
    """For `"triangular"` and `"pert"`, the most likely value."""

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        if not self.low <= self.mode <= self.high:
            raise ValueError("`mode` is not between `low` and `high`. Move it there")
        return self

    def _inverse(self, quantile: float) -> float:
        width = self.high - self.low
        peak = (self.mode - self.low) / width if width else 0.5
        return self.low + width * self._share(quantile, peak)

    def _share(self, quantile: float, peak: float) -> float:
        if quantile < peak:
            return math.sqrt(quantile * peak)
        return 1 - math.sqrt((1 - quantile) * (1 - peak))


class Pert(Triangular):
    """A beta distribution with the mean (low + 4·mode + high) / 6."""

    def _share(self, quantile: float, peak: float) -> float:
        return float(special.betaincinv(1 + 4 * peak, 5 - 4 * peak, quantile))


class Normal(Numeric):
    """The bell curve, which may be cut off at either end."""

    mean: Number
    """The mean, before anything is cut off."""
    sd: Positive
    """The standard deviation, before anything is cut off."""
    low: Number | None = None
    """No value is below this. Default: six standard deviations below the mean."""
    high: Number | None = None
    """No value is above this. Default: six standard deviations above the mean."""

    def _inverse(self, quantile: float) -> float:
        return _cut_normal(quantile, self.mean, self.sd, *self._limits())


class Lognormal(Numeric):
    """A positive value with a long upper tail, such as the size of a fire."""

    median: Positive | None = None
    """The value that half the draws are below. It goes with `sigma`."""
    sigma: Positive | None = None
    """The standard deviation of the value's natural logarithm. With 1, one draw in twenty is over
    5.2 times the median.
    """
    mean: Positive | None = None
    """In place of those two, the mean of the value itself."""
    sd: Positive | None = None
    """The standard deviation of the value itself. It goes with `mean`."""
    low: NonNegative | None = None
    """No value is below this. Default: six times `sigma` below, in logarithms."""
    high: Positive | None = None
    """No value is above this. Default: six times `sigma` above."""

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        given = {key for key in ("median", "sigma", "mean", "sd") if getattr(self, key)}
        if given not in ({"median", "sigma"}, {"mean", "sd"}):
            raise ValueError("give either `median` and `sigma`, or `mean` and `sd`")
        return self

    def _inverse(self, quantile: float) -> float:
        if self.median and self.sigma:
            centre, sigma = math.log(self.median), self.sigma
        else:
            assert self.mean
            assert self.sd
            sigma = math.sqrt(2 * math.log(math.hypot(1, self.sd / self.mean)))
            centre = math.log(self.mean) - sigma**2 / 2
        low, high = (math.log(end) if end > 0 else -math.inf for end in self._limits())
        with np.errstate(over="ignore"):
            return float(np.exp(_cut_normal(quantile, centre, sigma, low, high)))


class Poisson(Numeric):
    """A count of independent events."""

    mean: Annotated[NonNegative, Field(le=1e9)]
    """The mean count, before anything is cut off."""
    low: Count | None = None
    """No count is below this. Default: 0."""
    high: Count | None = None
    """No count is above this. Default: the count that only one draw in 10⁹ would exceed."""

    def number(self, quantile: float) -> float:
        return int(super().number(quantile))

    def _inverse(self, quantile: float) -> float:
        below = special.pdtr(self.low - 1, self.mean) if self.low else 0
        within = 1 if self.high is None else special.pdtr(self.high, self.mean)
        quantile = min(_among(quantile, below, within), 1 - 1e-15)
        if not self.mean:
            return 0
        count = max(math.ceil(float(special.pdtrik(quantile, self.mean))), 0)
        return count - int(count > 0 and special.pdtr(count - 1, self.mean) >= quantile)


class Choice(Draw):
    """One of several values."""

    values: Annotated[list[Any], Field(min_length=1, max_length=10_000)]
    """The values to choose from: numbers, words, files, lists or tables. List them from the mildest
    to the most severe, because `shared` and the sensitivity table use that order.
    """
    weights: list[Annotated[Positive, Field(le=1e30)]] | None = None
    """The relative chance of each value. Default: all the same."""

    @model_validator(mode="after")
    def _has_a_weight_for_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError(
                f"it has {len(self.values)} `values` and {len(self.weights)} `weights`. Give one "
                "weight for each value"
            )
        return self

    def index(self, quantile: float) -> int:
        return int(self._ends()[:-1].searchsorted(quantile, side="right"))

    def probes(self) -> list[float]:
        """The middle quantile of each value."""
        ends = self._ends()
        return list((ends - np.diff(ends, prepend=0) / 2).tolist())

    def _ends(self) -> Floats:
        totals = np.cumsum(self.weights or [1] * len(self.values))
        return np.asarray(totals / totals[-1])


class Place(Draw):
    """A place on the model's map, on ground that can burn."""

    likelihood: Layer | None = None
    """A [map](maps.md) or a table of points. Each cell's chance is in proportion to its value
    there. Default: every cell that can burn is as likely as any other.
    """
    cells: Annotated[int, Field(strict=True, ge=1, le=MAX_CELLS)] = 1
    """How many cells are given: the drawn cell, and the nearest others that can burn."""

    def probes(self) -> list[float]:
        return [0.5]


DRAWS: dict[str, type[Draw]] = {
    kind.__name__.lower(): kind
    for kind in (Uniform, Triangular, Pert, Normal, Lognormal, Poisson, Choice, Place)
}


def is_draw(node: Any) -> bool:
    """Whether this is a table with a `draw` that holds text. A node may be named "draw" too."""
    return isinstance(node, Mapping) and isinstance(node.get("draw"), str)


def draw_of(table: Mapping[str, Any]) -> Draw:
    name = table["draw"]
    if name not in DRAWS:
        raise ValueError(f'"{name}" is not a way to draw. {suggest(name, DRAWS)}')
    return DRAWS[name].model_validate(table)


def _in_one_unit(texts: Mapping[str, str]) -> tuple[dict[str, float], str]:
    if not texts:
        return {}, ""
    try:
        if all(text.rstrip().endswith("%") for text in texts.values()):
            return {key: float(text.rstrip()[:-1]) for key, text in texts.items()}, "%"
        lengths = {key: duration(text) for key, text in texts.items()}
    except ValueError:
        raise ValueError(
            f"{', '.join(map(repr, texts.values()))} cannot be used. Give numbers, percentages "
            'such as "0.5%", or lengths of time such as "3 days"'
        ) from None
    unit = "days" if max(lengths.values()) >= timedelta(days=2) else "hours"
    return {key: length / timedelta(**{unit: 1}) for key, length in lengths.items()}, f" {unit}"


def _cut_normal(quantile: float, mean: float, sd: float, low: float, high: float) -> float:
    if low > mean:  # chances near 1 would lose their digits
        return -_cut_normal(1 - quantile, -mean, sd, -high, -low)
    below, within = special.ndtr([(low - mean) / sd, (high - mean) / sd]).tolist()
    return mean + sd * float(special.ndtri(_among(quantile, below, within)))


def _among(quantile: float, below: float, within: float) -> float:
    """The quantile of a whole distribution, from that of its part between these two."""
    if within < EDGE or below > 1 - EDGE:
        raise ValueError("`low` and `high` cut off all its values. Widen them")
    return float(below + quantile * (within - below))
