"""Keyed random numbers: a draw depends on what it is for, never on the draws before it.

So every amount and every allocator meets the same disaster, the order of work changes nothing,
and a restarted actor repeats itself. A key is a non-negative 63-bit integer.

An edit to this file changes every seeded result.
"""

import hashlib
import json

import numpy as np

from sites.compiled import kernel


def derive(*parts: int | str) -> int:
    """The key with this name, such as `derive(seed, run, site, "ground")`."""
    digest = hashlib.blake2b(json.dumps(parts, default=int).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@kernel
def fold(key: int, index: int) -> int:
    """The key of a numbered part (a step, a purpose, a rollout): output `index` of SplitMix64."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1)))


@kernel
def uniform(key: int, index: int) -> float:
    """The draw in [0, 1) that belongs to node or edge `index` under this key."""
    return (fold(key, index) >> 10) * 2.0**-53
