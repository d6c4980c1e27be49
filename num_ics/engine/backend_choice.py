"""The choice between this process and Ray."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from coordinator.errors import InputError, check_choice
from num_ics.cluster.connection import connected, reporting_disconnection
from num_ics.engine.backend import Backend, Local
from num_ics.scenario.setup import Setup


@dataclass(frozen=True)
class BackendChoice:
    on_ray: bool
    address: str | None  # of an existing cluster

    @classmethod
    def of(cls, backend: str | None, address: str | None, default: str) -> "BackendChoice":
        backend = backend or ("ray" if address is not None else default)
        check_choice("backend", backend, ("ray", "local"))
        if backend == "local" and address is not None:
            raise InputError("an address is for the ray backend. Drop one of the two.")
        return cls(backend == "ray", address)

    @contextmanager
    def enter(self) -> Iterator[None]:
        """Start or join Ray, if it is the choice, for the length of the block."""
        with ExitStack() as stack:
            # Sums in BLAS depend on its number of threads, and Ray's workers have one.
            stack.enter_context(threadpool_limits(1))
            if self.on_ray:
                stack.enter_context(connected(self.address))
            yield

    def working(self) -> AbstractContextManager[None]:
        """For work whose errors never pass through `enter`, because its block is held open."""
        return reporting_disconnection() if self.on_ray else nullcontext()

    @contextmanager
    def backend(self, setup: Setup) -> Iterator[Backend]:
        """As `enter`, with the sites of one run placed on their hosts."""
        with self.enter():
            if not self.on_ray:
                if setup.scenario.faults.deadline:  # which compiling must not count against
                    setup.warm_up()
                yield Local(setup)
                return
            from num_ics.cluster.backend import OnRay

            with OnRay(setup) as backend:
                yield backend
