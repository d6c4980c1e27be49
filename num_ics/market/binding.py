"""Which limit holds an award: the one without which the site would take something else."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Array, Bools, Floats, Ints, places_by_value
from coordinator.lines import Lines
from coordinator.offers import Curve, Limits
from coordinator.tiers import Tier, spare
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
        self._paths: list[tuple[Tier, ...]] = []  # from the coordinator down to each tier
        self._tier = np.zeros(len(amounts), np.int64)  # each site's, by its place among those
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
        owner, used = np.zeros(len(options.utility), np.int64), self._terms.uses[site]
        sites, noises, concaves = np.array([site]), np.array([noise]), np.array([concave])
        return str(self._names(sites, used, column, options, owner, noises, concaves)[0])

    def names(
        self, sites: Ints, options: Lines, further: Curve, noise: Floats, concave: Bools
    ) -> Array:
        """As `name`, for sites of one resource each. `further` has each one's last option."""
        names = np.empty(len(sites), dtype=object)
        kinds = self._tier[sites] * len(self._terms.resources) + self._terms.first_used[sites]
        for rows in places_by_value(kinds):
            own, uses = options.take(rows), self._terms.uses[sites[rows[0]]]
            amounts = np.insert(own.amounts, own.last + 1, further.amounts[rows, 0])
            utility = np.insert(own.utility, own.last + 1, further.utility[rows])
            owner = np.repeat(np.arange(len(rows)), own.sizes + 1)
            given = Curve(amounts[:, None], utility), owner, noise[rows], concave[rows]
            names[rows] = self._names(sites[rows], uses, 0, *given)
        return names

    def _names(
        self,
        sites: Ints,
        uses: tuple[int, ...],
        column: int,
        options: Curve,
        owner: Ints,
        noise: Floats,
        concave: Bools,
    ) -> Array:
        """For sites of one tier and the same resources. `owner` is each option's, ascending."""
        terms, used, path = self._terms, list(uses), self._paths[self._tier[sites[0]]]
        awards, limits = self._amounts[sites[:, None], used], terms.limits_of(sites, used)
        prices = self._prices[path[-1].name][used]
        last = np.searchsorted(owner, np.arange(len(sites)), side="right") - 1
        names, unnamed = np.full(len(sites), "supply", object), np.ones(len(sites), bool)

        def any_of(owners: Ints) -> Bools:
            return np.bincount(owners, minlength=len(sites)) > 0

        def give(name: str, held: Bools) -> None:
            # The first name that a site is given stands.
            names[unnamed & held], unnamed[held] = name, False

        own, award = awards[:, column], awards[owner]
        if (at_floor := (own == limits.floor[:, column]) & (own > 0)).any():
            surplus = options.utility - (options.amounts - award) @ prices
            less = options.amounts[:, column] < award[:, column]
            as_good = any_of(owner[less & (surplus >= -noise[owner])])
            at_floor &= np.where(any_of(owner[less]), as_good, surplus[last] <= noise)
            if terms.stated_floors is not None:
                give("least stay", at_floor & (own > terms.stated_floors[sites, used[column]]))
            give("floor", at_floor)

        larger = np.maximum(options.amounts, award)
        if terms.whole[used].any():
            larger = np.where(terms.whole[used], np.ceil(larger), larger)
        better = (larger[:, column] > award[:, column]) & (options.utility > noise[owner])
        # From here on, there is a row for each option that is better than the site's award.
        owner, larger, gain = owner[better], larger[better], options.utility[better]
        award, limits, noise = awards[owner], limits.at(owner), noise[owner]
        give("enough", ~any_of(owner))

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
            give(name, any_of(owner[wanted(*without) & ~wanted(limits, access)]))

        # No single one is to blame. Name the first that would hold even if the supply had no end.
        allowed = mixtures.within(larger, limits.cap)
        give("cap", ~any_of(owner[allowed]))
        allowed &= gain > limits.moving(larger) - limits.moving(award) + noise
        give("move cost", ~any_of(owner[allowed]))
        for depth in range(len(path) - 1, 0, -1):
            room = self._access(path[depth:], above=np.inf).idle[used]
            fits = allowed & mixtures.within(larger - award, room)
            give(f"cap of {path[depth].name}", ~any_of(owner[fits]))
        # A free resource may be of use only along with more of one that is scarce.
        give("enough", concave & (options.utility[last] <= 0) & (prices[column] == 0))
        return names

    def _follow(self, path: tuple[Tier, ...]) -> None:
        self._tier[list(path[-1].sites)] = len(self._paths)
        self._paths.append(path)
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
            idle = spare(over, cap, idle)
            reach, higher = tier.supply + np.minimum(cap, reach), self._prices[tier.name]
        return _Access(idle, reach, prices)
