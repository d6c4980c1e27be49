"""A solver: a rule or a network that routes the crews through one step."""

from typing import NamedTuple

import numpy as np

from sites.compiled import kernel
from sites.learning.weights import Weights
from sites.wildfire.model import LIT, Fire, Land, muster
from sites.wildfire.network import Network, describe, scores, shortlist
from sites.wildfire.rules import by_lot, nearest, riskiest
from sites.wildfire.shift import Shift, begin, send, working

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

    def writable(self) -> "Policy":
        """Arrays that come through Ray are read-only, for which numba would compile again."""
        return Policy(self.kind, self.network and Network(*map(np.array, self.network)))


@kernel
def work(
    land: Land, fire: Fire, shift: Shift, kind: int, network: Network | None, crews: int, key: int
) -> None:
    """Muster the crews and route each in turn. Their routes are left in `shift`."""
    muster(land, fire, crews if fire.sizes[LIT] and kind != NONE else 0)
    begin(land, fire, shift)
    while working(fire, shift):
        if network is not None:
            targets = shortlist(land, fire, shift)
            target = targets[scores(network, describe(land, fire, shift, targets)).argmax()]
        elif kind == RISK:
            target = riskiest(land, fire, shift)
        elif kind == NEAREST:
            target = nearest(land, fire, shift)
        else:
            target = by_lot(land, shift, key)
        send(land, fire, shift, target)
