"""The utility estimates of a market's sites, held so that work on all of them is done at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.lines import Lines
from sites.bidding import concavity
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.fit import fit
from sites.bidding.line_fit import fit_lines
from sites.bidding.samples import SampleLines


@dataclass(frozen=True, eq=False)
class Estimates(Mapping[int, UtilityEstimate]):
    """By the sites' numbers, ascending. Each site that uses one resource is a line in arrays."""

    singles: Ints  # (lines,), their sites
    samples: SampleLines
    fitted: Floats  # (points,)
    concave: Bools  # (lines,)
    chance: Floats
    bundles: Mapping[int, UtilityEstimate] = field(default_factory=dict)  # by site
    rollouts: Mapping[int, tuple[Floats, ...]] = field(default_factory=dict)  # by line

    @classmethod
    def of(cls, estimates: Mapping[int, UtilityEstimate]) -> "Estimates":
        if isinstance(estimates, cls):
            return estimates
        ordered = sorted(estimates.items())
        singles = {site: own for site, own in ordered if own.samples.amounts.shape[1] == 1}
        each = list(singles.values())
        return cls(
            np.array(list(singles), dtype=np.int64),
            SampleLines.of([own.samples for own in each]),
            np.concatenate([np.zeros(0), *(own.fitted for own in each)]),
            np.array([own.concave for own in each], dtype=bool),
            np.array([own.chance for own in each], dtype=float),
            {site: own for site, own in ordered if site not in singles},
            {line: own.rollouts for line, own in enumerate(each) if own.rollouts},
        )

    @classmethod
    def stated(
        cls, singles: Ints, samples: SampleLines, bundles: Mapping[int, UtilityEstimate]
    ) -> "Estimates":
        """From a table: as `UtilityEstimate.of` for each line, beside the other sites."""
        lines = samples.lines
        fitted = fit_lines(lines, samples.repeats)
        concave, chance = concavity.of_lines(samples)
        kept = lines.each(np.logical_and, fitted == lines.utility)
        return cls(singles, samples, fitted, concave | kept, chance, bundles)

    def __len__(self) -> int:
        return len(self.singles) + len(self.bundles)

    def __iter__(self) -> Iterator[int]:
        return iter(sorted([*self.singles.tolist(), *self.bundles]))

    def __getitem__(self, site: int) -> UtilityEstimate:
        if site in self.bundles:
            return self.bundles[site]
        line = self._lines[site]
        fitted, rollouts = self.fitted[self.samples.lines.span(line)], self.rollouts.get(line, ())
        concave, chance = bool(self.concave[line]), float(self.chance[line])
        return UtilityEstimate(self.samples[line], fitted, concave, rollouts, chance)

    @cached_property
    def _lines(self) -> dict[int, int]:
        return {site: line for line, site in enumerate(self.singles.tolist())}

    @property
    def lumpy(self) -> list[int]:
        """The sites that are not concave."""
        bundles = (site for site, own in self.bundles.items() if not own.concave)
        return sorted([*self.singles[~self.concave].tolist(), *bundles])

    @property
    def chances(self) -> Floats:
        """Those of the sites that are not concave."""
        bundles = [own.chance for own in self.bundles.values() if not own.concave]
        return np.append(self.chance[~self.concave], bundles)

    def judged(self, level: float) -> "Estimates":
        """With every site taken for concave whose departure has a greater chance than this."""
        bundles = {
            site: replace(own, concave=own.is_concave_at(level))
            for site, own in self.bundles.items()
        }
        return replace(self, concave=self.concave | (self.chance > level), bundles=bundles)

    def redrawn(self, random: np.random.Generator, times: int) -> Sequence["Estimates"]:
        """As other rollouts might have given them, and fitted again. Empty without noise."""
        noisy = {site: own for site, own in self.items() if own.samples.stderr.any()}
        if not noisy:
            return []
        lines = self.samples.lines
        ends = np.cumsum([own.samples.draws for own in noisy.values()])
        normals = np.split(random.standard_normal((times, ends[-1])), ends[:-1], axis=1)
        utility = np.tile(lines.utility, (times, 1))
        bundles = [dict(self.bundles) for _ in range(times)]
        for (site, own), normal in zip(noisy.items(), normals, strict=True):
            drawn = own.samples.redrawn(normal)
            if site not in self.bundles:
                utility[:, lines.span(self._lines[site])] = drawn
                continue
            for others, row in zip(bundles, drawn, strict=True):
                samples = replace(own.samples, utility=row)
                others[site] = replace(own, samples=samples, fitted=fit(samples))

        each = [lines.with_utility(row) for row in utility]
        fitted = fit_lines(Lines.joined(each), np.tile(self.samples.repeats, times))
        return [
            replace(self, samples=replace(self.samples, lines=own), fitted=row, bundles=others)
            for own, row, others in zip(each, np.split(fitted, times), bundles, strict=True)
        ]
