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
    kind: int
    network: Network

    @classmethod
    def rule(cls, name: str) -> "Policy":
        return cls(RULES.index(name), Network.of(None))

    @classmethod
    def learned(cls, weights: Weights) -> "Policy":
        return cls(LEARNED, Network.of(weights))

    def writable(self) -> "Policy":
        """Arrays that come through Ray are read-only, for which numba would compile again."""
        return Policy(self.kind, Network(*map(np.array, self.network)))


@kernel
def work(land: Land, fire: Fire, shift: Shift, policy: Policy, crews: int, key: int) -> None:
    """Muster the crews and route each in turn. Their routes are left in `shift`."""
    muster(land, fire, crews if fire.sizes[LIT] and policy.kind != NONE else 0)
    begin(land, fire, shift)
    while working(fire, shift):
        if policy.kind == RISK:
            target = riskiest(land, fire, shift)
        elif policy.kind == NEAREST:
            target = nearest(land, fire, shift)
        elif policy.kind == RANDOM:
            target = by_lot(land, fire, shift, key)
        else:
            targets = shortlist(land, fire, shift)
            target = targets[scores(policy.network, describe(land, fire, shift, targets)).argmax()]
        send(land, fire, shift, target)
