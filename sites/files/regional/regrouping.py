"""Figures in one set of age bands, restated in another.

Both sets are cut at each other's edges, and every piece is weighted by its people. Where these are
known only for a wider band, they are spread evenly over its years. An open band is even up to 65,
and from there thins out steadily to nobody at 100.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.ages import Band, warn_of_codes
from sites.files.regional.bands import bands_of, label_of
from sites.files.tables.shared import Spellings
from sites.files.tables.text import quoted

_THINNING, _LAST = 65, 100  # years

Labels = tuple[str, ...]


class Census(NamedTuple):
    """People by group."""

    groups: Labels
    people: Floats


class Regrouping(NamedTuple):
    """How a table's bands lie among a model's groups. Both arrays have shape (groups, bands)."""

    of_group: Floats  # the share of each group's people that is in each band
    of_band: Floats  # the share of each band's people that is in each group
    gaps: Labels  # the ages or groups that the table has nothing for

    def counts(self, values: Floats) -> Floats:
        """Each band's count is shared among its people. A gap has none."""
        return np.asarray(self.of_band @ values)

    def rates(self, values: Floats) -> Floats:
        """The mean over each group's people."""
        return np.asarray(self.of_group @ values)

    def contacts(self, matrix: Floats) -> Floats:
        """The mean over those who make the contacts, and the sum over those whom they meet."""
        return np.asarray(self.of_group @ matrix @ self.of_band.T)

    def without_gaps(self) -> "Regrouping":
        if self.gaps:
            raise InputError(
                f"there is nothing for {quoted(self.gaps)}. Give a value for every group"
                + (', or leave the oldest band open, as in "75+".' if "+" in self.gaps[-1] else ".")
            )
        return self


def regrouping(
    labels: Labels,
    groups: Labels,
    census: Census | None,
    *,
    may_drop: bool = False,
    name: str = "a table by group",
) -> Regrouping:
    """From figures under these labels to the groups.

    Args:
        labels: Age bands, or the groups' own names in any order.
        groups: The model's groups.
        census: The people that bands are weighted by. Without it, years of age are.
        may_drop: Whether labels that are no bands, and no groups either, are left out.
        name: What messages call the table.
    """
    known = Spellings(groups)
    same = [label if label in groups else None for label in labels]
    bands, targets = (None, None) if all(same) else (bands_of(labels), bands_of(groups))
    if bands and targets:
        if sorted(bands) != sorted(targets):
            warn_of_codes(labels, name)
            warn_of_codes(groups, "`population`")
        overlaps = _by_age(bands, targets, census)
        if not overlaps.of_group.any():
            raise InputError(f"none of {quoted(labels)} is within the groups {quoted(groups)}.")
        return overlaps
    same = [known.find(label) for label in labels]
    if None in same and not may_drop:
        odd = [label for label, group in zip(labels, same, strict=True) if group is None]
        odd = [label for label in odd if not bands_of((label,))] or odd
        raise InputError(
            f'"{odd[0]}" is not a group of `population`. {suggest(odd[0], groups)} Other groups '
            'are regrouped only if all on both sides are age bands, such as "20-29" and "80+".'
        )
    for group in (group for group in groups if same.count(group) > 1):
        raise InputError(f'the group "{group}" is there twice. Remove one.')
    matches = np.array([[group == name for name in same] for group in groups], float)
    return Regrouping(matches, matches, tuple(group for group in groups if group not in same))


def _by_age(bands: tuple[Band, ...], groups: tuple[Band, ...], census: Census | None) -> Regrouping:
    counted = (census and bands_of(census.groups)) or ()
    pieces, (in_band, in_group, in_census), years = _pieces(bands, groups, counted)
    people = np.full(len(pieces), np.nan)
    if census and counted:
        people = np.where(in_census.any(axis=0), census.people @ years[2], np.nan)
    of_group = _shares(in_group, people, years[1]) @ in_band.T
    of_band = in_group @ _shares(in_band, people, years[0]).T
    lacking = in_group.any(axis=0) & ~in_band.any(axis=0)
    gaps: list[Band] = []
    for piece in (pieces[number] for number in np.flatnonzero(lacking)):
        start = gaps.pop().start if gaps and gaps[-1].end == piece.start else piece.start
        gaps.append(Band(start, piece.end))
    return Regrouping(of_group, of_band, tuple(map(label_of, gaps)))


def _shares(inside: Floats, people: Floats, years: Floats) -> Floats:
    """Of each band's people, the share in each piece. It goes by years where they are not known."""
    held = np.where(inside > 0, people, 0)
    totals = held.sum(axis=1, keepdims=True)
    return np.where(totals > 0, held / np.where(totals > 0, totals, 1), years)


@lru_cache(maxsize=64)
def _pieces(*sets: Sequence[Band]) -> tuple[list[Band], list[Floats], list[Floats]]:
    """The pieces. For each set, whether each band has each piece, and what share of its years."""
    edges = np.unique([edge for bands in sets for band in bands for edge in band])
    starts, ends = edges[:-1], edges[1:]
    last = max(_LAST, starts[-1] + 5)
    below = np.minimum(edges, last)
    thinned = np.diff(below - (below - _THINNING).clip(0) ** 2 / (2 * (last - _THINNING)))
    inside, years = [], []
    for bands in sets:
        low, high = np.reshape(bands, (-1, 2)).T[:, :, None]
        has = (low <= starts) & (ends <= high)
        extent = np.where(has, np.where(high == math.inf, thinned, ends - starts), 0)
        inside.append(has.astype(float))
        years.append(extent / extent.sum(axis=1, keepdims=True))
    return list(map(Band, starts.tolist(), ends.tolist())), inside, years
