"""Which of a study's uncertain inputs move its loss most, from the runs that it has made anyway.

An input's share is its first-order Sobol index, Var E[loss | input] / Var loss. The conditional
mean is fitted as a polynomial in the input's rank, or as a mean for each of a few distinct values.
The share is that fit's R², adjusted so that an input without effect has a share of zero on average.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its parts on first use, so `allocate` starts without them
from numpy.polynomial.legendre import legvander

from coordinator.arrays import Floats

FEWEST_RUNS = 20
_SHUFFLES = 999
_FEW = 12  # distinct values of a draw, up to which the value says more than the quantile
_RUNS_PER_CLASS = 5


class Input(NamedTuple):
    values: Floats  # (runs,); only their order and their ties count
    in_classes: bool = False  # whether neighbouring values may have nothing in common


def inputs_of(draws: pd.DataFrame, runs: list[int]) -> dict[str, Input]:
    """Each input that differs among these runs, from their rows of the table `draws`."""
    found = {}
    for name, rows in draws.groupby("input", sort=False):
        of_incidents = rows["template"] != ""
        if not of_incidents.all():
            found[str(name)] = _of_runs(rows[~of_incidents], runs)
            continue
        if rows["key"].iloc[0] == "start":
            counts = rows["run"].value_counts().reindex(runs, fill_value=0)
            found[f"{rows['template'].iloc[0]}.incidents"] = Input(np.array(counts, float))
        found[str(name)] = _of_incidents(rows, runs)
    return {name: each for name, each in found.items() if np.ptp(each.values) > 0}


def sensitivity(inputs: Mapping[str, Input], losses: Floats) -> Iterator[dict[str, Any]]:
    """The rows of the table `sensitivity` for one case, with the largest share first."""
    if len(losses) < FEWEST_RUNS or not inputs or np.ptp(losses) <= 1e-12 * abs(losses).max():
        return
    bases = {name: _basis(each) for name, each in inputs.items()}
    clear = _stand_out(list(bases.values()), losses)
    rows: list[dict[str, Any]] = []
    for (name, basis), is_clear in zip(bases.items(), clear, strict=True):
        share, low, high = _share(basis, losses)
        values = inputs[name].values
        lowest, highest = np.quantile(values, [1 / 3, 2 / 3])
        is_low = values <= lowest if lowest < values.max() else values < lowest
        is_high = values >= highest if highest > values.min() else values > highest
        rows.append(
            {"input": name, "share": share, "share_low": low, "share_high": high}
            | {"loss_if_low": losses[is_low].mean(), "loss_if_high": losses[is_high].mean()}
            | {"verdict": "matters" if is_clear else "within noise"}
        )
    yield from sorted(rows, key=lambda row: -row["share"])


def _of_runs(rows: pd.DataFrame, runs: list[int]) -> Input:
    """An input that is drawn once in a run, though several keys may share it."""
    first = rows.drop_duplicates("run").set_index("run").reindex(runs)
    is_alike = (rows.groupby("run")["value"].nunique() == 1).all()
    is_choice = bool((first["text"] != "").any())
    by_value = is_alike and (is_choice or first["value"].nunique() <= _FEW)
    if by_value or first["quantile"].isna().any():
        return Input(first["value"].to_numpy(float), is_choice)
    return Input(first["quantile"].to_numpy(float))


def _of_incidents(rows: pd.DataFrame, runs: list[int]) -> Input:
    """How high the draws of a run's incidents were on the whole, whatever their number.

    The sum of n normal scores over √n is standard normal for any n. So is a run with no incident
    made to be, as this input would otherwise take over some of the effect of their number.
    """
    by_value = rows["value"].nunique() <= _FEW or rows["quantile"].isna().any()
    ranks = rows["value" if by_value else "quantile"].rank()
    scores = pd.Series(scipy.special.ndtri((ranks - 0.5) / len(rows)), rows.index)
    if not scores.std() > 0:
        return Input(np.zeros(len(runs)))
    by_run = ((scores - scores.mean()) / scores.std()).groupby(rows["run"])
    combined = np.array((by_run.sum() / by_run.size() ** 0.5).reindex(runs), float)
    chance = np.random.default_rng(list(str(rows["input"].iloc[0]).encode()))
    return Input(np.where(np.isnan(combined), chance.standard_normal(len(runs)), combined))


def _basis(given: Input) -> Floats:
    """Orthonormal columns that span the fitted curves, without the constant. Shape (runs, k)."""
    runs = len(given.values)
    distinct, classes, counts = np.unique(given.values, return_inverse=True, return_counts=True)
    degree = round(runs ** (1 / 3))
    most = runs // _RUNS_PER_CLASS if given.in_classes else degree + 1
    if len(distinct) <= most:
        columns = np.eye(len(distinct))[classes]
    else:
        ranks = (counts.cumsum() - counts / 2)[classes] / runs
        columns = np.asarray(legvander(2 * ranks - 1, degree), float)
    directions, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return np.asarray(directions[:, sizes > 1e-9 * sizes[0]])


def _share(basis: Floats, losses: Floats) -> tuple[float, float, float]:
    """With its 95% interval, from the jackknife. Leaving out a run needs no new fit."""
    (runs, terms), centred = basis.shape, losses - losses.mean()
    residuals = centred - basis @ (basis.T @ centred)
    unexplained, total = residuals @ residuals, centred @ centred
    share = 1 - unexplained / (runs - terms - 1) / (total / (runs - 1))

    leverage = 1 / runs + (basis**2).sum(axis=1)
    unexplained -= residuals**2 / np.maximum(1 - leverage, 1e-9)
    left = total - centred**2 * runs / (runs - 1)
    if left.min() <= 1e-9 * total:  # one run has all the variance
        return float(np.clip(share, 0, 1)), 0.0, 1.0
    without = 1 - unexplained / (runs - terms - 2) / (left / (runs - 2))
    half = scipy.special.stdtrit(runs - terms - 1, 0.975) * np.sqrt((runs - 1) * without.var())
    low, middle, high = np.clip([share - half, share, max(share, 0) + half], 0, 1).tolist()
    return middle, low, high


def _stand_out(bases: list[Floats], losses: Floats) -> list[bool]:
    """Whether each input fits the losses better than the best input fits 95% of their shuffles.

    So the chance that any input without effect stands out is 5%, however many there are. Ranks
    stand for the losses, or one disastrous run would hide every effect.
    """
    ranks = pd.Series(losses).rank().to_numpy() - (len(losses) + 1) / 2
    ranks, chance = ranks / np.linalg.norm(ranks), np.random.default_rng(0)

    def surprise(orders: Floats) -> Floats:
        """Minus the p-value of each input's F test, for each order. Shape (inputs, orders)."""
        fits = np.array([((orders @ basis) ** 2).sum(axis=1) for basis in bases]).clip(0, 1)
        terms = np.array([[basis.shape[1]] for basis in bases])
        return np.asarray(-scipy.special.betainc((len(ranks) - terms - 1) / 2, terms / 2, 1 - fits))

    batches = np.array_split(np.arange(_SHUFFLES), 1 + len(ranks) // 5000)  # to bound the memory
    shuffles = (chance.permuted(np.tile(ranks, (len(batch), 1)), axis=1) for batch in batches)
    best = np.concatenate([surprise(orders).max(axis=0) for orders in shuffles])
    beaten = (best >= surprise(np.array([ranks])) * (1 + 1e-9)).sum(axis=1)  # ties count
    return list(((1 + beaten) / (1 + _SHUFFLES) <= 0.05).tolist())
