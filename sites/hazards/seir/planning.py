"""Which groups get the doses that a region expects, by the Frank-Wolfe method.

The doses are cut into batches in the order of their use. The adjoint gives the value of a dose from
each batch to each group. The best plan at those values solves a transportation problem, and the
plan moves towards it for as long as the model's own loss falls.
"""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.seir.assessment import Assessment
from sites.hazards.seir.doses import place_in, queue, willing
from sites.hazards.seir.model import VACCINATED
from sites.hazards.seir.terms import Terms, limiting_periods, working
from sites.hazards.seir.transport import best_transport

_EDGES = np.linspace(0, 1, 17) ** 1.5  # of the batches; the first are used before the next plan
_CLOSE = 1e-3  # a plan is done when it can gain no more than this share of its doses' value


def improve(best: Assessment, risk: Floats, trials: int) -> Assessment:
    """A better plan for the same awards, from at most so many further ones.

    `risk` is by group, from 0 to 1. It decides where the values are equal.
    """
    people, pool = best.start.people, willing(best.start.people)
    doses, edges = _doses_and_edges(best)
    plan, sizes, curvature = _batches(best.targets, people, edges), edges[1:] - edges[:-1], 0.0
    for _ in range(trials if best.loss else 0):
        gains = _gains(best.values, doses, edges, risk)
        vertex = best_transport(gains, sizes, pool)
        worth = float(np.vdot(gains, vertex))
        gap = worth - float(np.vdot(gains, plan))
        if gap <= _CLOSE * abs(worth):
            break
        move = gap / curvature if curvature > gap else 1.0
        moved = move * vertex + (1 - move) * plan
        tried = best.with_targets(_targets(moved, people, gains[-1]))
        curvature = 2 * (tried.loss - best.loss + move * gap) / move**2
        if tried.loss < best.loss:
            plan, best = moved, tried
    return best


def improve_with_amounts(
    best: Assessment, terms: Terms, amounts: Floats, risk: Floats, trials: int
) -> tuple[Assessment, Floats]:
    """The same method for the plan and the amounts by period together, at the prices of `terms`.

    Each period is a batch, after one for the doses that are on their way. A dose above the floor
    may also go to no group, which saves its price. The result's targets have the groups in the
    best order for any further doses.
    """
    people, first = best.start.people, best
    capacities, curvature = np.append(willing(people), np.inf), 0.0
    limiting, lengths = limiting_periods(terms, amounts)
    sizes = np.bincount(limiting + 1, best.awards, len(amounts) + 1)
    plan = _batches(best.targets, people, np.concatenate([[0], sizes.cumsum()]))
    least, further = terms.floor * lengths, (terms.cap - terms.floor) * lengths
    supplies, steps = np.concatenate([sizes[:1], least, further]), np.maximum(lengths, 1)
    for _ in range(trials):
        gains = _gains_by_period(best.values, limiting, terms.prices, risk)
        flows = best_transport(gains, supplies, capacities)[:, :-1]
        vertex, bought = flows[: len(plan)], flows[len(plan) :]
        vertex[1:] += bought
        change, gains = terms.floor + bought.sum(axis=1) / steps - amounts, gains[: len(plan), :-1]
        change[lengths == 0] = 0
        worth, price = float(np.vdot(gains, vertex)), float(terms.prices @ change)
        gap = worth - float(np.vdot(gains, plan)) - price
        if gap <= _CLOSE * abs(worth):
            break
        move = gap / curvature if curvature > gap else 1.0
        moved, asked = move * vertex + (1 - move) * plan, amounts + move * change
        targets = _targets(moved, people, gains[np.flatnonzero(moved.any(axis=1)).max(initial=0)])
        tried = Assessment(best.model, best.start, targets, working(terms, asked))
        rise = tried.loss + move * price - best.loss
        curvature = 2 * (rise + move * gap) / move**2
        if rise < 0:
            plan, best, amounts = moved, tried, asked
    if best is first:
        doses, edges = _doses_and_edges(best)
        last = _gains(best.values, doses, edges, risk)[-1]
        best = best.with_targets(_targets(_batches(best.targets, people, edges), people, last))
    return best, amounts


def _doses_and_edges(plan: Assessment) -> tuple[Floats, Floats]:
    """The doses in each step, and those used by the end of each batch.

    Batches are cut by doses and time together, so that none lasts across a long pause.
    """
    doses = np.minimum(plan.awards, plan.model.limit)
    used = np.minimum(np.concatenate([[0], doses.cumsum()]), willing(plan.start.people).sum())
    used = used[: used.argmax() + 1]
    progress = used + used[-1] / len(used) * np.arange(len(used))
    return doses, np.interp(progress[-1] * _EDGES, progress, used)


@kernel
def _batches(targets: Floats, people: Floats, edges: Floats) -> Floats:
    """The doses that the targets give to each group from each batch."""
    totals, by_group = queue(targets, people)
    plan, row = np.zeros((len(edges) - 1, targets.shape[1])), len(totals) - 1
    for m in range(len(plan)):
        row, filled = place_in(totals, edges[m + 1], row)
        for a in range(plan.shape[1]):
            plan[m, a] = by_group[row - 1, a] + filled * (by_group[row, a] - by_group[row - 1, a])
    for m in range(len(plan) - 1, 0, -1):
        for a in range(plan.shape[1]):
            plan[m, a] = max(plan[m, a] - plan[m - 1, a], 0.0)
    return plan


@kernel
def _gains(values: Floats, doses: Floats, edges: Floats, risk: Floats) -> Floats:
    """The mean value of a dose from each batch to each group. With no doses, its value now."""
    gains, used, t, largest = np.zeros((len(edges) - 1, len(risk))), 0.0, 0, 1e-100
    for m in range(len(gains)):
        size, reached = edges[m + 1] - edges[m], edges[m]
        while True:
            after = used + doses[t]
            part = max(min(after, edges[m + 1]) - reached, 0.0)
            for a in range(len(risk)):
                gains[m, a] += values[t, a] * (part / size if size > 0 else 1.0)
                largest = max(largest, gains[m, a])
            reached += part
            if after >= edges[m + 1] or t == len(doses) - 1:
                break
            used, t = after, t + 1
    for m in range(len(gains)):
        for a in range(len(risk)):
            gains[m, a] += 1e-9 * largest * risk[a]
    return gains


@kernel
def _gains_by_period(values: Floats, limiting: Ints, prices: Floats, risk: Floats) -> Floats:
    """Rows for the doses on their way, each period's floor, and its further doses.

    There is a column for each group, and a last one for leaving a dose out.
    """
    periods, groups = len(prices), len(risk)
    gains, steps, largest = np.zeros((2 * periods + 1, groups + 1)), np.zeros(periods + 1), 1e-100
    for t in range(len(values)):
        steps[limiting[t] + 1] += 1
        for a in range(groups):
            gains[limiting[t] + 1, a] += values[t, a]
            largest = max(largest, abs(values[t, a]))
    for row in range(periods + 1):
        gains[row, groups] = -4 * largest
        if row:
            gains[periods + row, groups] = prices[row - 1] / max(steps[row], 1)
        for a in range(groups):
            gains[row, a] = gains[row, a] / max(steps[row], 1) + 1e-9 * largest * risk[a]
            if row:
                gains[periods + row, a] = gains[row, a]
    return gains


@kernel
def _targets(plan: Floats, people: Floats, gains: Floats) -> Floats:
    """The batches in turn, and then one group after another in the order of `gains`."""
    batches, groups = plan.shape
    targets = np.zeros((1 + batches + groups, groups))
    for a in range(groups):
        reached, rank = people[VACCINATED, a], 0
        for b in range(groups):
            rank += gains[b] > gains[a]
        for row in range(batches + groups):
            reached += plan[row, a] if row < batches else 0.0
            targets[1 + row, a] = reached if row < batches + rank else np.inf
    return targets
