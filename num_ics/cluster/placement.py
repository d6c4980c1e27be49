"""Which node holds the resources that each site asks for. Ray itself would wait for ever."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.errors import InputError

Request = Mapping[str, float]

_SLIVER = 0.001  # of a CPU: keeps an actor off nodes with none
_SEARCH = 10  # seconds to look for a packing, after which it is left to Ray


class Placement:
    """Ray's options for actors that all run at once, given the request of each by its name."""

    def __init__(self, requests: Mapping[str, Request]) -> None:
        self._requests = {name: request for name, request in requests.items() if request}
        check_requests(self._requests)
        self._nodes = pack_requests(self._requests, _live_nodes())

    def options(self, name: str) -> dict[str, Any]:
        """The options with which to start, or to replace, the actor of this name."""
        if name in self._requests:
            strategy: Any = "SPREAD"
            if name in self._nodes:  # unless that node has died since, or others keep it busy
                strategy = NodeAffinitySchedulingStrategy(
                    self._nodes[name], soft=True, _spill_on_unavailable=True
                )
            return options(self._requests[name], 0) | {"scheduling_strategy": strategy}
        holds_cpus = any("CPU" in request for request in self._requests.values())
        if holds_cpus and (workers := [n for n, has in _live_nodes().items() if has.get("CPU")]):
            # Even a sliver would keep a site from a node of which it needs every CPU.
            among = {"ray.io/node-id": f"in({','.join(workers)})"}
            return {"num_cpus": 0, "label_selector": among}
        return {"num_cpus": _SLIVER, "scheduling_strategy": "SPREAD"}


def fits(request: Request) -> bool:
    """Whether some living node has all of this, be it free or in use."""
    return _fits_among(_live_nodes().values(), request)


def _fits_among(nodes: Iterable[Request], request: Request) -> bool:
    return any(all(node.get(key, 0) >= need for key, need in request.items()) for node in nodes)


def check_requests(requests: Mapping[str, Request]) -> None:
    """Each of these fits on some node, and their sum on the cluster."""
    total: Counter[str] = Counter()
    nodes = _live_nodes().values()
    for name, request in requests.items():
        if any(amount > 1 and amount % 1 for amount in request.values()):
            raise InputError(
                f"{name}, key `requires`: Ray takes only whole numbers above 1. Round it."
            )
        if not _fits_among(nodes, request):
            raise InputError(
                f"{name}, key `requires`: no node of the cluster has {dict(request)}. "
                "Ask for less, or add such a node."
            )
        total.update(request)
    for resource, amount in total.items():
        if amount > (there := sum(node.get(resource, 0) for node in nodes)) + 1e-9:
            raise InputError(
                f"key `requires`: the sites hold {amount:g} {resource} together, and the cluster "
                f"has {there:g}. Ask for less, or add nodes."
            )


def pack_requests(requests: Mapping[str, Request], nodes: Mapping[str, Request]) -> dict[str, str]:
    """A node for each request, such that all fit at once and no node has more than it must.

    Ray places one actor at a time, and so can leave no room for the last where all would fit.
    """
    if not requests:
        return {}
    from scipy import sparse
    from scipy.optimize import LinearConstraint, milp

    alike = defaultdict(list)
    for name, request in requests.items():
        alike[tuple(sorted(request.items()))].append(name)
    keys = sorted({key for request in requests.values() for key in request})
    needs = np.array([[dict(kind).get(key, 0) for kind in alike] for key in keys], float)
    has = np.array([[node.get(key, 0) for key in keys] for node in nodes.values()], float)
    unit = needs.max(axis=1)  # so that bytes and CPUs meet the same tolerance
    counts = [len(names) for names in alike.values()]

    # The unknowns are the count of each kind on each node, and then the most on any one node.
    each, ones = sparse.eye(len(nodes)), np.ones((len(nodes), 1))
    rows = sparse.bmat(
        [
            [sparse.kron(ones.T, sparse.eye(len(alike))), None],
            [sparse.kron(each, needs / unit[:, None]), None],
            [sparse.kron(each, np.ones((1, len(alike)))), -ones],
        ]
    )
    upper = np.r_[counts, (has / unit).ravel(), np.zeros(len(nodes))]
    lower = np.r_[counts, np.full(has.size + len(nodes), -np.inf)]
    found = milp(
        np.r_[np.zeros(len(nodes) * len(alike)), 1],
        constraints=LinearConstraint(rows, lower, upper),
        integrality=1,
        options={"time_limit": _SEARCH},
    )
    if found.status == 2:  # infeasible
        asked = "; ".join(f"{', '.join(names)}: {dict(kind)}" for kind, names in alike.items())
        sizes = Counter(str(dict(zip(keys, row, strict=True))) for row in has.tolist() if any(row))
        raise InputError(
            f"key `requires`: each site's request must fit on one node, and these cannot all be "
            f"placed at once ({asked}). The nodes are "
            f"{', '.join(f'{count} with {size}' for size, count in sizes.items())}. "
            "Ask for less, or add nodes."
        )
    if found.x is None:
        return {}
    taken = found.x[:-1].round().astype(int).reshape(len(nodes), len(alike))
    return {
        name: node
        for names, column in zip(alike.values(), taken.T, strict=True)
        for name, node in zip(names, np.repeat(list(nodes), column).tolist(), strict=True)
    }


def options(request: Request, cpus: float) -> dict[str, Any]:
    """A site's `requires` as Ray's options. It gets `cpus` unless it names a number."""
    rest = dict(request)
    return {
        "num_cpus": rest.pop("CPU", cpus),
        "num_gpus": rest.pop("GPU", 0),
        "memory": rest.pop("memory", None),
        "resources": rest,
    }


def _live_nodes() -> dict[str, Request]:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
