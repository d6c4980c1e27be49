"""Where more rollouts are worth their cost, for sites that stop sampling early."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.bidding.doubt import at_stake

_GROWTH = 3  # of the rollouts in a round; smaller steps cost more in fitting and clearing


class Contest(NamedTuple):
    """What one site has sampled, as alternatives to its award."""

    counts: Ints  # the rollouts that each alternative has had
    awarded: int  # the one that stands for the award
    advantages: Floats  # to the whole market, as they seem now; −∞ for one that is no choice
    spreads: Floats  # of the advantages, as `doubt.spreads`
    could_have_more: bool  # if not, finding a rare escape would change nothing


class Allowance:
    """What one market may give away: a share of the largest award of the run, on each resource.

    Against its own award alone, a market would sample hardest when least is left to lose.
    """

    def __init__(self, tolerance: float, earlier: Floats | None, resources: int) -> None:
        self._tolerance = tolerance
        self._earlier = np.zeros(resources) if earlier is None else earlier
        self.scales: Floats | None = None  # for `RunState`, once an award has been judged

    def of(self, resources: Sequence[int], gain: float, loss: float) -> float:
        """For an award of these resources that saves `gain` and leaves `loss`."""
        scale = max(min(abs(gain), abs(loss)), float(self._earlier[list(resources)].max()))
        if self.scales is None:
            self.scales = self._earlier.copy()
        self.scales[list(resources)] = scale
        return self._tolerance * scale


def wanted(
    contests: Mapping[int, Contest], allowed: float, most: int, checked: int
) -> dict[int, Ints]:
    """The rollouts that each alternative should have next, for the sites that need more.

    While the loss at stake is more than `allowed`, the alternatives that hold most of it get more,
    up to `most`. And each award gets at least `checked`, in search of a rare escape.
    """
    stakes = {site: at_stake(each.advantages, each.spreads) for site, each in contests.items()}
    least = _least_to_settle(np.array([each.max() for each in stakes.values()]), allowed)
    more = {}
    for site, (have, awarded, advantages, _, could_have_more) in contests.items():
        # Catching up with the award costs half as much as going beyond it together.
        limit = np.where(have < have[awarded], have[awarded], most)
        pairs = np.minimum(_GROWTH * np.minimum(have, have[awarded]), limit)
        pairs *= stakes[site] >= least
        has_choice = np.count_nonzero(advantages > -np.inf) > (advantages[awarded] > -np.inf)
        pairs[awarded] = max(pairs.max(), checked if could_have_more and has_choice else 0)
        if (pairs > have).any():
            more[site] = np.maximum(pairs, have)
    return more


def _least_to_settle(stakes: Floats, allowed: float) -> float:
    """The smallest stake that must be looked into, if those below it are to fit the allowance."""
    ascending = np.sort(stakes)
    return float(ascending[ascending.cumsum() > allowed].min(initial=np.inf))
