"""What the coordinator and the regions have in store. The oldest is sent out first."""

from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Floats
from coordinator.tiers import Tier


@dataclass(frozen=True)
class Stock:
    """A tier has what has been delivered to it, less what is `gone`. Arrays are (tiers, resources).

    The tiers are in the order of `Tier.walk`.
    """

    gone: Floats  # sent out or expired
    imported: Floats  # from above, and still on the road

    def without(self, outdated: Floats) -> "Stock":
        """Once the first so many units of each tier's deliveries have expired."""
        return Stock(np.maximum(self.gone, outdated), self.imported)

    def after(self, top: Tier, delivered: Floats, taken: Floats) -> "Stock":
        """Once the sites have `taken` (sites, resources) from all that has been `delivered`.

        A region draws on its own stock before it imports. What comes back unspent is a negative
        amount, and goes back up as far as it was imported.
        """
        gone, imported = self.gone.copy(), self.imported.copy()
        inflows: dict[str, Floats] = {}  # from above, by tier
        for t, tier in enumerate(top.walk()):
            net = sum((inflows[r.name] for r in tier.regions), taken[list(tier.sites)].sum(axis=0))
            short = net - (delivered[t] - gone[t])
            returned = np.minimum(np.clip(net, -imported[t], 0), gone[t] + net)
            inflow = np.zeros_like(net) if tier is top else np.maximum(short, returned)
            inflows[tier.name] = inflow
            gone[t] = np.minimum(gone[t] + net - inflow, delivered[t])
            imported[t] += inflow
        return Stock(gone, imported)

    def since(self, before: "Stock", top: Tier, arrived: Floats, on_road: Floats) -> "Stock":
        """Without the imports that left the road in the last step. The arrays are by site.

        What has `arrived` counts as imported first, so a region's own stock never goes up.
        """
        by_site = np.stack([arrived, on_road], axis=1)
        by_tier = [by_site[tier.all_sites()].sum(axis=0) for tier in top.walk()]
        arrived_below, on_road_below = np.stack(by_tier, axis=1)
        earlier = (before.imported - arrived_below).clip(0)
        new = (self.imported - before.imported).clip(0)
        return Stock(self.gone, np.minimum(earlier + new, on_road_below))
