"""Mixtures of the points of a curve, which for several resources take a small linear program."""

from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.offers import Curve, Limits
from coordinator.program import Program


def add_mixture(
    program: Program,
    curve: Curve,
    limits: Limits,
    *,
    unit: Floats,
    scale: float,
    prices: Floats | float = 0.0,
    whole: Bools | bool = False,
) -> tuple[Ints, Ints]:
    """Let the program mix the curve's points, and pay for an award that covers the mixture.

    Returns the columns of the weights and of the award, which is counted in `unit`s. The
    objective gains utility, less what is paid, over `scale`.
    """
    weights = program.columns((curve.utility - curve.utility.max()) / scale)
    award = program.columns(-prices * unit / scale, limits.floor / unit, limits.cap / unit, whole)
    program.row((weights, 1), lower=1, upper=1)
    for r, column in enumerate(award):
        program.row((weights, curve.amounts[:, r] / unit[r]), (column, -1), upper=0)
        if limits.move_cost[r]:
            arrivals = program.columns(-limits.move_cost[r] * unit[r] / scale)
            program.row((column, 1), (arrivals, -1), upper=limits.held[r] / unit[r])
    return weights, award


def best_mixture(curve: Curve, limits: Limits, prices: Floats | float = 0.0) -> Floats:
    """The weights on the curve's points that serve the site best at these prices."""
    program = Program()
    reach = curve.amounts.max(axis=0)
    weights, _ = add_mixture(
        program,
        curve,
        limits,
        unit=np.where(reach > 0, reach, 1),
        scale=float(np.ptp(curve.utility)) or 1.0,
        prices=prices,
    )
    return program.solve()[weights]


def demand(curve: Curve, limits: Limits, prices: Floats) -> tuple[Floats, float]:
    """The best amounts at these prices, and their utility net of moves."""
    surplus = curve.utility - (curve.amounts * prices).sum(axis=1)
    best = np.lexsort((curve.amounts.sum(axis=1), -surplus))[0]
    amounts = curve.amounts[best]
    if limits.allow(amounts) and not limits.moving(amounts):
        return amounts, float(curve.utility[best])
    weights = best_mixture(curve, limits, prices)
    amounts = np.clip(weights @ curve.amounts, limits.floor, limits.cap)
    return amounts, float(weights @ curve.utility - limits.moving(amounts))


def envelope(curve: Curve, amounts: Floats) -> Floats:
    """The weights that give the lowest concave, non-decreasing function above the points."""
    return best_mixture(curve, replace(Limits.none(len(amounts)), cap=amounts))


def mixture(curve: Curve, amounts: Floats, *, concave: bool) -> Floats:
    """The weights on the points that give the curve's utility at these amounts.

    One resource follows the chords. Bundles mix only if the curve is concave.
    """
    points = np.arange(len(curve.utility))
    if len(amounts) == 1:
        place = np.interp(amounts[0], curve.amounts[:, 0], points)
        return np.asarray(np.maximum(1 - np.abs(points - place), 0))
    if not concave:
        affordable = (curve.amounts <= amounts).all(axis=1)
        return np.asarray(points == np.argmax(np.where(affordable, curve.utility, -np.inf)), float)
    same = (curve.amounts == amounts).all(axis=1)
    return np.asarray(same, float) if same.any() else envelope(curve, amounts)


def value(curve: Curve, amounts: Floats, *, concave: bool = True) -> float:
    return float(mixture(curve, amounts, concave=concave) @ curve.utility)
