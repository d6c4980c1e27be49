"""Every schedule that has been offered in one market, as the columns of one matrix."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from coordinator.arrays import Floats, Ints
from coordinator.rounding import gap_to
from coordinator.schedules.messages import Capacity, Mixture, Schedules

_TOLERANCE = 1e-4  # of the lesser of what a plan saves and what it still loses


class Pool:
    """Offers in the order of their arrival. A site's first is its floor, and those must all fit.

    A **plan** is a weight for each offer, and each site's weights add up to one.

    Args:
        capacity: What there is to share.
        uses: Each site's resources.
    """

    def __init__(self, capacity: Capacity, uses: Sequence[tuple[int, ...]]) -> None:
        self.capacity, self.uses = capacity, uses
        self.tier_of = {s: t for t, tier in enumerate(capacity.top.walk()) for s in tier.sites}
        self.flows = capacity.flows()
        self.offered: dict[int, Schedules] = {}
        self.places: dict[int, Ints] = {}  # of each site's schedules among all offers
        self.sites = np.zeros(0, np.int64)  # (offers,)
        self.gain = np.zeros(0)  # over the site's floor
        self.use = csr_array((0, capacity.arriving.size))  # of each tier, slot and resource
        self.floors = np.zeros(len(uses))  # each site's utility with its floor

    def revise(self, utility: Mapping[int, Floats]) -> None:
        """Take new estimates for all of these sites' offers. An earlier `Master` is then stale."""
        for site, own in utility.items():
            self.offered[site], self.floors[site] = self.offered[site]._replace(utility=own), own[0]
            self.gain[self.places[site]] = own - own[0]

    def hear(self, offers: Mapping[int, Schedules]) -> None:
        """Add these sites' new offers."""
        rows = np.arange(self.capacity.arriving.size).reshape(self.capacity.arriving.shape)
        sites, gain, values, columns, widths = [self.sites], [self.gain], [], [], []
        count = len(self.sites)
        for site, new in offers.items():
            places = count + np.arange(len(new.utility))
            count += len(places)
            if known := self.offered.get(site):
                self.offered[site] = known.joined(new)
                self.places[site] = np.append(self.places[site], places)
            else:
                self.offered[site], self.places[site] = new, places
                self.floors[site] = new.utility[0]
            own = rows[self.tier_of[site]][:, list(self.uses[site])].ravel()
            sites.append(np.full(len(places), site))
            gain.append(new.utility - self.floors[site])
            values.append(new.use.ravel())
            columns.append(np.tile(own, len(places)))
            widths += [len(own)] * len(places)
        if widths:
            entries = np.concatenate(values), np.concatenate(columns), np.cumsum([0, *widths])
            added = csr_array(entries, shape=(len(widths), rows.size))
            added.eliminate_zeros()
            self.use = vstack([self.use, added], format="csr")
            self.sites, self.gain = np.concatenate(sites), np.concatenate(gain)

    def prices_at(self, site: int, prices: Floats) -> Floats:
        """Those of the site's own tier and resources, of all (tiers, slots, resources)."""
        return np.asarray(prices[self.tier_of[site]][:, list(self.uses[site])])

    def surplus(self, prices: Floats) -> Floats:
        """Each offer's gain, less what it pays."""
        return np.asarray(self.gain - self.use @ prices.ravel())

    def ceiling(self, prices: Floats) -> float:
        """The dual function: whatever the prices, no plan from these offers gains more."""
        sold = (prices * self.capacity.arriving).sum()
        origins, destinations, most = self.flows
        traded = most @ np.maximum(prices.flat[destinations] - prices.flat[origins], 0)
        return float(self.greatest(self.surplus(prices))[list(self.offered)].sum() + sold + traded)

    def best(self, values: Floats) -> Ints:
        """Each site's first offer of the greatest value, in the sites' order."""
        tops = np.flatnonzero(values == self.greatest(values)[self.sites])
        return np.asarray(tops[np.unique(self.sites[tops], return_index=True)[1]])

    def greatest(self, values: Floats) -> Floats:
        """The greatest value among each site's offers, or minus infinity if it has none."""
        greatest = np.full(len(self.floors), -np.inf)
        np.maximum.at(greatest, self.sites, values)
        return greatest

    def padded(self, plan: Floats) -> Floats:
        """A plan from before the latest offers."""
        return np.pad(plan, (0, len(self.sites) - len(plan)))

    def plan_of(self, mixtures: Mapping[int, Mixture]) -> Floats:
        """The plan in which each site has this mixture of its own schedules."""
        plan = np.zeros(len(self.sites))
        for site, (numbers, weights) in mixtures.items():
            plan[self.places[site][numbers]] = weights
        return plan

    def mixture(self, plan: Floats, site: int) -> Mixture:
        """The site's part in the plan."""
        weights = plan[self.places[site]]
        numbers = np.flatnonzero(weights)
        return Mixture(numbers, weights[numbers] / weights.sum())

    def mixtures(self, plan: Floats) -> dict[int, Mixture]:
        plan = self.padded(plan)
        return {site: self.mixture(plan, site) for site in self.offered}

    def mixed(self, plan: Floats) -> Ints:
        """The sites that have more than one schedule in the plan."""
        return np.flatnonzero(np.bincount(self.sites[np.flatnonzero(plan)]) > 1)

    def worth(self, plan: Floats) -> float:
        """The plan's gain over the floors."""
        return float(self.gain[: len(plan)] @ plan)

    def utility(self, plan: Floats) -> float:
        """The sites' total utility under the plan."""
        return self.worth(plan) + float(self.floors.sum())

    def gap(self, bound: float, plan: Floats) -> float:
        """How far the plan's gain is below the bound, or zero if only by rounding."""
        return gap_to(bound, np.array([self.worth(plan)]), self.floors)

    def tolerance(self, plan: Floats) -> float:
        """A gap that is not worth more work."""
        return _TOLERANCE * min(abs(self.worth(plan)), abs(self.utility(plan)))
