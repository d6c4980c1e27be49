"""A solver: a rule or a network that routes the crews through one step."""

from typing import NamedTuple

from sites.compiled import kernel
from sites.hazards.wildfire.model import LIT, Fire, Land, set_crews
from sites.hazards.wildfire.network import Network, describe, scores, shortlist
from sites.hazards.wildfire.routing import Routing, has_turn, send, survey
from sites.hazards.wildfire.rules import by_lot, nearest, riskiest
from sites.learning.weights import Weights

RULES = ("risk", "nearest", "random", "none")
RISK, NEAREST, RANDOM, NONE, LEARNED = range(5)


class Policy(NamedTuple):
    """Kernels take the two fields apart, so that numba compiles no network for a rule."""

    kind: int
    network: Network | None = None

    @classmethod
    def rule(cls, name: str) -> "Policy":
        return cls(RULES.index(name))

    @classmethod
    def learned(cls, weights: Weights) -> "Policy":
        return cls(LEARNED, Network.of(weights))


@kernel
def work(
    land: Land,
    fire: Fire,
    routing: Routing,
    kind: int,
    network: Network | None,
    crews: int,
    key: int,
) -> None:
    """Bring in or send off crews, and route each in turn. Their routes are left in `routing`."""
    set_crews(land, fire, crews if fire.sizes[LIT] and kind != NONE else 0)
    survey(land, fire, routing)
    while has_turn(fire, routing):
        if network is not None:
            targets = shortlist(land, fire, routing)
            target = targets[scores(network, describe(land, fire, routing, targets)).argmax()]
        elif kind == RISK:
            target = riskiest(land, fire, routing)
        elif kind == NEAREST:
            target = nearest(land, fire, routing)
        else:
            target = by_lot(land, routing, key)
        send(land, fire, routing, target)
