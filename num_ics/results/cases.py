"""The cases of a study with the losses of their runs, and which of them are compared."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from coordinator.arrays import Floats
from num_ics.results.storage import Trial
from num_ics.results.tables import STUDY_TABLES
from sites.intervals import Intervals, StudentIntervals

Labels = dict[str, Any]  # a case's supply, its varied values and its allocator, by column


def column_of(stem: str, resource: str, resources: Collection[str]) -> str:
    """The resource's column of `supply` or of `scale`."""
    return stem if len(resources) == 1 else f"{stem}.{resource}"


def scale_column(supply: str) -> str:
    """The column that gives a supply's multiple, beside that of the supply itself."""
    return supply.replace("supply", "scale", 1)


def beside(factors: Iterable[str], *columns: str) -> list[str]:
    """The other factors. A supply's multiple is no factor of its own."""
    skipped = {*columns, *(scale_column(c) for c in columns if c.partition(".")[0] == "supply")}
    return [factor for factor in factors if factor not in skipped]


def frame_of(name: str, rows: Iterable[Labels], case: Labels) -> pd.DataFrame:
    """One of the `STUDY_TABLES`, after the columns that any `case` of the study has."""
    frame = pd.DataFrame(list(rows) or None, columns=[*case, *STUDY_TABLES[name].columns])
    return frame.astype({key: float for key in case if key.partition(".")[0] == "supply"})


def losses_by_site(trials: Iterable[Trial]) -> pd.DataFrame:
    """A row for each run."""
    return pd.DataFrame([trial.losses for trial in trials])


class Outcomes:
    """The same runs of every case.

    Args:
        cases: The labels of each.
        trials: For each, its runs in the same order.
        by_student: Whether to give the intervals of the first two folder formats.
    """

    def __init__(
        self, cases: Sequence[Labels], trials: Sequence[Sequence[Trial]], by_student: bool = False
    ) -> None:
        self.cases, self.trials, self._by_student = cases, trials, by_student
        self.by_site = [losses_by_site(own) for own in trials]
        self.losses: list[Floats] = [frame.to_numpy().sum(axis=1) for frame in self.by_site]
        self.is_exact = [all(trial.exact for trial in own) for own in trials]
        self._all = Intervals.among(self.losses)

    def intervals(self, *cases: int, among: Intervals | None = None) -> Intervals:
        """For these cases' losses, or for a part of them whose range is that of `among`."""
        seen, kind = among or self._all, StudentIntervals if self._by_student else Intervals
        return kind(seen.least, seen.most, all(self.is_exact[case] for case in cases))

    def series(self, *columns: str) -> list[list[int]]:
        """The groups of cases that differ in these columns alone."""
        groups, others = defaultdict(list), beside(self.cases[0], *columns)
        for index, case in enumerate(self.cases):
            groups[repr([case[key] for key in others])].append(index)
        return list(groups.values())

    def pairs(self) -> Iterator[tuple[int, int]]:
        """The market, or else the first allocator, with each of the others in its setting."""
        names = [case["allocator"] for case in self.cases]
        lead = "market" if "market" in names else self._first_allocator()
        for group in self.series("allocator"):
            for first in (case for case in group if names[case] == lead):
                yield from ((first, other) for other in group if other != first)

    def _first_allocator(self) -> str:
        """In a search, the lowest level may be another's alone."""
        fullest = max(self.series("allocator"), key=len)
        return str(self.cases[fullest[0]]["allocator"])


def in_order(cases: Sequence[Labels], design: Mapping[str, Any], column: str) -> list[int]:
    """The numbers of a search's cases as a grid would have them: by level, and then by setting."""
    others = beside(design["cases"][0], column)
    settings = {repr([case[key] for key in others]): n for n, case in enumerate(design["cases"])}
    places = [(case[column], settings[repr([case[key] for key in others])]) for case in cases]
    return sorted(range(len(cases)), key=places.__getitem__)
