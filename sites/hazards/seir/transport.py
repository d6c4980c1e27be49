"""The transportation problem, by shortest augmenting paths."""

import numpy as np

from coordinator.arrays import Floats
from sites.compiled import kernel


@kernel
def best_transport(gains: Floats, supplies: Floats, capacities: Floats) -> Floats:
    """The flows (rows, columns) that place each row's supply with the greatest total gain.

    No column takes more than its capacity. Supply for which there is no room is left out.
    """
    rows, columns = gains.shape
    flows, free, prices = np.zeros(gains.shape), capacities.copy(), np.zeros(columns)
    regret, settled = np.empty(columns), np.empty(columns, np.bool_)
    from_column, by_row = np.empty(columns, np.int64), np.empty(columns, np.int64)
    for row in range(rows):
        left = supplies[row]
        while left > 0:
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
                for other in range(row + 1):
                    here = regret[end] + gains[other, end] - prices[end]
                    for a in range(columns if flows[other, end] > 0 else 0):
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
