"""Where a run stands between two periods."""

from dataclasses import dataclass, field

from coordinator.arrays import Floats
from num_ics.engine.stock import Stock
from sites.bidding.estimate import UtilityEstimate
from sites.mixing import Exchange, Outside
from sites.simulation import State
from sites.travel import Transit


@dataclass(frozen=True)
class RunState:
    """All that the rest of a run depends on. A checkpoint holds all but the last two fields."""

    step: int
    sites: dict[int, State]  # of those whose incident has begun
    needs: Floats  # (sites,)
    unbooked: Floats  # (sites,), loss that was found on the ground and goes on the next step
    stock: Stock
    transit: Transit  # a column for each site and resource
    gains: Floats  # (sites,), what each one's last plan was worth to it
    held: Floats | None = None  # (sites, resources), the last award
    estimates: dict[int, UtilityEstimate] = field(default_factory=dict)  # the last, for stale bids
    plans: dict[int, Floats] = field(default_factory=dict)  # (steps, its resources), from now on
    prices: Floats | None = None  # (tiers, steps, resources), per unit and step, from now on
    scales: Floats | None = None  # (resources,), by which early stopping has judged so far
    exchanges: dict[int, Exchange] = field(default_factory=dict)  # as last expected, from now on

    # These are found anew for each market.
    outside: dict[int, Outside] = field(default_factory=dict)  # what each site that mixes will meet
    released: frozenset[int] = frozenset()  # sites whose units need not serve their least stay
