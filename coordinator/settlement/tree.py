"""The order in which a branch and bound visits its nodes."""

import heapq
from itertools import count
from typing import Protocol, TypeVar

import numpy as np

Node = TypeVar("Node")


class Search(Protocol[Node]):
    """Works out nodes, and keeps the best solution that they have led to."""

    def expand(self, node: Node, above: float) -> tuple[float, list[Node]]:
        """The node's bound, which is at most `above`, and its parts. The last is tried first."""

    def attains(self, bound: float) -> bool:
        """Whether the best solution so far is as good as any under this bound."""


def explore(search: Search[Node], root: Node, most: int) -> float:
    """Visit up to `most` nodes, the most promising first, and give a bound on any solution.

    Unlike a limit on time, one on nodes ends the search at the same place on every machine.
    """
    numbers = count()
    waiting: list[tuple[float, int, Node]] = []  # by minus the parent's bound
    children, closed = [(-np.inf, next(numbers), root)], -np.inf
    for _ in range(most):
        # Following a child at once finds good solutions early, and starts from a near basis.
        if children:
            priority, _, node = children.pop()
        elif waiting and not search.attains(-waiting[0][0]):
            priority, _, node = heapq.heappop(waiting)
        else:
            break
        for sibling in children:
            heapq.heappush(waiting, sibling)
        bound, parts = search.expand(node, -priority)
        children = [(-bound, next(numbers), part) for part in parts]
        closed = closed if parts else max(closed, bound)
    return max([closed, *(-priority for priority, *_ in waiting + children)])
