"""The transportation problem, by shortest augmenting paths."""

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel

_DUST = 1e-13  # of the supply; a smaller flow is an error of rounding
_PATHS = 20  # for each row and column, after which the rest goes straight to a column with room


@kernel
def best_transport(gains: Floats, supplies: Floats, capacities: Floats) -> Floats:
    """The flows (rows, columns) that place each row's supply with the greatest total gain.

    No column takes more than its capacity. Supply for which there is no room is left out.
    """
    rows, columns = gains.shape
    flows, free, prices = np.zeros(gains.shape), capacities.copy(), np.zeros(columns)
    regret, settled = np.empty(columns), np.empty(columns, np.bool_)
    from_column, by_row = np.empty(columns, np.int64), np.empty(columns, np.int64)
    dust = _DUST * supplies.sum()
    for row in range(rows):
        left, paths = supplies[row], 0
        while left > dust:
            # Among equal gains, paths could pass a small flow back and forth almost for ever.
            paths, movable = paths + 1, row + 1 if paths < _PATHS * columns else 0
            for a in range(columns):
                regret[a], from_column[a] = prices[a] - gains[row, a], -1
                settled[a] = capacities[a] <= 0
            while True:  # Dijkstra's search for the column with room that costs least to reach
                end = -1
                for a in range(columns):
                    if not settled[a] and (end < 0 or regret[a] < regret[end]):
                        end = a
                if end < 0:
                    return flows
                if free[end] > 0:
                    break
                settled[end] = True
                for other in range(movable):
                    here = regret[end] + gains[other, end] - prices[end]
                    for a in range(columns if flows[other, end] > dust else 0):
                        moved = here + prices[a] - gains[other, a]
                        if not settled[a] and moved < regret[a]:
                            regret[a], from_column[a], by_row[a] = moved, end, other
            for a in range(columns):
                if settled[a]:
                    prices[a] += regret[end] - regret[a]

            amount, a = min(left, free[end]), end
            while from_column[a] >= 0:
                amount, a = min(amount, flows[by_row[a], from_column[a]]), from_column[a]
            left, free[end], a = left - amount, free[end] - amount, end
            while from_column[a] >= 0:
                flows[by_row[a], a] += amount
                flows[by_row[a], from_column[a]] -= amount
                a = from_column[a]
            flows[row, a] += amount
    return flows
