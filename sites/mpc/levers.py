"""Where effort can go, what it costs there, and how much each place can take.

A *lever* is one decision variable: an edge or a node under one control. Its *pull* is that
variable's value, summed over the stages so far. A pull of u multiplies the lever's terms by e⁻ᵘ and
takes an effort of W·u.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.mpc.choices import FLOOR, Control
from sites.mpc.process.dynamics import Process
from sites.mpc.process.places import require


@dataclass(frozen=True, eq=False)
class Levers:
    """One lever for each edge or node under each control. A lever cuts all its terms alike."""

    controls: tuple[Control, ...]
    ends: Ints  # (controls + 1,) the levers of control c are ends[c]:ends[c + 1]
    owner: Ints  # (terms,) the lever that cuts each term; one past the last lever for none
    lead: Ints  # (levers,) the term that names each lever: its edge, or its node's
    weight: Floats  # (levers,) W: the effort that a cut of one takes
    depth: Floats  # (terms,) the deepest cut that the bounds on the rates allow

    @classmethod
    def of(
        cls,
        process: Process,
        controls: Sequence[Control],
        *,
        edge_weight: Any,
        node_weight: Any,
        spread_floor: Any,
        max_recovery: Any,
        off_limits: Any,
    ) -> Self:
        places, edges = process.places, process.edges
        by_edge = process.edge_values(edge_weight, "edge_weight", 1.0)
        weight = np.concatenate([by_edge, places.values(node_weight, "node_weight", 1.0)])
        depth = _depth(process, spread_floor, max_recovery)
        barred = process.probabilities(off_limits, "off_limits") > 0
        barred = np.concatenate([barred[process.sources] | barred[process.targets], barred])
        barred[edges:] |= process.isolated & (weight[edges:] == 0)
        for term in np.flatnonzero(~barred & ~(weight >= 1e-9))[:1].tolist():
            key = "edge_weight" if term < edges else "node_weight"
            raise InputError(f"`{key}` must be positive everywhere, and one is {weight[term]:g}.")

        usable = np.flatnonzero(~barred & (weight < np.inf) & (depth > 0))
        leads = [usable[(usable < edges) == (control == "spread")] for control in controls]
        lead = np.concatenate(leads)
        owner = np.full(len(depth), len(lead))
        owner[lead] = np.arange(len(lead))
        if "vaccination" in controls:
            owner[:edges] = owner[edges + process.targets]
        ends = np.cumsum([0, *map(len, leads)])
        return cls(tuple(controls), ends, owner, lead, weight[lead], depth)

    def __len__(self) -> int:
        return len(self.lead)

    def room(self, cuts: Floats) -> Floats:
        """How much further each lever can go, after these cuts of the terms."""
        room = np.full(len(self) + 1, np.inf)
        np.minimum.at(room, self.owner, self.depth - cuts)
        return np.where(room[:-1] > 1e-9, room[:-1], 0.0)

    def cuts(self, pulls: Floats) -> Floats:
        """The cut of each term when the levers are pulled this far."""
        return np.append(pulls, 0.0)[self.owner]

    def describe(self, process: Process, levers: Ints) -> list[dict[str, Any]]:
        """Each lever's control and place, in the user's identifiers."""
        terms, describe = self.lead[levers], process.places.describe
        edges = terms[terms < process.edges]
        nodes = iter(describe(terms[terms >= process.edges] - process.edges))
        sources = iter(describe(process.sources[edges], "from_"))
        targets = iter(describe(process.targets[edges], "to_"))
        controls = np.searchsorted(self.ends, levers, side="right") - 1
        return [
            {"control": self.controls[control]}
            | (next(nodes) if term >= process.edges else next(sources) | next(targets))
            for control, term in zip(controls.tolist(), terms.tolist(), strict=True)
        ]


def _depth(process: Process, spread_floor: Any, max_recovery: Any) -> Floats:
    floor = process.edge_values(spread_floor, "spread_floor", FLOOR)
    if not ((floor >= 1e-30) & (floor <= 1)).all():
        raise InputError("`spread_floor` is a share of the starting rate, from 1e-30 to 1.")
    limit, headroom = process.recovery_limit, process.recovery_limit - process.recovery
    left = np.where(headroom > 0, FLOOR, 1.0)
    if max_recovery is not None:
        top = process.places.values(max_recovery, "max_recovery", np.nan)
        given = ~np.isnan(top) & ~(process.isolated & (top == 0)) & (headroom > 0)
        holds = ~given | ((process.recovery <= top) & (top < limit))
        rule = "at least `recovery` and below `recovery_limit`"
        require(process.places, holds, top, "max_recovery", rule)
        left[given] = (limit - top)[given] / headroom[given]
    depth: Floats = np.abs(np.log(np.concatenate([floor, left])))
    return depth
