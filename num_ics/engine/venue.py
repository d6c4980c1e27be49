"""The choice between this process and Ray."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from coordinator.errors import InputError, suggest
from num_ics.cluster.connection import connected
from num_ics.engine.backend import Backend, Local
from num_ics.scenario.layout import Layout
from sites.settings import ModelSettings


@dataclass(frozen=True)
class Venue:
    on_ray: bool
    address: str | None  # of an existing cluster

    @classmethod
    def of(cls, backend: str | None, address: str | None, default: str) -> "Venue":
        backend = backend or ("ray" if address is not None else default)
        if backend not in ("ray", "local"):
            raise InputError(
                f'there is no backend "{backend}". {suggest(backend, ["ray", "local"])}'
            )
        if backend == "local" and address is not None:
            raise InputError("an address is for the ray backend. Drop one of the two.")
        return cls(backend == "ray", address)

    @contextmanager
    def enter(self, layout: Layout) -> Iterator[None]:
        with ExitStack() as stack:
            # Sums in BLAS depend on its number of threads, and Ray's workers have one.
            stack.enter_context(threadpool_limits(1))
            if self.on_ray:
                _compile(layout)
                stack.enter_context(connected(self.address))
            yield

    @contextmanager
    def backend(self, layout: Layout) -> Iterator[Backend]:
        with self.enter(layout):
            if not self.on_ray:
                yield Local(layout)
                return
            from num_ics.cluster.backend import OnRay

            with OnRay(layout) as backend:
                yield backend


def _compile(layout: Layout) -> None:
    """Fill numba's cache once, or on first use every actor would compile the same kernels."""
    kinds = {
        (site.model.kind, site.solver.kind): command
        for site, command in zip(layout.scenario.sites, layout.commands, strict=True)
        if isinstance(site.model, ModelSettings)
    }
    for command in kinds.values():
        simulation, award = command.simulation, np.ones(len(command.rate))
        state = simulation.start(0)
        simulation.forecast(state, award[None], np.zeros(1, dtype=np.int64), 1, 1.0)
        simulation.step(state, award, 0)
