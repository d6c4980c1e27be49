"""What the market as a whole would gain if one site had another of its sampled amounts."""

from collections.abc import Mapping

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Floats
from num_ics.engine.allocators.effort import Contest
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade
from sites.bidding.estimate import UtilityEstimate


class Alternatives:
    """For the sites that bid on one group of resources, around the awards of a trade.

    With one resource, what a site takes comes from the others that would miss it least, and what it
    gives up goes to those that want it most. Bundles change hands at the market's prices.

    Attributes:
        gain: What the awards save, over the least amounts sampled.
        loss: What is lost with them.
    """

    def __init__(
        self, terms: Terms, trade: Trade, estimates: Mapping[int, UtilityEstimate]
    ) -> None:
        self._terms, self._trade, self._estimates = terms, trade, estimates
        reach = terms.top.reach()
        self._most = {site: np.minimum(reach[site], terms.caps[site]) for site in estimates}
        self._idle = terms.top.room(trade.amounts)
        self._regions = {site: tier.name for tier in terms.top.walk() for site in tier.sites}
        self._weights = {site: self._weights_of(site) for site in estimates}
        self._options = {site: self._options_of(site) for site in estimates}
        utility = {site: found.samples.utility for site, found in estimates.items()}
        self.loss = -sum(float(self._weights[site] @ each) for site, each in utility.items())
        self.gain = -self.loss - sum(float(each[0]) for each in utility.values())
        (group,) = {terms.groups[terms.uses[site][0]] for site in estimates}
        self._slopes = {way: self._slopes_of(way) for way in (1, -1)} if len(group) == 1 else {}

    def contest(self, site: int, value: float) -> Contest:
        """The site's alternatives, if a unit of its loss has this value in its bids."""
        changes, gains = self._options[site]
        used = list(self._terms.uses[site])
        if self._slopes:
            elsewhere = self._elsewhere(site, -changes[:, 0], self._idle[site, used[0]])
        else:
            elsewhere = -changes @ self._trade.prices(self._regions[site])[used]
        rollouts = [value * row for row in self._estimates[site].rollouts]
        room = bool((self._trade.amounts[site] < self._most[site] * (1 - 1e-9)).any())
        return Contest(rollouts, int(self._weights[site].argmax()), gains + elsewhere, room)

    def _weights_of(self, site: int) -> Floats:
        found, used = self._estimates[site], list(self._terms.uses[site])
        concave = self._terms.takes_as_concave(found, self._trade.level)
        curve = found.curve if concave else found.sampled
        return mixtures.mixture(curve, self._trade.amounts[site, used], concave=concave)

    def _options_of(self, site: int) -> tuple[Floats, Floats]:
        """Each sample less the award, in amounts and in utility. The latter is −∞ if barred."""
        samples, limits = self._estimates[site].samples, self._terms.limits(site)
        used = list(self._terms.uses[site])
        award = self._trade.amounts[site, used]
        gains = samples.utility - self._weights[site] @ samples.utility
        if limits.move_cost.any():
            gains += limits.moving(award) - np.array(list(map(limits.moving, samples.amounts)))
        possible = mixtures.within(samples.amounts, self._most[site][used])
        possible &= (samples.amounts >= limits.floor).all(axis=1)
        return samples.amounts - award, np.where(possible, gains, -np.inf)

    def _slopes_of(self, way: int) -> Floats:
        """Rows of (site, units, gain for each), best first, for getting more (1) or less (−1)."""
        rows = []
        for site, (changes, gains) in self._options.items():
            ahead = (way * changes[:, 0] > 0) & (gains > -np.inf)
            units, gained = way * changes[ahead, 0], gains[ahead]
            while len(units):  # along the upper hull, so that a package counts at its mean
                best = np.argmax(gained / units)
                rows.append((site, units[best], gained[best] / units[best]))
                beyond = units > units[best]
                units, gained = units[beyond] - units[best], gained[beyond] - gained[best]
        joined = np.reshape(rows, (-1, 3))
        return np.asarray(joined[np.argsort(-joined[:, 2], kind="stable")])

    def _elsewhere(self, site: int, released: Floats, idle: float) -> Floats:
        """At most what the other sites gain if this one releases so many units, or takes them."""
        gains = np.zeros(len(released))
        for way, slopes in self._slopes.items():
            _, widths, each = slopes[slopes[:, 0] != site].T
            # Units may go idle, and idle ones may be taken, at no cost to anybody.
            place = int((each > 0).sum())
            widths = np.insert(widths, place, np.abs(released).max() if way > 0 else idle)
            each = np.insert(each, place, 0.0)
            units, gained = np.append(0, widths.cumsum()), np.append(0, (widths * each).cumsum())
            moved = way * released > 0
            gains[moved] = np.interp(way * released[moved], units, gained)
        return gains
