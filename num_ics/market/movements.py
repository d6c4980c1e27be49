"""Where the units were in one period."""

from typing import NamedTuple

from coordinator.arrays import Floats


class Movements(NamedTuple):
    """What the units did in each step of a period."""

    working: Floats  # (steps, sites, resources)
    on_road: Floats
    spent: Floats
    delivered: Floats  # (steps, tiers, resources), of what is stocked
    expired: Floats
    in_store: Floats  # after the step
