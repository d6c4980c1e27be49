"""The result of `study`: tidy tables of paired runs, and the answers that they give."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, SupportsFloat

import numpy as np
import pandas as pd

from coordinator.errors import InputError, check_name
from num_ics.results import study_impacts, study_tables
from num_ics.results.cases import (
    Labels,
    Outcomes,
    beside,
    frame_of,
    in_order,
    losses_by_site,
    scale_column,
)
from num_ics.results.dates import calendar_of, with_dates
from num_ics.results.kinds import Result, TableAttribute, records
from num_ics.results.precision import Precision
from num_ics.results.record import is_drawn
from num_ics.results.seasons import season_tables
from num_ics.results.storage import Trial
from num_ics.results.targets import Target
from sites.intervals import Estimate

Trials = Mapping[tuple[int, int], Trial]
_IF_ANY = ("mean_impacts", "impact_differences", "burdens", "total_costs", "search_levels")
"""The tables that are in the JSON only if they have rows."""
_MEAN = ["loss_mean", "loss_low", "loss_high"]


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The losses of paired runs, and what they say about allocators and supply.

    Each table is an attribute, and a DataFrame. It starts with the columns of a case: `supply`
    (`supply.NAME` with several resources; blank if it changes over time), its `scale` if it is a
    multiple, each varied path, and `allocator`.

    Attributes:
        tables: Every table, by name.
        record: How it was made: the resolved scenario with its seed and hashes, the cases, and
            versions.
    """

    runs = TableAttribute()
    summary = TableAttribute()
    site_losses = TableAttribute()
    mean_impacts = TableAttribute()
    differences = TableAttribute()
    impact_differences = TableAttribute()
    unit_values = TableAttribute()
    burdens = TableAttribute()
    site_differences = TableAttribute()
    total_costs = TableAttribute()
    search_levels = TableAttribute()
    sensitivity = TableAttribute()
    draws = TableAttribute()

    @classmethod
    def of(
        cls, trials: Trials, record: Mapping[str, Any], course: Mapping[str, Any] | None = None
    ) -> "Study":
        """From the runs that every case has finished, so that all comparisons are paired.

        Args:
            trials: The losses of each finished run, by the numbers of its case and its run.
            record: The study's record.
            course: The cases and runs that a search or a precision has led to, if there is either.

        Returns:
            The study. `load_result` gives the same from a folder.

        Raises:
            InputError: If no run is finished in every case.
        """
        design, columns = record["design"], _supply_columns(record)
        course = course if "search" in design or record.get("precision") else None
        cases: list[Labels] = (course or design)["cases"]
        numbers, searched = list(range(len(cases))), []
        if "search" in design:
            tried = _tried(trials, course, design, columns[design["search"]])
            searched = list(_search_levels(cases, tried, trials, record["target"]))
            most = max(tried.values(), default=0)
            numbers = [number for number, runs in tried.items() if runs == most]
        else:
            most = max(course["runs"]) if course else record["runs"]
        done = [n for n in range(most) if all((case, n) in trials for case in numbers)]
        if not done:
            raise InputError("no run of this study is finished in every case. Resume it first.")

        cases = [cases[number] for number in numbers]
        kept = {(i, n): trials[number, n] for i, number in enumerate(numbers) for n in done}
        is_early = "intervals" not in record  # of format 1 or 2, which keeps its own intervals
        found = Outcomes(cases, [[trials[number, n] for n in done] for number in numbers], is_early)
        by_site, by_unit = study_tables.BySite(found), study_impacts.ByUnit(found)
        prices = {columns[name]: price for name, price in record.get("unit_cost", {}).items()}
        tables = {
            "summary": study_tables.summary(found),
            "mean_impacts": by_unit.means(),
            "differences": study_tables.differences(found),
            "impact_differences": by_unit.differences(),
            "unit_values": study_tables.unit_values(found, columns),
            "total_costs": study_tables.total_costs(found, prices),
            "site_losses": by_site.losses(),
            "burdens": by_site.burdens(),
            "site_differences": () if is_early else by_site.differences(),
            "search_levels": searched,
            "runs": study_tables.runs(found, done),
        }
        frames = {name: frame_of(name, rows, cases[0]) for name, rows in tables.items()}
        if reporting := study_impacts.reporting(found):
            record = {**record, "reporting": reporting}
        if off_map := study_impacts.edge_warnings(found):
            record = {**record, "warnings": [*off_map, *record.get("warnings", ())]}
        record = {**record, "finished": course["finished"]} if course else record
        if course and "answers" in course:  # by their rows in the summary
            rows = [row for row, number in enumerate(numbers) if number in course["answers"]]
            record = {**record, "answers": rows}
        drawing = cases if is_drawn(record) else cases[:1]  # one gives the empty tables
        frames |= season_tables(drawing, done, kept, found.losses)
        return cls(frames | with_dates({"draws": frames["draws"]}, calendar_of(record)), record)

    @property
    def factors(self) -> list[str]:
        """The columns that tell the cases apart."""
        return list(self.record["design"]["cases"][0])

    @property
    def supplies(self) -> dict[str, str]:
        """For each resource, the column of its supply."""
        return _supply_columns(self.record)

    def least_supply(
        self, loss: float, share: float | None = 0.9, resource: str | None = None
    ) -> pd.DataFrame:
        """The least supply tried that keeps the loss at or under `loss` in `share` of the runs.

        Args:
            loss: The most loss of a run that is acceptable.
            share: The share of runs that must keep within it, above 0 and at most 1. With None, it
                is the mean loss that must.
            resource: Whose supply to look at. By default it is the one that was searched, or else
                the first whose supply was varied.

        Returns:
            A row for each allocator and setting, with its `resource`. `least_supply` is blank if no
            level does it, and `least_scale` is its multiple if levels are multiples. `met` is the
            share of runs within `loss`, there or at the highest level, `loss_mean` is their mean,
            and `enough` says whether that meets the target. `sure` says whether it does with 95%
            confidence and, if not, `runs_needed` is about how many runs that would take.
            `sure_supply` is the least level tried that is sure.

        Raises:
            InputError: If the target is not valid, or the resource is unknown.
        """
        self.check_target(loss, share)
        varied = [name for name, column in self.supplies.items() if self.runs[column].nunique() > 1]
        usual = self.record["design"].get("search") or (varied or list(self.supplies))[0]
        resource = resource or usual
        check_name("resource", resource, self.supplies)
        column, target, rows = self.supplies[resource], Target(loss, share), []
        others, scale = beside(self.factors, column), scale_column(column)
        losses = self.runs["loss"].to_numpy().reshape(len(self.summary), -1)
        means = [Estimate(*row) for row in self.summary[_MEAN].to_numpy()]
        for labels, group in self.summary.groupby(others, sort=False, dropna=False):
            levels = group[column].sort_values(kind="stable")
            enough = [case for case in levels.index if target.is_met(losses[case])]
            sure = [case for case in enough if target.is_sure(losses[case], means[case])]
            case = enough[0] if enough else levels.index[-1]
            row = dict(zip(others, labels, strict=True)) | {"resource": resource}
            row["least_supply"] = levels[case] if enough else np.nan
            if scale in group:
                row["least_scale"] = group[scale][case] if enough else np.nan
            rows.append(
                row
                | {"met": target.share_met(losses[case]), "sure": case in sure}
                | {"enough": bool(enough), "loss_mean": means[case].mean}
                | {"runs_needed": target.runs_needed(losses[case], means[case])}
                | {"sure_supply": levels[sure[0]] if sure else np.nan}
            )
        if self.record["design"].get("search") != resource:
            return pd.DataFrame(rows)
        # The allocators' levels differ, and they come in the order in which they were given.
        stated = [[case[key] for key in others] for case in self.record["design"]["cases"]]
        settings = pd.DataFrame(stated, columns=others).drop_duplicates()
        found = pd.DataFrame(rows)
        return settings.astype(found[others].dtypes).merge(found)

    @staticmethod
    def check_target(loss: float | None, share: float | None) -> None:
        """Refuse a target that `least_supply` could not answer.

        Args:
            loss: The most loss of a run, or None for no target.
            share: The share of runs that must keep within it, or None if their mean must.

        Raises:
            InputError: Unless the loss is finite, and the share is above 0 and at most 1.
        """
        for given in (loss, share):
            if given is not None and not isinstance(given, SupportsFloat):
                raise InputError(f"{given!r} is no target. Give a number.")
        if share is None and loss is not None and not np.isfinite(loss):
            raise InputError(f"a mean loss of {loss} is no target. Give a finite loss.")
        if share is not None and not (0 < share <= 1 and (loss is None or np.isfinite(loss))):
            raise InputError(
                f"a loss of {loss} in a share of {share} is no target. Give a finite loss, "
                "and a share above 0 and at most 1, such as 0.9."
            )

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it.

        Returns:
            The rows of `summary`, `differences` and `unit_values`, the answers to any further
            questions, and the warnings. What is not known is None. See [JSON](commands.md#json).
        """
        names = ["summary", "differences", "unit_values"] + ["sensitivity"] * is_drawn(self.record)
        names += [name for name in _IF_ANY if len(self.tables[name])]
        answer: dict[str, Any] = {name: records(self.tables[name]) for name in names}
        for row in answer["summary"]:
            row["loss_ci"] = [row.pop("loss_low"), row.pop("loss_high")]
        if len(self.supplies) > 1:
            for row in (row for rows in answer.values() for row in rows):
                row["supply"] = {name: row.pop(column) for name, column in self.supplies.items()}
        if costs := answer.get("total_costs"):
            answer["best_supply"] = [row for row in costs if row["verdict"] == "best"]
        if target := self.record["target"]:
            answer["least_supply"] = records(self.least_supply(**target))
        if precision := self.record.get("precision"):
            answer["precision"] = precision | {"reached": imprecision(self) <= 1}
        return answer | {"warnings": self.warnings}


def imprecision(study: Study) -> float:
    """How far the widest interval reaches, as a multiple of what the study's precision allows."""
    precision = Precision(**study.record["precision"])
    summary = study.summary.iloc[study.record.get("answers") or slice(None)]
    excesses = [precision.excess(Estimate(*row), row[0]) for row in summary[_MEAN].to_numpy()]
    paired = study.differences
    paired = paired.merge(summary, on=study.factors) if len(paired) else paired
    for row in paired.to_dict("records"):
        estimate = Estimate(row["difference"], row["difference_low"], row["difference_high"])
        larger = max(abs(row["loss_mean"]), abs(row["loss_mean"] - row["difference"]))
        excesses.append(precision.excess(estimate, larger))
    return float(max(excesses))


def _supply_columns(record: Mapping[str, Any]) -> dict[str, str]:
    return dict(zip(record["scenario"]["resources"], record["design"]["cases"][0], strict=False))


def _tried(
    trials: Trials, course: Mapping[str, Any] | None, design: Mapping[str, Any], column: str
) -> dict[int, int]:
    """For each case of a search, in the order of the tables, how many first runs are finished."""
    tried = {}
    for case in in_order(course["cases"], design, column) if course else ():
        jobs = ((case, n) for n in range(course["runs"][case] if course else 0))
        tried[case] = len(list(takewhile(trials.__contains__, jobs)))
    return {case: runs for case, runs in tried.items() if runs}


def _search_levels(
    cases: list[Labels], tried: Mapping[int, int], trials: Trials, target: Mapping[str, Any] | None
) -> Iterable[Labels]:
    for case, runs in tried.items():
        losses = losses_by_site(trials[case, n] for n in range(runs)).to_numpy().sum(axis=1)
        met = Target(**target).share_met(losses) if target else np.nan
        yield cases[case] | {"runs": runs, "loss_mean": losses.mean(), "met": met}
