"""Which groups get the doses that a region expects, by the Frank-Wolfe method.

The doses are cut into batches in the order of their use. The adjoint gives the value of a dose from
each batch to each group. The best plan at those values solves a transportation problem, and the
plan moves towards it for as long as the model's own loss falls.
"""

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.seir.assessment import assess
from sites.hazards.seir.doses import place_in, queue, willing
from sites.hazards.seir.model import VACCINATED, Model, Situation
from sites.hazards.seir.transport import best_transport

_BATCHES = 16
_CLOSE = 1e-3  # a plan is done when it can gain no more than this share of its doses' value


@kernel
def improve(
    model: Model, start: Situation, targets: Floats, awards: Floats, risk: Floats, trials: int
) -> tuple[Floats, float, Floats]:
    """Better targets, from at most so many further rollouts.

    Args:
        model: The region.
        start: Its state.
        targets: The plan to improve.
        awards: The doses in each step.
        risk: By group, from 0 to 1. It decides where the values are equal.
        trials: The most plans to try.

    Returns:
        The best plan and its loss. Also that plan with the groups in the best order for any doses
        beyond the awards.
    """
    loss, values = assess(model, start, targets, awards, np.inf)
    pool, total = willing(start.people), 0.0
    for award in awards:
        total += min(award, model.limit)
    edges, sizes = np.zeros(_BATCHES + 1), np.empty(_BATCHES)
    for m in range(_BATCHES):  # the first are smaller, as they are used before the next plan
        edges[m + 1] = min(total, pool.sum()) * ((m + 1) / _BATCHES) ** 1.5
        sizes[m] = edges[m + 1] - edges[m]
    plan, gains = _batches(targets, start.people, edges), _gains(model, values, awards, edges, risk)
    curvature = 0.0
    for trial in range(trials):
        best, gap, worth = best_transport(gains, sizes, pool), 0.0, 0.0
        for m in range(_BATCHES):
            for a in range(len(pool)):
                gap += gains[m, a] * (best[m, a] - plan[m, a])
                worth += abs(gains[m, a]) * best[m, a]
        if gap <= _CLOSE * worth or loss == 0:
            break
        move = gap / curvature if curvature > gap else 1.0
        for m in range(_BATCHES):
            for a in range(len(pool)):
                best[m, a] = move * best[m, a] + (1 - move) * plan[m, a]
        tried = _targets(best, start.people, gains)
        to_beat = loss if trial + 1 < trials else -np.inf
        found, values = assess(model, start, tried, awards, to_beat)
        curvature = 2 * (found - loss + move * gap) / move**2
        if found < to_beat:
            gains = _gains(model, values, awards, edges, risk)
        if found < loss:
            plan, targets, loss = best, tried, found
    return targets, loss, _targets(plan, start.people, gains)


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
def _gains(model: Model, values: Floats, awards: Floats, edges: Floats, risk: Floats) -> Floats:
    """The mean value of a dose from each batch to each group. With no doses, its value now."""
    gains, used, t, largest = np.zeros((len(edges) - 1, len(risk))), 0.0, 0, 1e-100
    for m in range(len(gains)):
        size, reached = edges[m + 1] - edges[m], edges[m]
        while True:
            after = used + min(awards[t], model.limit)
            part = max(min(after, edges[m + 1]) - reached, 0.0)
            for a in range(len(risk)):
                gains[m, a] += values[t, a] * (part / size if size > 0 else 1.0)
                largest = max(largest, gains[m, a])
            reached += part
            if after >= edges[m + 1] or t == len(awards) - 1:
                break
            used, t = after, t + 1
    for m in range(len(gains)):
        for a in range(len(risk)):
            gains[m, a] += 1e-9 * largest * risk[a]
    return gains


@kernel
def _targets(plan: Floats, people: Floats, gains: Floats) -> Floats:
    """The batches in turn, and then one group after another by its gain from the last batch."""
    batches, groups = plan.shape
    targets = np.zeros((1 + batches + groups, groups))
    for a in range(groups):
        reached, rank = people[VACCINATED, a], 0
        for b in range(groups):
            rank += gains[-1, b] > gains[-1, a]
        for row in range(batches + groups):
            reached += plan[row, a] if row < batches else 0.0
            targets[1 + row, a] = reached if row < batches + rank else np.inf
    return targets
