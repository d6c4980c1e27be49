"""The settlement as a linear program, in which a site may take any mixture of its points."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Bools, Floats, Ints
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex
from coordinator.offers import Curve, Limits, Offer
from coordinator.tiers import Tier

_MOST_COUNTS = 64  # of the choices that like sites share, the commonest are counted

Branch = dict[int, tuple[float, float]]
"""The lower and upper bound of each column that a branch of the search has narrowed."""


class SiteColumns(NamedTuple):
    """One site's part of the program. It must end up within one piece of its points."""

    offer: Offer  # without what is out of its reach, and with each bend in both of its pieces
    piece: Ints  # (its points,), a single bundle, or a concave stretch of a curve
    weights: Ints  # (its points,), columns
    award: Ints  # (its resources,), columns


class Relaxation:
    """A multiple-choice knapsack with a row for each tier and resource, its choices divisible.

    Sites that are alike can pass a fraction among themselves for a long time. So the program also
    has `counts`, columns that say how many sites make the same choice, and that must be whole.

    Args:
        offers: The sites.
        top: The supplies and caps, over the sites' places in `offers`.
        whole: Which resources come in whole units. Shape (resources,).
    """

    def __init__(self, offers: list[Offer], top: Tier, whole: Bools) -> None:
        program, reach = ProgramBuilder(), top.reach()
        self.sites: list[SiteColumns] = []
        self._awards = np.full((len(offers), len(whole)), -1)  # columns; −1 for what is not used
        for site, offer in enumerate(offers):
            offer, piece = _in_pieces(_reachable(offer, reach[site], whole))
            weights, award = mixtures.add_mixture(program, offer.final, offer.limits)
            self.sites.append(SiteColumns(offer, piece, weights, award))
            self._awards[site, offer.resources] = award
        self._add_tier(program, top, np.zeros(len(whole)))
        self.counts = self._add_counts(program)
        self._top, self._program = top, program.build()
        self._solver = Simplex(self._program)
        self._base = sum(own.offer.final.utility[0] for own in self.sites)

    def solve(self, branch: Branch) -> tuple[Floats, float] | None:
        """The columns' best values and a bound on any award's utility, if the branch has any."""
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        if branch:
            lower[list(branch)], upper[list(branch)] = np.transpose(list(branch.values()))
        if (lower > upper).any() or not self._top.provides(self.awards(lower)):
            return None
        solution = self._solver.solve_within(lower, upper)
        return solution and (solution.x, self._base + solution.bound)

    def narrowed(
        self, branch: Branch, columns: Ints, low: Floats | float, high: Floats | float
    ) -> Branch:
        """The part of a branch in which these columns are also within these bounds."""
        part = dict(branch)
        for column, least, most in zip(*np.broadcast_arrays(columns, low, high), strict=True):
            start = self._program.lower[column], self._program.upper[column]
            lower, upper = branch.get(column, start)
            part[int(column)] = max(lower, least), min(upper, most)
        return part

    def awards(self, x: Floats) -> Floats:
        """What each site is charged for in a solution. Shape (sites, resources)."""
        return np.where(self._awards < 0, 0, x[self._awards])

    def _add_tier(self, program: ProgramBuilder, tier: Tier, above: Floats) -> Ints:
        """Keep what the tier hands out within its supply and its imports, which are returned."""
        rows, most = program.rows(tier.supply), np.minimum(tier.cap, above)
        program.put(rows, imports := program.columns(0, 0, most), -1)
        awards = self._awards[list(tier.sites)]
        program.put(rows[np.nonzero(awards >= 0)[1]], awards[awards >= 0], 1)
        for region in tier.regions:
            program.put(rows, self._add_tier(program, region, tier.supply + most), 1)
        return imports

    def _add_counts(self, program: ProgramBuilder) -> Ints:
        alike = defaultdict(list)
        for own in self.sites:
            for name, points in _options(own):
                alike[name].append(own.weights[points])
        groups = sorted((g for g in alike.values() if len(g) > 2), key=len, reverse=True)
        groups = groups[:_MOST_COUNTS]
        counts = program.columns(0, 0, [len(group) for group in groups])
        program.put(rows := program.rows(np.zeros(len(groups)), equal=True), counts, -1)
        for row, group in zip(rows, groups, strict=True):
            program.put(row, np.concatenate(group), 1)
        return counts


def _options(own: SiteColumns) -> Iterator[tuple[Hashable, Bools]]:
    """Sets of pieces that the site may take, each under a name that like sites give it too."""
    offer, piece = own.offer, own.piece
    if offer.discrete:
        for column, r in enumerate(offer.resources):
            axis = offer.final.amounts[:, column]
            yield from (((r, amount), axis >= amount) for amount in np.unique(axis)[1:])
    else:
        yield from (((offer.resources, n), piece >= piece[-1] - n) for n in range(piece[-1]))


def _reachable(offer: Offer, reach: Floats, whole: Bools) -> Offer:
    """The same offer without what the site could never be given, which would loosen the bound."""
    used, curve = list(offer.resources), offer.final
    floor = offer.limits.floor
    limits = replace(offer.limits, cap=np.clip(reach[used], floor, offer.limits.cap))
    if len(used) == 1:
        amounts = np.unique(np.minimum(curve.amounts, limits.cap))
        curve = Curve(amounts[:, None], curve.along(amounts))
    elif offer.discrete:
        amounts = np.maximum(np.where(whole[used], np.ceil(curve.amounts), curve.amounts), floor)
        fits = mixtures.within(amounts, limits.cap)
        curve = Curve(amounts[fits], (curve.utility - limits.moving(amounts))[fits])
        limits = replace(Limits.none(len(used)), floor=floor)
    return replace(offer, curve=curve, samples=offer.samples and curve, limits=limits)


def _in_pieces(offer: Offer) -> tuple[Offer, Ints]:
    """The offer with a point for each piece that has it, and the piece of each of those."""
    curve, last = offer.final, len(offer.final.utility) - 1
    if offer.discrete or offer.samples is None:
        return offer, np.arange(last + 1) * offer.discrete
    slopes = np.diff(curve.utility) / np.diff(curve.amounts[:, 0])
    bends = [0, *(np.flatnonzero(np.diff(slopes) > 0) + 1), last]
    points = np.concatenate([np.arange(start, stop + 1) for start, stop in pairwise(bends)])
    curve = Curve(curve.amounts[points], curve.utility[points])
    return replace(offer, samples=curve), np.cumsum(np.diff(points, prepend=-1) == 0)
