"""Who gets what for one period, with all that went into it."""

from dataclasses import dataclass, field

from coordinator.arrays import Floats
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade
from sites.bidding.estimate import UtilityEstimate


@dataclass(frozen=True)
class Decision:
    step: int
    terms: Terms
    amounts: Floats  # (sites, resources)
    trade: Trade | None = None  # None if a rule decided
    estimates: dict[int, UtilityEstimate] = field(default_factory=dict)
    stale: dict[int, str] = field(default_factory=dict)  # why each of these bid an earlier curve

    def award(self, site: int) -> Floats:
        """Of the site's own resources, in its own order."""
        return self.amounts[site, list(self.terms.uses[site])]
