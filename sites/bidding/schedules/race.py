"""The rollouts of a site's schedules, of which only the contenders get all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads its parts on first use, so an actor starts without them

from coordinator.arrays import Floats, Ints
from sites.bidding.doubt import at_stake, spreads, unseen_variance


@dataclass(frozen=True)
class Race:
    """Each schedule has had the first rollouts of one sequence. The first schedule has had all.

    Attributes:
        first: The rollouts with which a schedule enters.
        most: Those that it would have under full sampling.
        losses: A row for each schedule.
    """

    first: int
    most: int
    losses: tuple[Floats, ...]

    @classmethod
    def begun(cls, floor: Floats, least: int) -> "Race":
        """From all of the floor's losses. Others enter with enough to meet an escape among them."""
        while least < len(floor) and unseen_variance(floor, least) > 0:
            least *= 2
        return cls(min(least, len(floor)), len(floor), (floor,))

    @property
    def counts(self) -> Ints:
        return np.array([len(row) for row in self.losses])

    def entered(self, losses: Floats) -> "Race":
        return replace(self, losses=(*self.losses, *losses))

    def extended(self, numbers: Ints, more: Floats) -> "Race":
        losses = list(self.losses)
        for number, extra in zip(numbers, more, strict=True):
            losses[number] = np.append(losses[number], extra)
        return replace(self, losses=tuple(losses))

    def wanted(self, surplus: Floats, allowed: float) -> Ints:
        """The rollouts that each should have next, given its surplus in the unit of the losses.

        The best gets all, in search of a rare escape. After that, those get twice as many which
        might overtake it by an expected gain of more than `allowed`.
        """
        counts, best = self.counts, int(surplus.argmax())
        if counts[best] < self.most:
            counts[best] = min(2 * counts[best], self.most)
            return counts
        stakes = at_stake(surplus - surplus[best], spreads(self.losses, best, self.most))
        return np.where(stakes > allowed, np.minimum(2 * counts, self.most), counts)


def paired_means(rows: Sequence[Floats], schedules: Floats) -> Floats:
    """Each schedule's mean, corrected by the one most like it among those with the most rollouts.

    Plain means over unlike sets of rollouts would differ by the luck of those sets. Likeness is
    that of the outcomes, and among equals that of the awards. A schedule that varies less than its
    partner shares less of that luck: a fire that is held owes nothing to the wind of a free one.
    """
    counts, means = np.array([len(row) for row in rows]), np.zeros(len(rows))
    full = np.flatnonzero(counts == counts.max())
    anchors = np.array([rows[number] for number in full.tolist()])
    awards = schedules.reshape(len(schedules), -1)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        own = np.array([rows[number] for number in alike.tolist()])
        means[alike] = own.mean(axis=1)
        if count < counts.max():
            cdist = scipy.spatial.distance.cdist
            unlike = cdist(own, anchors[:, :count], "sqeuclidean")
            nearest = np.lexsort((cdist(awards[alike], awards[full], "cityblock"), unlike))[:, 0]
            seen = anchors[nearest, :count]
            luck = anchors[nearest].mean(axis=1) - seen.mean(axis=1)
            ours, theirs = np.ptp(own, axis=1), np.ptp(seen, axis=1)
            means[alike] += luck * np.divide(ours, theirs, np.ones(len(own)), where=ours < theirs)
    return means
