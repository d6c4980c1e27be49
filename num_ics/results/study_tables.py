"""The rows of a study's tables, from the losses of its runs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from coordinator.arrays import Floats
from num_ics.results.cases import Labels, Outcomes
from sites.intervals import Intervals, missed_chance, worst_tenth


def runs(found: Outcomes, numbers: Sequence[int]) -> Iterator[Labels]:
    for case, trials, losses in zip(found.cases, found.trials, found.losses, strict=True):
        for run, trial, loss in zip(numbers, trials, losses, strict=True):
            yield case | {"run": run, "loss": loss, "stale_bids": trial.stale}


def summary(found: Outcomes) -> Iterator[Labels]:
    for index, (case, losses) in enumerate(zip(found.cases, found.losses, strict=True)):
        is_exact = found.is_exact[index] and np.ptp(losses) == 0
        yield (
            case
            | {"runs": len(losses)}
            | found.intervals(index).mean(losses).columns("loss", "_mean")
            | {"loss_median": float(np.median(losses)), "loss_worst_tenth": worst_tenth(losses)}
            | {"missed_chance": 0.0 if is_exact else missed_chance(len(losses))}
        )


def differences(found: Outcomes) -> Iterator[Labels]:
    for first, other in found.pairs():
        intervals = found.intervals(first, other)
        ours, theirs = found.losses[first], found.losses[other]
        estimate = intervals.difference(ours, theirs)
        yield (
            found.cases[first]
            | {"against": found.cases[other]["allocator"]}
            | estimate.columns("difference")
            | intervals.ratio(ours, theirs).columns("ratio")
            | {"verdict": estimate.verdict("worse", "better")}
            | {"runs_needed": intervals.runs_needed(ours, theirs)}
        )


def unit_values(found: Outcomes, columns: Mapping[str, str]) -> Iterator[Labels]:
    """The loss that each unit saves, from one supply level to the next."""
    for resource, column in columns.items():
        for lower, upper in (pair for group in found.series(column) for pair in pairwise(group)):
            intervals, level = found.intervals(lower, upper), found.cases[upper][column]
            before, after = found.losses[lower], found.losses[upper]
            estimate = intervals.difference(before, after).over(level - found.cases[lower][column])
            yield (
                found.cases[lower]
                | {"resource": resource, "next_supply": level}
                | estimate.columns("value")
                | {"verdict": estimate.verdict("helps", "harms")}
                | {"runs_needed": intervals.runs_needed(before, after)}
            )


def total_costs(found: Outcomes, prices: Mapping[str, float]) -> list[Labels]:
    """Each case against the cheapest of its allocator and setting. `prices` are by column."""
    costs = [sum(price * case[key] for key, price in prices.items()) for case in found.cases]
    rows = {}
    for group in found.series(*prices) if prices else ():
        best = min(group, key=lambda case: found.losses[case].mean() + costs[case])
        for case in group:
            intervals, losses = found.intervals(case, best), found.losses[case]
            pair = losses, found.losses[best], costs[case] - costs[best]
            excess = intervals.difference(*pair)
            rows[case] = (
                found.cases[case]
                | {"cost": costs[case]}
                | found.intervals(case).mean(losses).plus(costs[case]).columns("total")
                | ({"excess": 0.0} if case == best else excess.columns("excess"))
                | {"verdict": "best" if case == best else excess.verdict("worse", "worse")}
                | {"runs_needed": intervals.runs_needed(*pair)}
            )
    return [rows[case] for case in sorted(rows)]


class BySite:
    """The tables that tell the sites apart."""

    def __init__(self, found: Outcomes) -> None:
        self._found = found
        self._losses: list[dict[str, Floats]] = [
            dict(zip(map(str, frame), frame.to_numpy().T, strict=True)) for frame in found.by_site
        ]
        in_all_cases = defaultdict(list)
        for site, losses in (item for own in self._losses for item in own.items()):
            in_all_cases[site].append(losses)
        self._seen = {site: Intervals.among(each) for site, each in in_all_cases.items()}

    def losses(self) -> Iterator[Labels]:
        for index, case in enumerate(self._found.cases):
            for site, losses in self._losses[index].items():
                estimate = self._intervals(site, index).mean(losses)
                yield case | {"site": site} | estimate.columns("loss", "_mean")

    def differences(self) -> Iterator[Labels]:
        cases = self._found.cases
        for first, other in self._found.pairs():
            for site, ours in self._losses[first].items():
                intervals = self._intervals(site, first, other)
                estimate = intervals.difference(ours, self._losses[other][site])
                yield (
                    cases[first]
                    | {"against": cases[other]["allocator"], "site": site}
                    | estimate.columns("difference")
                    | {"verdict": estimate.verdict("worse", "better")}
                )

    def burdens(self) -> Iterator[Labels]:
        for index, case in enumerate(self._found.cases):
            losses = self._losses[index]
            for per, sizes in self._sizes(index).items():
                lost = sum(losses[site].mean() for site in sizes)
                overall = lost / sum(size.mean() for size in sizes.values()) if lost else np.nan
                for site, size in sizes.items():
                    intervals = self._intervals(site, index)
                    if np.ptp(size) == 0:
                        burden = intervals.mean(losses[site]).over(size[0])
                    else:
                        burden = intervals.ratio(losses[site], size)
                    yield (
                        case
                        | {"site": site, "per": per, "size": float(size.mean())}
                        | burden.columns("burden")
                        | {"relative": burden.mean / overall}
                    )

    def _intervals(self, site: str, *cases: int) -> Intervals:
        return self._found.intervals(*cases, among=self._seen[site])

    def _sizes(self, case: int) -> dict[str, dict[str, Floats]]:
        """In each run, for the sites that have any."""
        trials = self._found.trials[case]
        # Runs of the first two folder formats have none, and their sites were the same in all runs.
        usual = trials[-1].sizes or {}
        sizes = {}
        for per, sites in usual.items():
            of_runs = [(trial.sizes or usual).get(per, {}) for trial in trials]
            by_site = {site: np.array([run.get(site, 0.0) for run in of_runs]) for site in sites}
            sizes[per] = {site: size for site, size in by_site.items() if size.any()}
        return sizes
