"""How narrow a study's intervals must be, and the rule by which it stops adding runs."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from num_ics.results.cases import Labels, Outcomes
from sites.intervals import Estimate, Intervals

_FEWEST = 100  # runs, which meet a disaster of one run in 33 with 95% probability
_GROWTH = 1.5  # of the runs, from one look at the intervals to the next
_HEAVY = 6.0  # kurtosis, twice that of normal losses


class Precision(NamedTuple):
    within: float  # of the estimate, for both ends of an interval
    relative: bool  # whether that is a share of the mean loss

    @classmethod
    def of(cls, given: float | str | None) -> "Precision | None":
        if given is None:
            return None
        text = str(given).strip()
        try:
            within = float(text.removesuffix("%"))
        except ValueError:
            within = np.nan
        if not 0 < within < np.inf:
            raise InputError(
                f"{given!r} is no precision. Give a loss above 0, or a share of the mean loss such "
                'as "5%".'
            )
        return cls(within / 100, True) if text.endswith("%") else cls(within, False)

    def looks(self, most: int, is_exact: bool) -> Iterator[int]:
        """The numbers of runs at which the study may stop. Only the last depends on `most`."""
        if is_exact and most > 2:
            yield 2
        runs = _FEWEST
        while runs < most:
            yield runs
            runs = ceil(runs * _GROWTH)
        yield most

    def excess(self, estimate: Estimate, loss: float) -> float:
        """The interval's reach over what is allowed at this mean loss. Infinite if it has none."""
        allowed = self.within * (abs(loss) if self.relative else 1)
        if estimate.reach == 0:
            return 0.0
        return estimate.reach / allowed if allowed and estimate.reach > 0 else np.inf

    def is_settled(self, found: Outcomes, only: Sequence[Labels] = ()) -> bool:
        """Whether every mean and difference is precise enough, or `only` those of some cases."""
        means = [(case,) for case in range(len(found.cases))]
        return all(
            self.holds_for(found.intervals(*cases), *(found.losses[case] for case in cases))
            for cases in [*means, *found.pairs()]
            if not only or found.cases[cases[0]] in only
        )

    def holds_for(self, intervals: Intervals, first: Floats, second: Floats | None = None) -> bool:
        """Of one mean, or of one paired difference.

        With a heavy tail, the first narrow interval tends to come from runs that missed the worst.
        So it must then have been narrow at the last two looks as well.
        """
        values = first if second is None else first - second
        squares = (values - values.mean()) ** 2
        is_heavy = bool((squares**2).mean() > _HEAVY * squares.mean() ** 2)
        for back in range(3 if is_heavy else 1):
            runs = int(len(values) / _GROWTH**back)
            if second is None:
                estimate, loss = intervals.mean(first[:runs]), first[:runs].mean()
            else:
                estimate = intervals.difference(first[:runs], second[:runs])
                loss = max(abs(first[:runs].mean()), abs(second[:runs].mean()))
            if self.excess(estimate, float(loss)) > 1:
                return False
        return True
