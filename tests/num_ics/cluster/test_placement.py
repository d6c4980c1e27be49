import itertools

import numpy as np
import pytest

from coordinator.errors import InputError
from num_ics.cluster.placement import pack_requests


@pytest.mark.parametrize("seed", range(40))
def test_requests_are_packed_whenever_brute_force_can(seed):
    rng = np.random.default_rng(seed)

    def draw(count, most):
        sizes = rng.integers(1, most, (count, 2), endpoint=True).tolist()
        return {str(n): {"CPU": cpu, "memory": 1e9 * gb} for n, (cpu, gb) in enumerate(sizes)}

    requests, nodes = draw(5, 3), draw(3, 8)

    def holds(places):
        return all(
            sum(requests[name][key] for name in requests if places[name] == node) <= has[key]
            for node, has in nodes.items()
            for key in has
        )

    ways = itertools.product(nodes, repeat=len(requests))
    if any(holds(dict(zip(requests, way, strict=True))) for way in ways):
        assert holds(pack_requests(requests, nodes))
    else:
        with pytest.raises(InputError, match="cannot all be placed at once"):
            pack_requests(requests, nodes)
