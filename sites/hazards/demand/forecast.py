"""From a forecast as it was given to the amount that is wanted in each step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.dated.inline import by_position
from sites.files.dated.reader import read_dated
from sites.files.dated.sources import DatedFile
from sites.hazards.demand.settings import Demand
from sites.settings import SiteContext, at_model_key
from sites.warnings import warn

_GAP = 1.5  # times the usual spacing of rows, which leaves room for months and for summer time


class _Rows(NamedTuple):
    name: str  # for messages
    begins: Floats  # in steps from step 0, rising
    amounts: Floats  # NaN where a cell is empty
    spacing: float  # how many steps a row usually lasts; infinite if each holds until the next


def by_step(model: Demand, context: SiteContext) -> Floats:
    """The demand in each step from the site's start to the last that it can look ahead to."""
    rows = _rows(model, context)
    closes = min(context.end or np.inf, context.steps)
    last = int(min(context.end or np.inf, context.steps + context.horizon))
    edges, amounts = _pieces(rows)
    if model.beyond is None:
        _check_ends(rows.name, edges, closes, context)

    missing = np.isnan(amounts)
    matters = missing & (edges[1:] > context.start) & (edges[:-1] < closes)
    if matters.any() and model.gaps is None:
        count = int(matters.sum())
        warn(
            f"{rows.name} has {count} gap{'s' * (count > 1)}, the first at "
            f"{_when(edges[:-1][matters][0], context)}. The amount before a gap is held through "
            'it. Add gaps = "hold" to the model to confirm that, or gaps = "zero".'
        )
    held = amounts[np.maximum.accumulate(np.where(missing, 0, np.arange(len(amounts))))]
    amounts = np.where(missing, 0.0 if model.gaps == "zero" else held, amounts)
    if model.combine == "sum" and np.isfinite(rows.spacing):
        lasts = np.diff(edges)
        amounts = amounts / np.where(missing, rows.spacing, lasts)

    steps = np.arange(context.start, max(last, context.start + 1) + 1.0)
    return _resampled(edges, amounts, steps, model)


def _resampled(edges: Floats, amounts: Floats, steps: Floats, model: Demand) -> Floats:
    """From an amount between each two `edges` to one between each two `steps`."""
    outside = amounts[[0, -1]] * (model.beyond == "hold")
    levels = np.concatenate([outside[:1], amounts, outside[1:]])
    # Cut time at every step and every row, so that each part lies in one of both.
    cuts = np.union1d(steps, edges[(steps[0] < edges) & (edges < steps[-1])])
    parts = np.searchsorted(edges, cuts[:-1], side="right")
    firsts = np.searchsorted(cuts, steps[:-1])
    if model.combine == "max":
        return np.maximum.reduceat(levels[parts], firsts)
    weights = np.diff(cuts)
    if model.combine == "mean":  # of the part of a step that the forecast covers
        weights = weights * (((parts > 0) & (parts < len(edges))) | (model.beyond is not None))
    totals, covered = (np.add.reduceat(x, firsts) for x in (levels[parts] * weights, weights))
    return np.asarray(totals / np.where(covered > 0, covered, 1))


def _pieces(rows: _Rows) -> tuple[Floats, Floats]:
    """The edges of stretches of time, and the amount in each: NaN in a gap."""
    known = ~np.isnan(rows.amounts)
    if not known.any():
        raise InputError(f"{rows.name} has only empty amounts. Check `column`.")
    begins, amounts = rows.begins[known], rows.amounts[known]
    gaps = np.flatnonzero(np.diff(begins) > _GAP * rows.spacing)
    edges = np.insert(begins, gaps + 1, begins[gaps] + rows.spacing)
    edges = np.append(edges, begins[-1] + rows.spacing)
    return edges.round(9), np.insert(amounts, gaps + 1, np.nan)


def _check_ends(name: str, edges: Floats, closes: float, context: SiteContext) -> None:
    """Refuse a forecast that misses the site's time altogether, and warn if it misses a part."""
    if edges[0] >= closes or edges[-1] <= context.start:
        if context.start >= closes:
            return
        raise InputError(
            f"{name} begins at {_when(edges[0], context)} and has nothing for the time that the "
            f"site is open, from {_when(context.start, context)} to {_when(closes, context)}. "
            "Check the dates, and `start_date`."
        )
    remedy = 'add beyond = "zero" to the model to confirm that, or beyond = "hold"'
    if edges[0] >= context.start + 1:
        warn(
            f"{name} begins at {_when(edges[0], context)}, after the site opens, so nothing is "
            f"wanted until then. Give the site a `start`, or {remedy}."
        )
    if edges[-1] <= closes - 1:
        warn(
            f"{name} has nothing from {_when(edges[-1], context)} on, while the site is still "
            f"open, so nothing is wanted then. Give the site an `end`, or {remedy}."
        )


def _rows(model: Demand, context: SiteContext) -> _Rows:
    if isinstance(model.demand, DatedFile):
        return _from_file(model.demand, context)
    if isinstance(model.demand, Mapping):
        return _from_table(model.demand, context)
    return _Rows("`demand`", np.arange(len(model.demand), dtype=float), np.array(model.demand), 1)


def _from_table(table: Mapping[str, float], context: SiteContext) -> _Rows:
    with at_model_key("demand"):
        entries = by_position(table, context.calendar)
    begins, amounts = np.array(sorted(entries.items())).T
    # A few entries mark changes, as those of a supply do. One for nearly every step is a series.
    is_series = len(begins) > 2 and np.median(np.diff(begins)) <= 1
    return _Rows("`demand`", begins, amounts, _spacing(begins) if is_series else np.inf)


def _from_file(source: DatedFile, context: SiteContext) -> _Rows:
    site, resource = context.site, context.uses[0]
    rows = read_dated(source, context.calendar, site=site, resource=resource, blank=np.nan)
    for row in np.flatnonzero(rows.amounts < 0):
        raise rows.error(row, f"a demand of {rows.amounts[row]:g} is negative. Give 0 or more.")
    begins, which, counts = np.unique(rows.positions, return_inverse=True, return_counts=True)
    if counts.max() > np.prod([len(values) for values in source.where.values()]):
        first, second = np.flatnonzero(which == counts.argmax())[:2]
        raise rows.error(
            second,
            f"it is for the same time as line {rows.lines[first]}, and no column tells them apart "
            f'by the site\'s name, "{context.site}". Choose the rows with `where` beside `file`, '
            'as in where = { state = "Ohio" }, or remove one.',
        )
    totals = np.bincount(which, rows.amounts).astype(float)  # an empty cell makes its sum a gap
    return _Rows(rows.name, begins, totals, _spacing(begins))


def _spacing(begins: Floats) -> float:
    """The usual distance between rows. A lone row lasts a step."""
    distances = np.sort(np.diff(begins))
    return float(distances[(len(distances) - 1) // 2]) if len(distances) else 1.0


def _when(position: float, context: SiteContext) -> str:
    step = int(np.ceil(position))
    return context.calendar.label(step) if context.calendar else f"step {step}"
