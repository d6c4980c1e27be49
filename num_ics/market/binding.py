"""Which limit holds an award: the one without which the site would take something else."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Bools, Floats
from coordinator.offers import Curve, Limits
from coordinator.tiers import Tier
from num_ics.market.terms import Terms


@dataclass(frozen=True)
class _Access:
    """How a tier's sites can get more of each resource."""

    idle: Floats  # for the asking
    reach: Floats  # in all, by outbidding others
    prices: Floats


class BindingLimits:
    """Names, for each award of a market, the limit that keeps it from being larger or smaller."""

    def __init__(self, terms: Terms, amounts: Floats, prices: Callable[[str], Floats]) -> None:
        """`prices` gives those of a tier by its name, for a unit for as long as the award holds."""
        self._terms, self._amounts = terms, amounts
        self._paths: dict[int, tuple[Tier, ...]] = {}  # from the coordinator down to the site
        self._follow((terms.top,))
        self._drawn = {tier.name: tier.drawn(amounts) for tier in terms.top.walk()}
        self._prices = {name: prices(name) for name in self._drawn}

    def name(self, site: int, column: int, options: Curve, noise: float, *, concave: bool) -> str:
        """The limit on one of a site's resources.

        Args:
            site: The site's number.
            column: The resource's place among those that the site uses.
            options: Other awards that the site could have, and their utility over its own award's.
            noise: A difference in utility that is only rounding.
            concave: Whether the site's curve is, so that its last option shows the slope.
        """
        used, path = list(self._terms.uses[site]), self._paths[site]
        award, limits = self._amounts[site, used], self._terms.limits(site)
        prices = self._prices[path[-1].name][used]
        if award[column] == limits.floor[column] > 0:
            surplus = options.utility - (options.amounts - award) @ prices
            less = options.amounts[:, column] < award[column]
            rather_less = (surplus[less] >= -noise).any() if less.any() else surplus[-1] <= noise
            if rather_less:
                stated = self._terms.stated_floors
                bound = stated is not None and award[column] > stated[site, used[column]]
                return "least stay" if bound else "floor"

        larger = np.maximum(options.amounts, award)
        if self._terms.whole[used].any():
            larger = np.where(self._terms.whole[used], np.ceil(larger), larger)
        better = (larger[:, column] > award[column]) & (options.utility > noise)
        if not better.any():
            return "enough"
        larger, gain = larger[better], options.utility[better]

        def wanted(limits: Limits, access: _Access) -> Bools:
            taken = np.maximum(larger - award - access.idle[used], 0)  # from other sites
            cost = limits.moving(larger) - limits.moving(award) + taken @ access.prices[used]
            possible = mixtures.within(larger, np.minimum(limits.cap, access.reach[used]))
            return np.asarray(possible & (gain - cost > noise))

        # Each limit of the site's own or of its regions, and the market without that one limit.
        access, lifted = self._access(path), {}
        if np.isfinite(limits.cap).any():
            lifted["cap"] = replace(limits, cap=limits.cap + np.inf), access
        for region in path[:0:-1]:
            lifted[f"cap of {region.name}"] = limits, self._access(path, uncapped=region)
        if limits.move_cost.any():
            lifted["move cost"] = replace(limits, move_cost=0 * limits.move_cost), access
        for name, without in lifted.items():
            if (wanted(*without) & ~wanted(limits, access)).any():
                return name

        # No single one is to blame. Name the first that would hold even if the supply had no end.
        allowed = mixtures.within(larger, limits.cap)
        if not allowed.any():
            return "cap"
        allowed &= gain > limits.moving(larger) - limits.moving(award) + noise
        if not allowed.any():
            return "move cost"
        for depth in range(len(path) - 1, 0, -1):
            room = self._access(path[depth:], above=np.inf).idle[used]
            if not mixtures.within(larger[allowed] - award, room).any():
                return f"cap of {path[depth].name}"
        # A free resource may be of use only along with more of one that is scarce.
        return "enough" if concave and options.utility[-1] <= 0 == prices[column] else "supply"

    def _follow(self, path: tuple[Tier, ...]) -> None:
        self._paths |= dict.fromkeys(path[-1].sites, path)
        for region in path[-1].regions:
            self._follow((*path, region))

    def _access(
        self, path: tuple[Tier, ...], uncapped: Tier | None = None, above: float = 0.0
    ) -> _Access:
        """That of the path's last tier, when its first can draw on `above`."""
        idle = reach = np.full(len(self._terms.resources), above)
        prices = higher = self._prices[path[-1].name]
        for tier in path:
            cap, over = tier.cap, self._drawn[tier.name] - tier.supply
            if tier is uncapped:
                cap, prices = np.inf + cap, np.minimum(prices, higher)
            idle = np.maximum(-over, 0) + np.clip(cap - np.maximum(over, 0), 0, idle)
            reach, higher = tier.supply + np.minimum(cap, reach), self._prices[tier.name]
        return _Access(idle, reach, prices)
