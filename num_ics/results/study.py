"""The result of `study`: tidy tables of paired runs, and the answers that they give."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from num_ics.results.kinds import Result, TableAttribute, records
from num_ics.results.record import is_drawn
from num_ics.results.seasons import season_tables
from num_ics.results.storage import Trial
from num_ics.results.tables import STUDY_TABLES
from sites.intervals import Estimate, share_bound, worst_tenth

Case = dict[str, Any]  # the supply, the varied parameters and the allocator


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The losses of paired runs, and what they say about allocators and supply.

    Each table is an attribute, and a DataFrame. It starts with the columns of a case: `supply`
    (`supply.NAME` with several resources; blank if it changes over time), each varied path, and
    `allocator`.

    Attributes:
        tables: Every table, by name.
        record: How it was made: the resolved scenario with its seed and hashes, the cases, and
            versions.
    """

    runs = TableAttribute()
    summary = TableAttribute()
    site_losses = TableAttribute()
    differences = TableAttribute()
    unit_values = TableAttribute()
    sensitivity = TableAttribute()
    draws = TableAttribute()

    @classmethod
    def of(cls, trials: Mapping[tuple[int, int], Trial], record: Mapping[str, Any]) -> "Study":
        """From the runs that every case has finished, so that all comparisons are paired.

        Args:
            trials: The losses of each finished run, by the numbers of its case and its run.
            record: The study's record.

        Returns:
            The study. `load_result` gives the same from a folder.

        Raises:
            InputError: If no run is finished in every case.
        """
        cases: list[Case] = record["design"]["cases"]
        indices = range(len(cases))
        done = [n for n in range(record["runs"]) if all((case, n) in trials for case in indices)]
        if not done:
            raise InputError("no run of this study is finished in every case. Resume it first.")
        by_site = [pd.DataFrame([trials[case, n].losses for n in done]) for case in indices]
        losses = [frame.to_numpy().sum(axis=1) for frame in by_site]
        runs = [
            cases[case] | {"run": n, "loss": loss, "stale_bids": trials[case, n].stale}
            for case in indices
            for n, loss in zip(done, losses[case], strict=True)
        ]
        site_losses = [
            case | {"site": site} | Estimate.of(column.to_numpy()).columns("loss", "_mean")
            for case, frame in zip(cases, by_site, strict=True)
            for site, column in frame.items()
        ]
        tables = {
            "summary": list(map(_summary, cases, losses)),
            "differences": list(_differences(cases, losses)),
            "unit_values": list(_unit_values(cases, losses, _supply_columns(record))),
            "site_losses": site_losses,
            "runs": runs,
        }
        frames = {name: _frame(name, rows, cases[0]) for name, rows in tables.items()}
        return cls(frames | season_tables(cases, done, trials, losses), record)

    @property
    def factors(self) -> list[str]:
        """The columns that tell the cases apart."""
        return list(self.record["design"]["cases"][0])

    @property
    def supplies(self) -> dict[str, str]:
        """For each resource, the column of its supply."""
        return _supply_columns(self.record)

    def least_supply(
        self, loss: float, share: float = 0.9, resource: str | None = None
    ) -> pd.DataFrame:
        """The least supply tried that keeps the loss at or under `loss` in `share` of the runs.

        Args:
            loss: The most loss of a run that is acceptable.
            share: The share of runs that must keep within it, above 0 and at most 1.
            resource: Whose supply to look at. By default it is the first whose supply was varied.

        Returns:
            A row for each allocator and setting, with its `resource`. `least_supply` is blank if no
            level does it. `met` is the share of runs that did, there or at the highest level, and
            `sure` says whether there were enough runs for 95% confidence in `share`.

        Raises:
            InputError: If the target is not valid, or the resource is unknown.
        """
        self.check_target(loss, share)
        varied = [name for name, column in self.supplies.items() if self.runs[column].nunique() > 1]
        resource = resource or (varied or list(self.supplies))[0]
        if resource not in self.supplies:
            raise InputError(
                f'no resource is named "{resource}". {suggest(resource, self.supplies)}'
            )
        column, rows = self.supplies[resource], []
        others = [factor for factor in self.factors if factor != column]
        for labels, runs in self.runs.groupby(others, sort=False, dropna=False):
            met = (runs["loss"] <= loss).groupby(runs[column], dropna=False).agg(["sum", "size"])
            enough = met[met["sum"] >= share * met["size"] - 1e-9]
            hits, count = enough.iloc[0] if len(enough) else met.iloc[-1]
            rows.append(
                dict(zip(others, labels, strict=True))
                | {"resource": resource, "least_supply": enough.index[0] if len(enough) else np.nan}
                | {
                    "met": hits / count,
                    "sure": bool(len(enough)) and share_bound(hits, count) >= share,
                }
            )
        return pd.DataFrame(rows)

    @staticmethod
    def check_target(loss: float | None, share: float) -> None:
        """Refuse a target that `least_supply` could not answer.

        Args:
            loss: The most loss of a run, or None for no target.
            share: The share of runs that must keep within it.

        Raises:
            InputError: Unless the loss is finite, and the share is above 0 and at most 1.
        """
        if not 0 < share <= 1 or (loss is not None and not np.isfinite(loss)):
            raise InputError(
                f"a loss of {loss} in a share of {share} is no target. Give a finite loss, "
                "and a share above 0 and at most 1, such as 0.9."
            )

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            The rows of `summary`, `differences` and `unit_values`, the least supply if there is a
            target, and the warnings. What is not known is None. See [JSON](commands.md#json).
        """
        names = ["summary", "differences", "unit_values"] + ["sensitivity"] * is_drawn(self.record)
        answer: dict[str, Any] = {name: records(self.tables[name]) for name in names}
        for row in answer["summary"]:
            row["loss_ci"] = [row.pop("loss_low"), row.pop("loss_high")]
        if len(self.supplies) > 1:
            for row in (row for rows in answer.values() for row in rows):
                row["supply"] = {name: row.pop(column) for name, column in self.supplies.items()}
        if target := self.record["target"]:
            answer["least_supply"] = records(self.least_supply(**target))
        return answer | {"warnings": self.warnings}


def _frame(name: str, rows: list[Case], case: Case) -> pd.DataFrame:
    frame = pd.DataFrame(rows or None, columns=[*case, *STUDY_TABLES[name].columns])
    return frame.astype({key: float for key in case if key.partition(".")[0] == "supply"})


def _supply_columns(record: Mapping[str, Any]) -> dict[str, str]:
    return dict(zip(record["scenario"]["resources"], record["design"]["cases"][0], strict=False))


def _summary(case: Case, losses: Floats) -> Case:
    tail = {"loss_median": float(np.median(losses)), "loss_worst_tenth": worst_tenth(losses)}
    return case | {"runs": len(losses)} | Estimate.of(losses).columns("loss", "_mean") | tail


def _series(cases: list[Case], factor: str) -> list[list[int]]:
    """The groups of cases that differ in this factor alone."""
    groups = defaultdict(list)
    for index, case in enumerate(cases):
        groups[repr([value for key, value in case.items() if key != factor])].append(index)
    return list(groups.values())


def _differences(cases: list[Case], losses: list[Floats]) -> Iterator[Case]:
    """The market, or else the first allocator, against each of the others."""
    for group in _series(cases, "allocator"):
        first = next((case for case in group if cases[case]["allocator"] == "market"), group[0])
        for other in group:
            if other != first:
                estimate, theirs = Estimate.of(losses[first] - losses[other]), losses[other].mean()
                yield (
                    cases[first]
                    | {"against": cases[other]["allocator"]}
                    | estimate.columns("difference")
                    | {"ratio": losses[first].mean() / theirs if theirs else np.nan}
                    | {"verdict": estimate.verdict("worse", "better")}
                )


def _unit_values(
    cases: list[Case], losses: list[Floats], columns: dict[str, str]
) -> Iterator[Case]:
    """The loss that each unit saves, from one supply level to the next."""
    for resource, column in columns.items():
        for group in _series(cases, column):
            for lower, upper in pairwise(group):
                width = cases[upper][column] - cases[lower][column]
                estimate = Estimate.of((losses[lower] - losses[upper]) / width)
                yield (
                    cases[lower]
                    | {"resource": resource, "next_supply": cases[upper][column]}
                    | estimate.columns("value")
                    | {"verdict": estimate.verdict("helps", "harms")}
                )
