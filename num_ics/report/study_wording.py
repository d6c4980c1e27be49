"""A study's cases, intervals and targets as they are put in a sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from num_ics.report.units import Currency
from num_ics.report.wording import number
from num_ics.results.cases import beside, scale_column
from num_ics.results.study import Study

Row = Mapping[Any, Any]
_MANY_RUNS = 10_000


def interval(row: Row, stem: str, sign: int = 1) -> str:
    """Such as "95% interval 3 to 8", from the row's columns `STEM_low` and `STEM_high`."""
    low, high = sorted([sign * row[f"{stem}_low"], sign * row[f"{stem}_high"]])
    if np.isnan(low):
        return "one run gives no interval" if row.get("runs") == 1 else "with no interval"
    return "exactly" if low == high else f"95% interval {number(low)} to {number(high)}"


def most_runs(study: Study) -> int:
    """The most runs that are worth naming. A larger estimate is mostly noise, and out of reach."""
    return max(_MANY_RUNS, 10 * int(study.summary["runs"].iloc[0]))


def needed_runs(study: Study, runs: float, roughly: str = "") -> str:
    """Such as "1,200" after the word `roughly`, or "over 10,000" for a figure out of reach."""
    most = most_runs(study)
    return f"over {most:,}" if runs > most else f"{roughly} {runs:,.0f}".lstrip()


def amount(value: float) -> str:
    """A supply, with the digits that tell a search's levels apart."""
    return number(value) if not 1 <= value < 999.5 else f"{value:.4g}"


def level(supply: float, scale: float | None = None, unit: str = "") -> str:
    """Such as "12", "12 crews" or, for a multiple, "12 crews (1.5x)"."""
    return f"{amount(supply)} {unit}".rstrip() + ("" if scale is None else f" ({scale:g}x)")


def where(study: Study, row: Row, *without: str) -> str:
    """The row's values of the factors that vary, such as " at supply 4"."""
    supplies, parts = study.supplies.values(), []
    for factor in beside(study.factors, "allocator", *without):
        if factor in map(scale_column, supplies) or study.summary[factor].nunique() < 2:
            continue
        value = row[factor]
        if factor in supplies:
            value = level(value, row.get(scale_column(factor)))
        shown = number(value) if isinstance(value, float) else value
        parts.append(f"{factor.removeprefix('supply.')} {shown}")
    return f" at {', '.join(parts)}" if parts else ""


def goal(study: Study) -> str:
    """The study's target, as it follows "keep"."""
    target, currency = study.record["target"], Currency.of(study)
    limit = f"{currency.noun} within {currency.figure(target['loss'])}"
    if target["share"] is None:
        return f"the mean {limit}"
    return f"the {limit} in {100 * target['share']:g}% of runs"


def lead(study: Study) -> str:
    """The allocator that the others are compared with."""
    present = set(study.summary["allocator"])
    names = [case["allocator"] for case in study.record["design"]["cases"]]
    return str(next(name for name in ["market", *names] if name in present))


def is_exact(study: Study) -> bool:
    """Whether nothing in any run was left to chance."""
    return not study.summary["missed_chance"].any()
