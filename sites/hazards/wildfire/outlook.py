"""The loss that is still to come, from a race between the fire's front and the crews.

The front is the n burning cells that can ignite another, each at the mean rate r that they have
now. In a step the crews take a fixed number off it, and it ignites r·n cells, or fewer as the fuel
runs out. A short front grows in proportion to its length. A long one is the rim of a disc, which
gains a fixed length per step.
"""

from sites.compiled import kernel
from sites.hazards.wildfire.model import (
    CREWS,
    DIRECTIONS,
    HEALTHY,
    LIT,
    Fire,
    Land,
    ignition,
    stride,
)

STEPS = 50  # a fire that is never held would otherwise count the whole of a large map

# Fitted to simulations under the `risk` rule.
_HITS = 0.85  # the share of a crew's moves that put out a cell of the front
_RIM = 8.5  # cells that a long front gains in a step, for each unit of r


@kernel
def expected_loss(land: Land, fire: Fire, healthy_cost: float) -> float:
    """What the next `STEPS` would cost with the crews now present. At most `healthy_cost`."""
    front, spread, cost = 0.0, 0.0, 0.0
    for cell in fire.lit[: fire.sizes[LIT]]:
        before = spread
        for direction in range(len(DIRECTIONS)):
            other = cell + stride(land.width, direction)
            if fire.status[other] == HEALTHY:
                spread += ignition(land, cell, direction)
                cost += ignition(land, cell, direction) * land.cost[other]
        front += spread > before
    if cost == 0 or healthy_cost <= 0:
        return 0.0
    rate, cell_cost, loss = spread / front, cost / spread, 0.0
    for _ in range(STEPS):
        front -= _HITS * fire.sizes[CREWS] * land.speed
        if front <= 0:
            break
        ignited = rate * front * max(1 - loss / healthy_cost, 0.0)
        loss += cell_cost * ignited
        front += min(ignited - land.burnout * front, _RIM * rate)
    return min(loss, healthy_cost)
