"""Estimates of a site's utility F(y) at some amounts, and their noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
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

    @classmethod
    def merged(cls, amounts: Floats, utility: Floats, stderr: Floats) -> "Samples":
        """From independent rows in any order. Rows that repeat an amount are averaged."""
        distinct, group, repeats = np.unique(
            amounts, axis=0, return_inverse=True, return_counts=True
        )
        most = MAX_SAMPLES if amounts.shape[1] == 1 else MAX_BUNDLE_SAMPLES
        if len(distinct) > most:
            raise InputError(f"{len(distinct):,} amounts are too many. Keep at most {most:,}.")
        if (distinct < distinct[0]).any():
            least = distinct.min(axis=0).tolist()
            raise InputError(
                f"the utility of the least bundle, {least}, is not known. Add its row."
            )
        group = group.ravel()
        mean = np.bincount(group, utility) / repeats
        stated = np.bincount(group, stderr**2) / repeats**2
        scatter = np.bincount(group, (utility - mean[group]) ** 2) / np.maximum(repeats - 1, 1)
        return cls(distinct, mean, np.sqrt(np.maximum(stated, scatter / repeats)), repeats)

    @classmethod
    def from_rows(cls, rows: "pd.DataFrame", resources: Sequence[str]) -> "Samples":
        """From one site's rows of a samples table."""
        values = rows[[*resources, "utility", "stderr"]].to_numpy(dtype=float)
        return cls.merged(values[:, :-2], values[:, -2], values[:, -1])

    def scaled(self, factor: float) -> "Samples":
        noise = None if self.noise is None else factor * self.noise
        return replace(
            self, utility=factor * self.utility, stderr=factor * self.stderr, noise=noise
        )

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

    def redrawn(self, random: np.random.Generator) -> "Samples":
        """The samples as other rollouts might have given them."""
        if self.noise is None:
            error = self.stderr * random.standard_normal(len(self.stderr))
        else:
            error = self.noise @ random.standard_normal(self.noise.shape[1])
        return replace(self, utility=self.utility + error)
