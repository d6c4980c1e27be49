"""What the market as a whole would gain if one site had another of its sampled amounts."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Floats
from num_ics.engine.allocators.effort import Contest
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade
from sites.bidding.doubt import spreads
from sites.bidding.estimate import UtilityEstimate


class Margin:
    """The sites' gains from getting more of one resource, or from getting less, best first.

    Args:
        steps: For each site, rows of (units, gain for each), in falling order of the gain.
    """

    def __init__(self, steps: Mapping[int, Floats]) -> None:
        joined = np.concatenate(list(steps.values()))
        order = np.argsort(-joined[:, 1], kind="stable")
        widths, each = joined[order].T
        self._units = np.append(0, widths.cumsum())
        self._gained = np.append(0, (widths * each).cumsum())
        self._gaining = float(widths[each > 0].sum())
        starts = np.empty(len(order))
        starts[order] = self._units[:-1]
        ends = np.cumsum([len(own) for own in steps.values()])
        self._steps = steps
        self._starts = dict(zip(steps, np.split(starts, ends[:-1]), strict=True))

    def without(self, site: int, units: Floats, free: float) -> Floats:
        """The most that the other sites gain by so many units, of which `free` may pass them by."""
        widths, each = self._steps[site].T
        gaining = self._gaining - widths @ (each > 0)
        units = np.maximum(np.minimum(units, gaining), units - free)
        # Walk along the steps of all sites, and take out those of this one that lay on the way.
        passed = units[:, None] > self._starts[site] - (widths.cumsum() - widths)
        gained = np.interp(units + passed @ widths, self._units, self._gained)
        return np.asarray(gained - passed @ (widths * each))


class _Options(NamedTuple):
    """One site's samples beside its award."""

    estimate: UtilityEstimate
    award: Floats
    concave: bool
    utility: float  # of the award
    changes: Floats  # (samples, resources), less the award
    steps: dict[int, Floats]  # for the `Margin` of more (1) and of less (−1), with one resource
    contest: Contest  # with the site's own gains alone, and spreads in the unit of its loss


class Alternatives:
    """For the sites that bid on one group of resources, around the awards of the latest trade.

    With one resource, what a site takes comes from the others that would miss it least, and what it
    gives up goes to those that want it most. Bundles change hands at the market's prices.

    Args:
        terms: Those of the market.
        group: The resources.
        most: The rollouts that full sampling would give an amount at most.

    Attributes:
        gain: What the awards save, over the least amounts sampled.
        loss: What is lost with them.
    """

    def __init__(self, terms: Terms, group: tuple[int, ...], most: int) -> None:
        self._terms, self._most, self._reach = terms, most, terms.top.reach()
        self._ways = (1, -1) if len(group) == 1 else ()
        self._regions = {site: tier.name for tier in terms.top.walk() for site in tier.sites}
        self._options: dict[int, _Options] = {}

    def update(self, trade: Trade, estimates: Mapping[int, UtilityEstimate]) -> None:
        """Take in a trade. Most sites have the samples and the award that they had in the last."""
        self._trade, self._idle = trade, self._terms.top.room(trade.amounts)
        options = self._options
        for site, found in estimates.items():
            award, known = trade.amounts[site, list(self._terms.uses[site])], options.get(site)
            concave = self._terms.takes_as_concave(found, trade.level)
            same_bid = known and known.estimate is found and known.concave == concave
            if not (known and same_bid and (known.award == award).all()):
                options[site] = self._options_of(site, found, award, concave)
        self.loss = -sum(own.utility for own in options.values())
        self.gain = -self.loss - sum(float(each.samples.utility[0]) for each in estimates.values())
        self._margins = {
            way: Margin({site: own.steps[way] for site, own in options.items()})
            for way in self._ways
        }

    def contest(self, site: int, value: float) -> Contest:
        """The site's alternatives, if a unit of its loss has this value in its bids."""
        changes, own = self._options[site].changes, self._options[site].contest
        used = list(self._terms.uses[site])
        if self._margins:
            # Units may go idle, and idle ones may be taken, at no cost to anybody.
            taken, idle = changes[:, 0], self._idle[site, used[0]]
            elsewhere = self._margins[1].without(site, np.maximum(-taken, 0), np.inf)
            elsewhere += self._margins[-1].without(site, np.maximum(taken, 0), idle)
        else:
            elsewhere = -changes @ self._trade.prices(self._regions[site])[used]
        return own._replace(advantages=own.advantages + elsewhere, spreads=value * own.spreads)

    def _options_of(
        self, site: int, found: UtilityEstimate, award: Floats, concave: bool
    ) -> _Options:
        samples, limits = found.samples, self._terms.limits(site)
        most = np.minimum(self._reach[site][list(self._terms.uses[site])], limits.cap)
        weights = mixtures.mixture(found.valued_on(concave), award, concave=concave)
        utility, changes = float(weights @ samples.utility), samples.amounts - award
        gains = samples.utility - utility
        if limits.move_cost.any():
            gains += limits.moving(award) - limits.moving(samples.amounts)
        possible = mixtures.within(samples.amounts, most)
        possible &= (samples.amounts >= limits.floor).all(axis=1)
        steps = {way: _steps(way * changes[possible, 0], gains[possible]) for way in self._ways}

        rows, awarded = found.rollouts, int(weights.argmax())
        contest = Contest(
            counts=np.array([len(row) for row in rows]),
            awarded=awarded,
            advantages=np.where(possible, gains, -np.inf),
            spreads=spreads(rows, awarded, self._most) if rows else np.zeros(0),
            could_have_more=bool((award < most * (1 - 1e-9)).any()),
        )
        return _Options(found, award, concave, utility, changes, steps, contest)


def _steps(units: Floats, gains: Floats) -> Floats:
    """Rows of (units, gain for each) along the upper hull, so that a package counts at its mean."""
    points = sorted(zip(units.tolist(), gains.tolist(), strict=True))
    steps: list[tuple[float, float]] = []
    for (start, before), (end, after) in pairwise([(0.0, 0.0), *(p for p in points if p[0] > 0)]):
        width, gain = end - start, after - before
        while steps and gain >= steps[-1][1] * width:
            wider, each = steps.pop()
            width, gain = width + wider, gain + wider * each
        if width > 0:
            steps.append((width, gain / width))
    return np.array(steps).reshape(-1, 2)
