"""What a study's runs say beyond their weighted loss: the sites' units, and fires off the map."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.arrays import Floats
from num_ics.results.cases import Labels, Outcomes
from num_ics.results.impacts import About
from num_ics.results.storage import Trial
from sites.intervals import Intervals


class ByUnit:
    """The tables in the sites' own units. They are empty if any run was stored without those."""

    def __init__(self, found: Outcomes) -> None:
        self._found = found
        self._amounts: dict[tuple[str, str], list[Floats]] = {}  # by measure and unit, then case
        trials = _every(found)
        if any(trial.lost is None for trial in trials):
            return
        worths = {unit: worth or 0 for unit, worth in (trials[0].units or {}).values()}
        for measure in ("lost", "extent"):
            units = dict.fromkeys(unit for trial in trials for unit in getattr(trial, measure))
            gravest_first = sorted(units, key=lambda unit: -worths.get(unit, 0))
            for unit in gravest_first if any(units) else ():
                self._amounts[measure, unit] = [
                    np.array([getattr(trial, measure).get(unit, 0.0) for trial in own])
                    for own in found.trials
                ]

    def means(self) -> Iterator[Labels]:
        for index, case in enumerate(self._found.cases):
            for (measure, unit), amounts in self._amounts.items():
                intervals = self._found.intervals(index, among=Intervals.among(amounts))
                estimate = intervals.mean(amounts[index]).columns("amount", "_mean")
                yield case | {"measure": measure, "unit": unit} | estimate

    def differences(self) -> Iterator[Labels]:
        cases = self._found.cases
        for first, other in self._found.pairs():
            for (measure, unit), amounts in self._amounts.items():
                intervals = self._found.intervals(first, other, among=Intervals.among(amounts))
                estimate = intervals.difference(amounts[first], amounts[other])
                yield (
                    cases[first]
                    | {"against": cases[other]["allocator"], "measure": measure, "unit": unit}
                    | estimate.columns("difference")
                    | {"verdict": estimate.verdict("worse", "better")}
                )


def reporting(found: Outcomes) -> dict[str, About]:
    """Each site's unit and its worth, as far as they are the same in all runs of all cases."""
    trials, units = _every(found), dict[str, Sequence[object]]()
    if any(trial.units is None for trial in trials):
        return {}
    for trial in trials:
        for site, unit in (trial.units or {}).items():
            units[site] = in_common(units.get(site, unit), unit)
    return {site: {"loss_unit": unit, "worth": worth} for site, (unit, worth) in units.items()}


def in_common(first: Sequence[object], second: Sequence[object]) -> Sequence[object]:
    """Of two pairs of a unit and its worth. What they disagree on is blank or None."""
    if first[0] != second[0]:
        return "", None
    return first if first[1] == second[1] else (first[0], None)


def edge_warnings(found: Outcomes) -> list[str]:
    trials = _every(found)
    counts = Counter(site for trial in trials for site in trial.off_map)
    return [
        f'site "{site}": in {count:,} of {len(trials):,} runs the fire reaches the map\'s edge, '
        "beyond which no loss counts. Widen the map."
        for site, count in counts.items()
    ]


def _every(found: Outcomes) -> list[Trial]:
    return [trial for own in found.trials for trial in own]
