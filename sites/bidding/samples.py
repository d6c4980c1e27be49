"""Estimates of a site's utility F(y) at some amounts, and their noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from coordinator.lines import Lines, Mixtures
from sites.limits import MAX_BUNDLE_SAMPLES, MAX_SAMPLES

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Samples:
    """One estimate for each distinct row of `amounts`, in lexicographic order."""

    amounts: Floats  # (samples, resources)
    utility: Floats  # (samples,)
    stderr: Floats
    repeats: Ints  # the table rows merged into each: its weight in the fit
    # (samples, rollouts), if the errors are correlated: their covariance is noise @ noise.T
    noise: Floats | None = None
    freedom: float = np.inf  # the degrees of freedom, if the errors are known only from repeats

    @classmethod
    def merged(cls, amounts: Floats, utility: Floats, stderr: Floats) -> "Samples":
        """From independent rows in any order. Rows that repeat an amount are averaged."""
        distinct, group = np.unique(amounts, axis=0, return_inverse=True)
        repeats = np.bincount(group.ravel())
        check_count(len(distinct), amounts.shape[1])
        if (distinct < distinct[0]).any():
            least = f"the least bundle, {distinct.min(axis=0).tolist()},"
            raise InputError(f"the utility of {least} is not known. Add its row.")
        mean, error = _averaged(group.ravel(), repeats, utility, stderr)
        freedom = np.inf if stderr.any() or repeats.min() < 2 else float((repeats - 1).sum())
        return cls(distinct, mean, error, repeats, freedom=freedom)

    @classmethod
    def from_rows(cls, rows: "pd.DataFrame", resources: Sequence[str]) -> "Samples":
        """From one site's rows of a samples table."""
        values = rows[[*resources, "utility", "stderr"]].to_numpy(dtype=float)
        return cls.merged(values[:, :-2], values[:, -2], values[:, -1])

    def scaled(self, factor: float) -> "Samples":
        utility, stderr = factor * self.utility, factor * self.stderr
        noise = None if self.noise is None else factor * self.noise
        return replace(self, utility=utility, stderr=stderr, noise=noise)

    def stderr_of(self, weights: Floats) -> float:
        """The standard error of `weights @ utility`. Noise that the samples share cancels."""
        spread = weights * self.stderr if self.noise is None else weights @ self.noise
        return float(np.sqrt((spread**2).sum()))

    @property
    def paired_stderr(self) -> Floats:
        """Each sample's standard error without the noise that all share, which moves no award."""
        if self.noise is None:
            return self.stderr
        return np.asarray(np.sqrt(((self.noise - self.noise.mean(axis=0)) ** 2).sum(axis=1)))

    @property
    def draws(self) -> int:
        """How many independent errors are behind the samples."""
        return len(self.stderr) if self.noise is None else self.noise.shape[1]

    def redrawn(self, normal: Floats) -> Floats:
        """The utility as other rollouts might have given it, for each row of normal `draws`."""
        error = self.stderr * normal if self.noise is None else normal @ self.noise.T
        return self.utility + error


@dataclass(frozen=True)
class SampleLines:
    """The `Samples` of many sites that each use one resource, end to end."""

    lines: Lines
    stderr: Floats  # (points,)
    repeats: Ints
    freedom: Floats  # (lines,)
    noise: Mapping[int, Floats] = field(default_factory=dict)  # by line, where it has any

    @classmethod
    def of(cls, each: Sequence[Samples]) -> "SampleLines":
        return cls(
            Lines.of([own.amounts for own in each], [own.utility for own in each]),
            np.concatenate([np.zeros(0), *(own.stderr for own in each)]),
            np.concatenate([np.zeros(0, np.int64), *(own.repeats for own in each)]),
            np.array([own.freedom for own in each], dtype=float),
            {row: own.noise for row, own in enumerate(each) if own.noise is not None},
        )

    @classmethod
    def merged(cls, sites: Ints, amounts: Floats, utility: Floats, stderr: Floats) -> "SampleLines":
        """As `Samples.merged`, from the rows of all sites. The lines follow the sites' numbers."""
        order = np.lexsort((amounts, sites))
        sites = sites[order]
        amounts, utility, stderr = amounts[order], utility[order], stderr[order]
        starts_line = np.diff(sites, prepend=-1) != 0
        is_new = starts_line | (np.diff(amounts, prepend=-1) != 0)
        group = np.cumsum(is_new) - 1
        repeats = np.bincount(group)
        mean, error = _averaged(group, repeats, utility, stderr)
        lines = Lines(amounts[is_new], mean, np.bincount(np.cumsum(starts_line[is_new]) - 1))
        is_stated = np.logical_or.reduceat(stderr > 0, np.flatnonzero(starts_line))
        is_known = is_stated | (lines.each(np.minimum, repeats) < 2)
        freedom = np.where(is_known, np.inf, lines.each(np.add, repeats - 1))
        return cls(lines, error, repeats, freedom)

    def __getitem__(self, row: int) -> Samples:
        own, lines = self.lines.span(row), self.lines
        columns = lines.amounts[own, None], lines.utility[own], self.stderr[own], self.repeats[own]
        return Samples(*columns, self.noise.get(row), self.freedom[row])

    def stderr_of(self, mixtures: Mixtures) -> Floats:
        """The standard error of each mixture, each of one line's points and in the lines' order."""
        points, weights = mixtures
        variance = ((weights * self.stderr[points]) ** 2).sum(axis=0)
        firsts, owners = self.lines.first, self.lines.owner[points[0]]
        for row, noise in self.noise.items():
            own = slice(*np.searchsorted(owners, [row, row + 1]))
            spread = (weights[:, own, None] * noise[points[:, own] - firsts[row]]).sum(axis=0)
            variance[own] = (spread**2).sum(axis=1)
        return np.asarray(np.sqrt(variance))


def check_count(amounts: int, resources: int) -> None:
    """Refuse more distinct amounts than one site's curve may have."""
    most = MAX_SAMPLES if resources == 1 else MAX_BUNDLE_SAMPLES
    if amounts > most:
        raise InputError(f"{amounts:,} amounts are too many. Keep at most {most:,}.")


def _averaged(group: Ints, repeats: Ints, utility: Floats, stderr: Floats) -> tuple[Floats, Floats]:
    """Each group's mean, and the larger of its stated error and the one that its scatter shows."""
    mean = np.bincount(group, utility) / repeats
    stated = np.bincount(group, stderr**2) / repeats**2
    scatter = np.bincount(group, (utility - mean[group]) ** 2) / np.maximum(repeats - 1, 1)
    return mean, np.sqrt(np.maximum(stated, scatter / repeats))
