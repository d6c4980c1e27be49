"""Mixtures of the points of a curve, which for several resources take a small linear program."""

from dataclasses import replace

import numpy as np

from coordinator import rounding
from coordinator.arrays import Bools, Floats, Ints
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex
from coordinator.offers import Curve, Limits, Offer


def add_mixture(
    program: ProgramBuilder, curve: Curve, limits: Limits, prices: Floats | float = 0.0
) -> tuple[Ints, Ints]:
    """Let the program mix the curve's points, and pay for an award that covers the mixture.

    The objective gains the utility over that of the first point, less what is paid. Returns the
    columns of the weights and of the award.
    """
    most, stake = np.minimum(curve.amounts.max(axis=0), limits.cap), 2 * np.ptp(curve.utility)
    kept = np.maximum(limits.floor, limits.held)
    # More than the site's whole utility could pay for would only spoil the program's scale.
    at_prices, by_moving = bought(stake, prices), bought(stake, limits.move_cost)
    affordable = np.minimum(limits.floor + at_prices, kept + by_moving)
    most = np.maximum(affordable.clip(0, most), limits.floor)
    gains = curve.utility - curve.utility[0]
    weights = program.columns(gains, 0, share_within(curve.amounts, most))
    program.put(program.rows(1, equal=True), weights, 1)
    award = program.columns(-np.asarray(prices), limits.floor, most)
    program.put(covered := program.rows(np.zeros(len(award))), award, -1)
    program.put(covered, weights[:, None], curve.amounts)
    if (costly := (limits.move_cost > 0) & (most > limits.held)).any():
        arrivals = program.columns(-limits.move_cost[costly], 0, (most - limits.held)[costly])
        program.put(moved := program.rows(limits.held[costly]), award[costly], 1)
        program.put(moved, arrivals, -1)
    return weights, award


def bought(utility: float, prices: Floats | float) -> Floats:
    """How much of each resource this utility pays for."""
    free = np.full(np.shape(prices), np.inf)
    return np.asarray(np.divide(utility, prices, out=free, where=np.greater(prices, 0)))


def share_within(amounts: Floats, most: Floats) -> Floats:
    """For each row of amounts, a bound that its weight in a mixture within `most` cannot reach."""
    shares = np.divide(most, amounts, out=np.ones_like(amounts), where=amounts > most)
    return np.asarray(2 * shares.min(axis=1))


def best_mixture(
    curve: Curve, limits: Limits, prices: Floats | float = 0.0
) -> tuple[Floats, float]:
    """The weights that serve the site best at these prices, and a bound on its surplus."""
    program = ProgramBuilder()
    weights, _ = add_mixture(program, curve, limits, prices)
    solution = Simplex(program.build()).solve()
    return solution.x[weights], solution.bound + curve.utility[0]


def demand(curve: Curve, limits: Limits, prices: Floats) -> tuple[Floats, float]:
    """The best amounts at these prices, and their utility net of moves."""
    surplus = curve.utility - (curve.amounts * prices).sum(axis=1)
    best = np.lexsort((curve.amounts.sum(axis=1), -surplus))[0]
    amounts = curve.amounts[best]
    if limits.allow(amounts) and not limits.moving(amounts):
        return amounts, float(curve.utility[best])
    weights, bound = best_mixture(curve, limits, prices)
    amounts = np.clip(weights @ curve.amounts, limits.floor, limits.cap)
    # By way of the bound, so that an inexact solve can only widen the market's gap.
    return amounts, float(bound + prices @ amounts)


def envelope(curve: Curve, amounts: Floats) -> Floats:
    """The weights that give the lowest concave, non-decreasing function above the points."""
    return best_mixture(curve, replace(Limits.none(len(amounts)), cap=amounts))[0]


def within(amounts: Floats, most: Floats) -> Bools:
    """Which rows of `amounts` are no more than `most`, but for rounding."""
    return np.asarray((amounts * (1 - rounding.AMOUNT) <= most).all(axis=1))


def chord(line: Floats, amount: float) -> Floats:
    """The weights on the ascending points of `line` that interpolate, level beyond its ends."""
    weights, right = np.zeros(len(line)), int(np.searchsorted(line, amount))
    if 0 < right < len(line):
        ends = line[right - 1 : right + 1]
        weights[right - 1 : right + 1] = np.abs(ends[::-1] - amount) / (ends[1] - ends[0])
    else:
        weights[min(right, len(line) - 1)] = 1
    return weights


def mixture(curve: Curve, amounts: Floats, *, concave: bool) -> Floats:
    """The weights on the points that give the curve's utility at these amounts.

    One resource follows the chords. Bundles mix only if the curve is concave.
    """
    if len(amounts) == 1:
        return chord(curve.amounts[:, 0], amounts[0])
    if not concave:
        affordable = np.where(within(curve.amounts, amounts), curve.utility, -np.inf)
        return np.asarray(np.arange(len(affordable)) == np.argmax(affordable), float)
    same = (curve.amounts == amounts).all(axis=1)
    return np.asarray(same, float) if same.any() else envelope(curve, amounts)


def value(curve: Curve, amounts: Floats, *, concave: bool = True) -> float:
    """The curve's utility at these amounts."""
    if concave and len(amounts) > 1:  # even on a point, which a fit may leave a hair too low
        return float(envelope(curve, amounts) @ curve.utility)
    return float(mixture(curve, amounts, concave=concave) @ curve.utility)


def value_near(curve: Curve, amounts: Floats, prices: Floats) -> float:
    """As `value` on a concave curve, but at once for the least point or the best at `prices`."""
    for point in (0, np.argmax(curve.utility - curve.amounts @ prices)):
        if np.array_equal(curve.amounts[point], amounts):
            return float(curve.utility[point])
    return value(curve, amounts)


def net_value(offer: Offer, amounts: Floats) -> float:
    """What an award of the offer's own resources is worth to its site, less the cost of moving."""
    utility = value(offer.final, amounts, concave=offer.samples is None)
    return float(utility - offer.limits.moving(amounts))
