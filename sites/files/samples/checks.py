"""Rows of a samples table that are not what they seem: totals, and two places of one name."""

import re
from itertools import groupby

import numpy as np
import pandas as pd

from coordinator.arrays import Bools, Floats, Ints
from sites.files.tables.notes import TOTAL_WORDS, is_total
from sites.files.tables.text import quoted
from sites.warnings import warn

_HAS_TOTAL = re.compile(rf"(?<![^\W_])(?:{TOTAL_WORDS})(?![^\W_])", re.IGNORECASE)
_ROUNDING = 0.01  # relative, by which a printed total may miss the sum of its printed parts
_SCATTER = 0.2  # the standard error of a mean of repeats, as a share of the site's largest mean
_SIGMAS = 4  # or as a multiple of what their `stderr` implies


def totals(samples: pd.DataFrame, name: str, site: str | None) -> Bools:
    """Which rows are totals of the others. Warns of those, and of any that only may be.

    A site is a total if its name says so and each of its numbers is a sum or a mean of other
    rows. `site` is the one site that is wanted, if there is one; it is never a total.
    """
    sites, values = samples["site"], samples["utility"].to_numpy()
    numbers, labels = pd.factorize(sites)
    bundles = np.asarray(samples.groupby(_resources(samples)).ngroup(), np.int64)
    named = [label for label in labels.tolist() if _HAS_TOTAL.search(label)]

    def summing(labels: list[str]) -> list[str]:
        real = {*sites.to_numpy()[~_adds_up(values, bundles, sites.isin(labels).to_numpy())]}
        return [label for label in labels if label not in real]

    found = summing(named) if named else []
    for label in filter(is_total, named):  # its parts may include a real site such as All Saints
        if label not in found and label in summing([*found, label]):
            found.append(label)
    if site is None:
        if found:
            warn(
                f"{name}: the rows of {quoted(found, 5)} sum up other rows, and are left out. "
                "Remove them; or, if that is a site, give it another name."
            )
        rest = ~labels.isin(named)[numbers]
        doubtful = [label for label in named if is_total(label) and label not in found]
        sums = _sums_of_all(numbers[rest], values[rest], bundles[rest])
        if doubtful := doubtful + sorted(labels[sums]):
            warn(
                f"{name}: the rows of {quoted(doubtful, 5)} may be totals of other rows, but are "
                "read as samples and may get a share. If they are totals, remove them."
            )
    return np.asarray(labels.isin({*found} - {site})[numbers])


def warn_of_namesakes(samples: pd.DataFrame, name: str) -> None:
    """Warn where rows that repeat an amount are too far apart to be runs of one model."""
    keys = ["site", *_resources(samples)]
    if not samples.duplicated(keys).any():
        return
    groups = samples.assign(stderr=samples["stderr"] ** 2).groupby(keys, sort=False)
    rows = groups["utility"].agg(["mean", "sem", "size", "min", "max"])
    stated = np.sqrt(groups["stderr"].sum()) / rows["size"]
    scale = rows["mean"].abs().groupby(level=0).transform("max")
    limit = np.where(stated > 0, np.maximum(_SIGMAS * stated, _ROUNDING * scale), _SCATTER * scale)
    apart = rows[rows["sem"] > limit]
    if len(apart):
        sites = apart.index.unique(0).tolist()
        low, high = apart[["min", "max"]].iloc[0]
        warn(
            '%s: "%s" has very different outcomes at the same amount (%.6g and %.6g)%s. Such rows '
            "are averaged. If they are different places, give each its own name; if they are "
            "repeated runs, give each row a `stderr` that allows for the difference.",
            *(name, sites[0], *((-low, abs(high)) if high <= 0 else (high, low))),
            f", and so it is for {quoted(sites[1:], 5)}" * (len(sites) > 1),
        )


def _adds_up(values: Floats, bundles: Ints, is_named: Bools) -> Bools:
    """Which named rows sum up all the others, or the block just above or below them."""
    runs = [np.array([*run]) for _, run in groupby(range(len(values)), is_named.__getitem__)]
    overall = _summaries(values[~is_named], bundles[~is_named])
    found = np.zeros(len(values), bool)
    for at, run in enumerate(runs):
        if is_named[run[0]]:
            blocks = runs[max(at - 1, 0) : at] + runs[at + 1 : at + 2]
            near = [_summaries(values[block], bundles[block]) for block in blocks]
            for row in run:
                # The amounts of a total may be summed too, and then match no other row.
                known = [total for total, _ in overall.values()]
                for part in (overall, *near):
                    keys = (bundles[row], -1) if bundles[row] in overall else part
                    known += [value for key in keys for value in part.get(key, ())]
                found[row] = np.isclose(values[row], known, rtol=_ROUNDING, atol=0).any()
    return found


def _summaries(values: Floats, bundles: Ints) -> dict[int, tuple[float, float]]:
    """The sum and the mean of the rows at each bundle, and under -1 those of all rows."""
    if not len(values):
        return {}
    distinct, group, counts = np.unique(bundles, return_inverse=True, return_counts=True)
    sums = np.bincount(group, values)
    by_bundle = dict(zip(distinct.tolist(), zip(sums, sums / counts, strict=True), strict=True))
    return by_bundle | {-1: (values.sum(), values.mean())}


def _sums_of_all(sites: Ints, values: Floats, bundles: Ints) -> Ints:
    """The sites that equal the sum of the others at every amount, as "Statewide" would."""
    sums, counts = np.bincount(bundles, values)[bundles], np.bincount(bundles)[bundles]
    is_sum = np.isclose(2 * values, sums, rtol=1e-6, atol=0) & (counts > 2)
    rows = np.bincount(sites)
    return np.flatnonzero((np.bincount(sites, is_sum) == rows) & (rows > 1))


def _resources(samples: pd.DataFrame) -> list[str]:
    return samples.columns.drop(["site", "utility", "stderr"]).tolist()
