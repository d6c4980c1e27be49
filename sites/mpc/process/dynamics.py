"""The mean-field SIS process: x⁺ = (1 − hδ)x + h(1 − x)·βx."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError
from sites.compiled import kernel
from sites.files.maps.sources import lists_places
from sites.files.tables.frames import is_frame
from sites.mpc.choices import RECOVERY
from sites.mpc.process.labelled import by_label
from sites.mpc.process.places import Cells, Places, about, dimensions, numbers, require
from sites.warnings import warn


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """An outbreak's ground, and its rates. `landscape` and `network` make one.

    Effort acts on *terms*: first each edge's β, then each node's Δ̄ − δ. A *cut* of u multiplies
    a term by e⁻ᵘ.

    Attributes:
        places: The cells or the names that the nodes stand for. Nodes are numbered row by row, or
            in order of appearance.
        sources: The node that each edge starts from. Shape (edges,).
        targets: The node that each edge leads to. Shape (edges,).
        rates: β, from the source into the target, per unit of time. Shape (edges,).
        recovery: δ, per unit of time. Shape (nodes,).
        recovery_limit: Δ̄, which effort brings δ ever closer to. Shape (nodes,).
        cost: C, the loss in each step that a node is alight. Shape (nodes,).
        dt: h, the time in one step.
    """

    places: Places
    sources: Ints
    targets: Ints
    rates: Floats
    recovery: Floats
    recovery_limit: Floats
    cost: Floats
    dt: float

    @classmethod
    def of(
        cls,
        places: Places,
        edges: tuple[Ints, Ints, Floats],
        *,
        cost: Any,
        recovery: Any,
        recovery_limit: Any,
        dt: float,
    ) -> Self:
        """Check the user's values, and the step size, which keeps x within [0, 1].

        Args:
            places: The cells or the names of the nodes.
            edges: The sources, the targets and the rates. Each has shape (edges,).
            cost: C, as one number or a value for each node.
            recovery: δ, likewise.
            recovery_limit: Δ̄, likewise, or None for the default of `network`.
            dt: h, the time in one step.

        Returns:
            The process, with an array for each value.

        Raises:
            InputError: If a value is out of range, or the step is too long.
        """
        if not isinstance(dt, Real) or not 0 < dt < np.inf:
            raise InputError(f"`dt` must be a positive number, not {dt!r}.")
        costs = places.values(cost, "cost", 1.0)
        require(places, (costs >= 0) & (costs <= 1e100), costs, "cost", "from 0 to 1e100")
        delta = places.values(recovery, "recovery", RECOVERY)
        isolated = _isolated(*edges[:2], len(places))
        delta[(delta == 0) & isolated] = min(RECOVERY, 1 / dt)
        require(places, (delta >= 1e-12) & (delta < np.inf), delta, "recovery", "positive")
        check_step(cls(places, *edges, delta, delta, costs, dt))
        usual = min(max(1.0, 2 * delta.max()), 1 / dt)
        given = usual if recovery_limit is None else recovery_limit
        limit = places.values(given, "recovery_limit", usual)
        limit = np.where((limit == 0) & isolated, delta, limit)
        rule = f"from `recovery` to 1/`dt` = {1 / dt:g}"
        require(places, (delta <= limit) & (limit <= 1 / dt), limit, "recovery_limit", rule)
        return cls(places, *edges, delta, limit, costs, float(dt))

    def __repr__(self) -> str:
        return f"Process(nodes={self.nodes}, edges={self.edges}, dt={self.dt:g})"

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.cost)

    @property
    def edges(self) -> int:
        """The number of edges. Each direction counts as one."""
        return len(self.rates)

    @property
    def terms(self) -> Floats:
        """What effort acts on: each β, and then each Δ̄ − δ. Shape (edges + nodes,)."""
        return np.concatenate([self.rates, self.recovery_limit - self.recovery])

    @property
    def inflow(self) -> Floats:
        """Σⱼ βᵢⱼ: the rate into each node if all its sources are alight. Shape (nodes,)."""
        return np.bincount(self.targets, self.rates, self.nodes).astype(float)

    @property
    def isolated(self) -> Bools:
        """Whether each node has no edges, as water has none. Shape (nodes,).

        A layer may have gaps there, which read as 0.
        """
        return _isolated(self.sources, self.targets, self.nodes)

    def after(self, cuts: Floats) -> Self:
        """The process with its terms cut.

        Args:
            cuts: u for each of the `terms`. Shape (edges + nodes,).

        Returns:
            A new process. This one does not change.
        """
        left = np.exp(-cuts)
        gained = (self.recovery_limit - self.recovery) * (1 - left[self.edges :])
        return replace(self, rates=self.rates * left[: self.edges], recovery=self.recovery + gained)

    def advance(self, x: Floats) -> Floats:
        """Let the outbreak move one step.

        Args:
            x: Each node's probability now. Shape (nodes,).

        Returns:
            Each node's probability of burning, or of being infected, one step later. Shape
            (nodes,).
        """
        return _advance(self.sources, self.targets, self.rates, self.recovery, self.dt, x.copy())

    def loss(self, x: Floats) -> float:
        """The loss of one step.

        Args:
            x: Each node's probability now. Shape (nodes,).

        Returns:
            C·x, summed without BLAS so that no thread count changes it.
        """
        return float((self.cost * x).sum())

    def probabilities(self, given: Any, key: str) -> Floats:
        """Read a probability for each node.

        Args:
            given: One number, an array, a map or a table by node. A list of places stands for 1 at
                each of them.
            key: The argument's name, for messages.

        Returns:
            The probabilities. Shape (nodes,).

        Raises:
            InputError: If a place is unknown, or a value is not from 0 to 1.
        """
        if isinstance(given, list | tuple | set) and self._lists_places(given):
            nodes = [self.places.find(place, key) for place in given]
            if len(set(nodes)) < len(nodes) and not isinstance(self.places, Cells):
                raise InputError(
                    f"`{key}` names a place twice. If these are probabilities, write 1.0 and 0.0."
                )
            return np.isin(np.arange(self.nodes), nodes).astype(float)
        x = self.places.marks(given, key)
        require(self.places, (x >= 0) & (x <= 1), x, key, "a probability, from 0 to 1")
        return x

    def outbreak(self, given: Any) -> Floats:
        """The `probabilities` of an outbreak. An outline lights only the cells that can burn.

        Args:
            given: The outbreak, in any form that `probabilities` takes.

        Returns:
            x. Shape (nodes,).

        Raises:
            InputError: If a place is unknown, or a value is not from 0 to 1.
        """
        x = self.probabilities(given, "outbreak")
        if isinstance(self.places, Cells) and ((x == 0) | (x == 1)).all():
            ground, lit = self.places.ground, np.flatnonzero(x)
            if ground.factor.flat[lit].any():
                x[np.setdiff1d(lit, ground.burnable(lit, "outbreak"))] = 0
            elif len(lit):
                warn(
                    "`outbreak` lies only on ground that cannot burn, such as %s, so it never "
                    "spreads. Check its cells, and `fuels`.",
                    self.places.name(int(lit[0])),
                )
        return x

    def _lists_places(self, given: Any) -> bool:
        """Names are text or whole numbers, and probabilities are floats."""
        if any(item is None or isinstance(item, float) for item in given):
            return False
        return not isinstance(self.places, Cells) or lists_places(given)

    @cached_property
    def _numbers(self) -> sparse.csr_array:
        """Each edge's position from 1, by source and target."""
        entries = np.arange(1, self.edges + 1), (self.sources, self.targets)
        return sparse.csr_array(entries, (self.nodes, self.nodes))

    def edge(self, source: Any, target: Any, key: str) -> int:
        """Find the edge between two places.

        Args:
            source: The cell or the name that it starts from.
            target: The cell or the name that it leads to.
            key: The argument's name, for messages.

        Returns:
            Its index in `sources`, `targets` and `rates`.

        Raises:
            InputError: If there is no such edge.
        """
        j, i = self.places.find(source, key), self.places.find(target, key)
        if index := self._numbers[j, i]:
            return int(index) - 1
        raise InputError(
            f"`{key}`: nothing spreads from {self.places.name(j)} to {self.places.name(i)}. "
            "Name the two ends of an edge, the source first."
        )

    def edge_values(self, given: Any, key: str, default: float) -> Floats:
        """Read a value for each edge.

        Args:
            given: A number, an array, or a table by source and then target. From a layer, or
                another value for each node, an edge takes its target's.
            key: The argument's name, for messages.
            default: The value of what a table leaves out.

        Returns:
            The values. Shape (edges,).

        Raises:
            InputError: If the shape is wrong, or an edge is unknown.
        """
        if is_frame(given) and not self._lists_edges(given):
            if isinstance(self.places, Cells):
                return self.places.values(given, key, default)[self.targets]
            with about(key):
                given = by_label(given)
        if isinstance(given, Mapping) and any(isinstance(row, Mapping) for row in given.values()):
            values = np.full(self.edges, default)
            for source, row in given.items():
                if not isinstance(row, Mapping):
                    raise InputError(f"`{key}`: give {source!r} a table of targets, like the rest.")
                edges = [self.edge(source, target, key) for target in row]
                values[edges] = numbers(list(row.values()), (len(edges),), key, "edge named")
            return values
        if isinstance(given, Real) or dimensions(given) == 1:
            return numbers(given, (self.edges,), key, "edge")
        return self.places.values(given, key, default)[self.targets]

    def _lists_edges(self, series: Any) -> bool:
        """Whether a Series has no labels of its own and an entry for each edge, like an array."""
        return series.ndim == 1 and hasattr(series.index, "step") and len(series) == self.edges


def _isolated(sources: Ints, targets: Ints, nodes: int) -> Bools:
    alone: Bools = np.bincount(np.r_[sources, targets], minlength=nodes) == 0
    return alone


def check_step(process: Process) -> None:
    """x stays within [0, 1] only if hδ ≤ 1, and h·Σⱼ βᵢⱼ ≤ 1 for the edges into each node."""
    fastest = np.maximum(process.inflow, process.recovery)
    if process.dt * fastest.max() > 1:
        raise InputError(
            f"`dt` = {process.dt:g} is too long a step for the rates at "
            f"{process.places.name(int(fastest.argmax()))}: probabilities would leave [0, 1]. "
            f"Use at most {round_down(1 / fastest.max()):g}."
        )


@kernel
def _advance(
    sources: Ints, targets: Ints, rates: Floats, recovery: Floats, dt: float, x: Floats
) -> Floats:
    pressure = np.zeros(len(x))
    for edge in range(len(rates)):
        pressure[targets[edge]] += rates[edge] * x[sources[edge]]
    for node in range(len(x)):
        change = (1 - x[node]) * pressure[node] - recovery[node] * x[node]
        x[node] = min(max(x[node] + dt * change, 0.0), 1.0)
    return x


def round_down(value: float) -> float:
    """Four significant figures, strictly below a positive value, for a limit in a message."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 3)
    return float(np.floor(value / unit * (1 - 1e-9)) * unit)
