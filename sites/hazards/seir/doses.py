"""Who gets a step's doses. Every solver comes down to a table of `targets`.

A row of targets is a number of doses since the start for each group, and no row is below the one
before it. The first is zero. Doses fill one row before the next, and within a row each group gets
them in proportion to what it still lacks. So a rule of priority has infinity for the groups whose
turn has come, and a plan has finite rows first.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel
from sites.hazards.seir.model import VACCINATED, WILLING_IMMUNE, WILLING_SUSCEPTIBLE


def in_turn(tiers: Iterable[Sequence[int]], groups: int) -> Floats:
    """The targets that serve each tier of groups fully before the next."""
    rows = [np.zeros(groups)]
    for tier in tiers:
        rows.append(rows[-1].copy())
        rows[-1][list(tier)] = np.inf
    return np.array(rows)


@kernel
def room(target: float, vaccinated: float, eligible: float) -> float:
    """The doses that a group can take towards a target."""
    return min(max(target - vaccinated, 0.0), eligible)


@kernel
def _total_room(targets: Floats, row: int, people: Floats, eligible: Floats) -> float:
    total = 0.0
    for a in range(len(eligible)):
        total += room(targets[row, a], people[VACCINATED, a], eligible[a])
    return total


@kernel
def share_doses(
    targets: Floats,
    people: Floats,
    eligible: Floats,
    award: float,
    whole: bool,
    row: int,
    doses: Floats,
) -> tuple[float, int, float]:
    """Write each group's `doses`, looking for the row being filled from `row` on either side.

    Returns:
        The doses spent, that row, and how far it was filled. With none spent, `doses` is not set.
    """
    last = len(targets) - 1
    spent = min(award, _total_room(targets, last, people, eligible))
    if whole:
        spent = np.floor(spent + 1e-9)
    if spent <= 0:
        return 0.0, row, 0.0
    below = _total_room(targets, row - 1, people, eligible)
    above = _total_room(targets, row, people, eligible)
    while below >= spent:
        row -= 1
        above, below = below, _total_room(targets, row - 1, people, eligible)
    while above < spent and row < last:
        row += 1
        below, above = above, _total_room(targets, row, people, eligible)
    filled = min((spent - below) / (above - below), 1.0) if above > below else 1.0
    for a in range(len(doses)):
        low = room(targets[row - 1, a], people[VACCINATED, a], eligible[a])
        high = room(targets[row, a], people[VACCINATED, a], eligible[a])
        doses[a] = high if filled == 1 else low + filled * (high - low)
    return spent, row, filled


@kernel
def willing(people: Floats) -> Floats:
    """The doses that each group can still use: none once they could protect nobody in it."""
    pool = np.zeros(people.shape[1])
    for a in range(len(pool)):
        if people[WILLING_SUSCEPTIBLE, a] > 0:
            for row in range(WILLING_SUSCEPTIBLE, WILLING_IMMUNE + 1):
                pool[a] += people[row, a]
    return pool


@kernel
def queue(targets: Floats, people: Floats) -> tuple[Floats, Floats]:
    """The further doses that fill each row: in all (rows,), and by group (rows, groups)."""
    pool = willing(people)
    totals, by_group = np.zeros(len(targets)), np.zeros(targets.shape)
    for row in range(len(targets)):
        for a in range(len(pool)):
            by_group[row, a] = room(targets[row, a], people[VACCINATED, a], pool[a])
            totals[row] += by_group[row, a]
    return totals, by_group


@kernel
def place_in(totals: Floats, doses: float, row: int) -> tuple[int, float]:
    """The row of a `queue` that so many doses reach, and how far they fill it. `row` is a guess."""
    while row > 1 and totals[row - 1] >= doses:
        row -= 1
    while row < len(totals) - 1 and totals[row] < doses:
        row += 1
    if doses >= totals[row]:
        return row, 1.0
    if doses <= totals[row - 1]:
        return row, 0.0
    return row, (doses - totals[row - 1]) / (totals[row] - totals[row - 1])
