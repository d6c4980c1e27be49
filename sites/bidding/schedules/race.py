"""The rollouts of a site's schedules, of which only the contenders get all."""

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

    def means(self, schedules: Floats) -> Floats:
        """Each one's mean loss, corrected by the schedule most like it that has had all rollouts.

        Plain means over unlike sets of rollouts would differ by the luck of those sets. Likeness is
        that of the losses, and among equals that of the awards.
        """
        counts, means = self.counts, np.zeros(len(self.losses))
        full = np.flatnonzero(counts == self.most)
        anchors = np.array([self.losses[number] for number in full])
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            own = np.array([self.losses[number] for number in rows])
            means[rows] = own.mean(axis=1)
            if count < self.most:
                cdist = scipy.spatial.distance.cdist
                unlike = cdist(own, anchors[:, :count], "sqeuclidean")
                awards = schedules.reshape(len(schedules), -1)
                nearest = np.lexsort((cdist(awards[rows], awards[full], "cityblock"), unlike))[:, 0]
                means[rows] += (anchors.mean(axis=1) - anchors[:, :count].mean(axis=1))[nearest]
        return means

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
