"""Control of the random generators that other libraries draw from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


def restart(generator: np.random.Generator, seed: int) -> None:
    """Seed a generator in place, so that whatever holds on to it gets the new stream too."""
    bits = generator.bit_generator
    bits.state = type(bits)(seed).state


@contextmanager
def keeping_global_generators() -> Iterator[None]:
    """Put `np.random` and `random` back as they were, whatever the block seeds or draws."""
    numpy, python = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpy)  # noqa: NPY002
        random.setstate(python)
