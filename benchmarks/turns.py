"""Fires that are best taken in turn, beside the optimum that dynamic programming gives.

Each crew removes a unit of its fire in a step, if its work holds, and a fire that still burns may
gain one. The loss is the weighted size. With chance, the optimal policy meets the same disasters.
"""

from functools import cache
from itertools import product
from math import comb

import numpy as np

import num_ics

LARGEST = 12
CASES = [  # sizes, weights, crews, steps, the chance that work holds, the chance of growth
    ((9, 7, 7), (4, 1, 2), 3, 10, 1, 0),
    ((5, 8, 6), (1, 3, 2), 2, 12, 1, 0),
    ((10, 4, 7), (2, 5, 1), 4, 8, 1, 0),
    ((6, 6, 6), (3, 2, 1), 4, 10, 1, 1),
    ((9, 7, 7), (4, 1, 2), 3, 14, 0.8, 0),
    ((7, 5, 5), (4, 1, 2), 3, 14, 1, 0.3),
    ((4, 7, 5), (1, 3, 2), 3, 14, 0.8, 0.2),
]
RUNS = 8


class Fire(num_ics.Simulation):
    whole = True

    def __init__(self, size, holds, grows):
        self.size, self.holds, self.grows = size, holds, grows
        self.stochastic = holds < 1 or 0 < grows < 1

    def start(self, key):
        return {"size": np.array(self.size)}

    def step(self, state, award, key):
        size = int(state["size"])
        crews = min(int(award[0]), size)
        draws = luck(key)
        size -= sum(draw < self.holds for draw in draws[1 : 1 + crews])
        size = min(size + (size > 0 and draws[0] < self.grows), LARGEST)
        return num_ics.Step({"size": np.array(size)}, size, [crews])

    def need(self, state):
        return int(state["size"])


@cache
def luck(key):
    return np.random.default_rng(key).random(1 + LARGEST).tolist()


def optimal_policy(weights, crews, steps, holds, grows):
    """For each step and each set of sizes, the best crews for each fire."""
    moves = np.zeros((crews + 1, LARGEST + 1, LARGEST + 1))  # crews, size before, size after
    for sent, size in product(range(crews + 1), range(LARGEST + 1)):
        working = min(sent, size)
        for removed in range(working + 1):
            chance = comb(working, removed) * holds**removed * (1 - holds) ** (working - removed)
            left = size - removed
            moves[sent, size, left] += chance * (1 - grows * (left > 0))
            moves[sent, size, min(left + 1, LARGEST)] += chance * grows * (left > 0)
    splits = [each for each in product(range(crews + 1), repeat=3) if sum(each) == crews]
    loss = np.tensordot(weights, np.indices((LARGEST + 1,) * 3), 1)
    value, policy = 0, []
    for _ in range(steps):
        ahead = [
            np.einsum("ai,bj,ck,ijk->abc", *moves[list(split)], loss + value, optimize=True)
            for split in splits
        ]
        value = np.min(ahead, axis=0)
        policy.insert(0, np.array(splits)[np.argmin(ahead, axis=0)])
    return policy


def regret(sizes, weights, crews, steps, holds, grows, bids, runs=RUNS):
    """The market's mean loss over the optimal policy's, less one."""
    policy = optimal_policy(weights, crews, steps, holds, grows)

    def optimal(situation):
        split = policy[situation.step][tuple(situation.sites["need"].astype(int))]
        return {site: {"crews": int(n)} for site, n in zip("abc", split, strict=True)}

    sites = [
        {"name": name, "uses": "crews", "weight": weight, "model": Fire(size, holds, grows)}
        for name, size, weight in zip("abc", sizes, weights, strict=True)
    ]
    resources = {"crews": {"supply": crews, "whole": True}}
    clock = {"steps": steps, "period": 1, "horizon": steps}
    scenario = num_ics.Scenario(**clock, market={"bids": bids}, resources=resources, sites=sites)
    runs = runs if sites[0]["model"].stochastic else 1
    study = num_ics.study(
        scenario, runs=runs, compare=["market", optimal], backend="local", progress=False
    )
    return study.differences["ratio"].item() - 1


if __name__ == "__main__":
    regrets = []
    for case in CASES:
        regrets.append([regret(*case, bids) for bids in ("constant", "schedule")])
        print(case, "constant {:.1%}, schedule {:.1%}".format(*regrets[-1]), flush=True)
    print("mean regret: constant {:.1%}, schedule {:.1%}".format(*np.mean(regrets, axis=0)))
