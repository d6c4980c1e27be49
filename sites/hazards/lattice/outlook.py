"""What a fire that is still burning will go on to take, estimated without simulating it.

Call a burning tree and a healthy neighbour a link. In a step a link fires with chance α, and is
taken to leave two in its place; or it breaks with chance (1 − α)(1 − β), more where a crew works.
The count of links is then a birth-and-death process. With no crews it is critical exactly where
half of all links fire, which is the percolation threshold of the square lattice.

If the count escapes, the fire takes all that is left. If it dies, it takes only its neighbours.
"""

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.lattice.model import N_BURNING, N_EXPOSED, Fire, Rates
from sites.hazards.lattice.policy import Policy

_FRONT_LINKS = 3  # of a tree at the tip of the front, where a ranking policy sends its crews
_FAR = 1000  # further links at which a fire counts as having escaped


@kernel
def expected_loss(
    fire: Fire, rates: Rates, policy: Policy, cost: Floats, healthy_cost: float, crews: int
) -> float:
    """The cost still to be lost if this many crews stay. `healthy_cost` is all that could be."""
    exposed = fire.exposed[: fire.sizes[N_EXPOSED]]
    links = 0
    for tree in exposed:
        links += fire.heat[tree]
    if links == 0 or rates.ignite == 0:
        return 0.0
    per_crew = _FRONT_LINKS if policy.worth[0] > 0 else links / fire.sizes[N_BURNING]
    covered = crews * per_crew * policy.sends_crews

    odds = _odds(rates, covered, links)
    nearby = 0.0
    for tree in exposed:
        nearby += cost[tree] * (1 - (odds / (1 + odds)) ** fire.heat[tree])
    escape = _escape(rates, covered, links)
    return escape * max(healthy_cost, nearby) + (1 - escape) * nearby


@kernel
def _odds(rates: Rates, covered: float, links: int) -> float:
    """The odds that the next of these links to close will break, against that it will fire."""
    goes_out = 1 - rates.persist + rates.suppress * min(covered / links, 1.0)
    return (1 - rates.ignite) * goes_out / rates.ignite


@kernel
def _escape(rates: Rates, covered: float, links: int) -> float:
    """Gambler's ruin: Σ_{k < links} ρ_k / Σ_k ρ_k, where ρ_k is the product of the first k odds."""
    below = 1.0  # both sums are in units of ρ_{links − 1}
    for count in range(1, links):
        odds = _odds(rates, covered, count)
        if odds == 0:
            return 1.0
        below = 1 + min(below / odds, 1e100)
    above, term = 0.0, 1.0
    for count in range(links, links + _FAR):
        term *= _odds(rates, covered, count)
        above += term
        if not 1e-9 < term / below < 1e9:
            break
    return below / (below + above)
