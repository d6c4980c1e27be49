"""The forest under its policy, as a site in the market."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.compiled import kernel
from sites.files.maps.no_data import warn_of_no_data_marks
from sites.files.maps.places import places
from sites.files.maps.reader import Raster, read_raster
from sites.files.maps.terrain import Ground, observed_fire
from sites.hazards.compiled_site import CompiledSite
from sites.hazards.lattice.alp import solve_alp
from sites.hazards.lattice.model import (
    BURNING,
    BURNT,
    HEALTHY,
    N_EXPOSED,
    Fire,
    Rates,
    advance,
    arrange,
    map_of,
    rewind,
    with_border,
)
from sites.hazards.lattice.outlook import expected_loss
from sites.hazards.lattice.policy import Policy, by_frontier, by_lot, choose
from sites.hazards.lattice.settings import Alp, Lattice
from sites.keys import fold
from sites.reporting import Reporting, of_fire
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Picture, State, Step, whole_units
from sites.warnings import warn

_SPREAD, _LOTS = range(2)  # the purposes of a step's draws
_LEGEND = (("healthy", "#b7d3a8"), ("burning", "#e4572e"), ("burnt", "#3b3b3b"))


class LatticeSite(CompiledSite):
    """The state is the map `cells`, and `crews`: the last award, which `pending_loss` assumes."""

    whole = True

    def __init__(self, model: Lattice, solver: SolverSettings, context: SiteContext) -> None:
        context.check_one_resource("crews")
        self.rates = Rates(float(model.ignite), float(model.persist), float(model.suppress))
        self.fire_size = model.fire_size
        self.cost = _read_cost(model)
        self.cell_size = self.cost.cell_size  # metres on the ground, if the `cost` map says
        self.cell_cost = model.cost if isinstance(model.cost, float) else None  # if all are alike
        self.value_function = None
        self.policy = by_lot(sends_crews=solver.kind != "none")
        if isinstance(solver, Alp):
            if solver.gamma != Alp.model_fields["gamma"].default:
                warn(
                    "`gamma` = %g changes the reported weights but no decision: the same trees "
                    "are treated at any value. Remove it; to value the future differently, set "
                    "the scenario's `discount`.",
                    solver.gamma,
                )
            self.value_function = solve_alp(self.rates, solver.basis, solver.gamma)
            # Under the "state" basis, every burning tree gains the same γ·Δβ·(w_B − w_F).
            if solver.basis == "frontier":
                self.policy = by_frontier(self.value_function.weights[2], model.ignite)

    def start(self, key: int) -> State:
        cells = np.full(self.cost.values.shape, HEALTHY, np.int8)
        top, left = (np.array(cells.shape) - self.fire_size) // 2
        cells[top : top + self.fire_size, left : left + self.fire_size] = BURNING
        return {"cells": cells, "crews": np.zeros(1, np.int64)}

    def step(self, state: State, award: Floats, key: int) -> Step:
        fire, crews = arrange(state["cells"]), self._crews(award)
        treated = self._choose(fire, crews[0], key)
        loss = advance(fire, self.rates, self._bordered_cost(), treated, fold(key, _SPREAD))
        return Step({"cells": map_of(fire), "crews": crews}, loss, np.array([len(treated)], float))

    def need(self, state: State) -> float:
        return float(np.count_nonzero(state["cells"] == BURNING))

    def num_ics_reporting(self) -> Reporting:
        return of_fire("trees", 1.0, self.cell_cost, ("burning", "burnt"), curves=("burning",))

    def initial_loss(self, state: State) -> float:
        return float(self.cost.values.sum(where=state["cells"] != HEALTHY))

    def pending_loss(self, state: State) -> float:
        return expected_loss(
            arrange(state["cells"]),
            self.rates,
            self.policy,
            self._bordered_cost(),
            self._healthy_cost(state),
            state["crews"][0],
        )

    def _roll_out(
        self, state: State, amounts: Floats, keys: Ints, steps: int, discount: float, spent: Floats
    ) -> tuple[Floats, Floats]:
        return _rollouts(
            arrange(state["cells"]),
            arrange(state["cells"]),
            self.rates,
            self.policy,
            self._bordered_cost(),
            self._healthy_cost(state),
            self._crews(amounts),
            keys,
            steps,
            discount,
            spent,
        )

    def counts(self, state: State) -> dict[str, float]:
        counts = np.bincount(state["cells"].ravel(), minlength=3)
        return {name: float(count) for (name, _), count in zip(_LEGEND, counts, strict=True)}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        fire = arrange(state["cells"])
        trees = fire.burning[self._choose(fire, self._crews(award)[0], key)]
        rows, columns = state["cells"].shape
        row, column = np.divmod(np.sort(trees), fire.width)  # with the border
        actions = places(self.cost, (row - 1) * columns + column - 1)
        orders = {"nodes": rows * columns, "edges": 2 * rows * columns - rows - columns}
        if self.value_function is None:
            return {**orders, "actions": actions}
        weights, phi = self.value_function
        return {**orders, "actions": actions, "weights": list(weights), "phi": phi}

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        cells = state["cells"].copy()
        burning, burnt = observed_fire(Ground(self.cost, np.ones(cells.shape)), observed)
        if "burning" in observed:
            cells[cells == BURNING] = BURNT
        if "burnt" in observed:
            cells[cells == BURNT] = HEALTHY
        cells.flat[burning], cells.flat[burnt] = BURNING, BURNT
        return {**state, "cells": cells}

    def picture(self, state: State) -> Picture:
        return Picture("Forest", state["cells"].astype(float), _LEGEND)

    def _crews(self, amounts: Floats) -> Ints:
        return whole_units(amounts, self.cost.values.size)

    def _choose(self, fire: Fire, crews: int, key: int) -> Ints:
        ranks, chosen = np.empty((2, crews), np.int64)
        return choose(fire, self.policy, crews, fold(key, _LOTS), ranks, chosen)

    def _bordered_cost(self) -> Floats:
        return with_border(self.cost.values, 0).ravel()

    def _healthy_cost(self, state: State) -> float:
        return float(self.cost.values.sum(where=state["cells"] == HEALTHY))


def _read_cost(model: Lattice) -> Raster:
    if isinstance(model.cost, int | float):
        return Raster(np.full(model.size, float(model.cost)), "`cost`")
    cost = read_raster(model.cost, "cost")
    if cost.values.shape != model.size:
        raise InputError(
            f"{cost.name} has the shape {list(cost.values.shape)} and `size` is "
            f"{list(model.size)}. Make them equal."
        )
    for cell in np.argwhere(~(cost.values >= 0))[:1].tolist():
        raise InputError(f"{cost.name}, cell {cell}: give every tree a cost of 0 or more.")
    warn_of_no_data_marks(model.cost, cost, np.ones(model.size, bool))
    return cost


@kernel
def _rollouts(
    start: Fire,
    fire: Fire,
    rates: Rates,
    policy: Policy,
    cost: Floats,
    healthy_cost: float,
    crews: Ints,
    keys: Ints,
    steps: int,
    discount: float,
    spent: Floats,
) -> tuple[Floats, Floats]:
    """The loss within the horizon, and that pending. It works in `fire`, a copy of `start`."""
    within, pending = np.zeros((len(crews), len(keys))), np.zeros((len(crews), len(keys)))
    last = crews.shape[1] - 1
    for row in range(len(crews)):
        ranks, chosen = np.empty(crews[row].max(), np.int64), np.empty(crews[row].max(), np.int64)
        for column in range(len(keys)):
            total, left, factor = 0.0, healthy_cost, 1.0
            for t in range(steps):
                if not _can_spread(fire, rates):
                    break
                key, award = fold(keys[column], t), crews[row, min(t, last)]
                treated = choose(fire, policy, award, fold(key, _LOTS), ranks, chosen)
                if t < spent.shape[2]:
                    spent[row, column, t] = len(treated)
                loss = advance(fire, rates, cost, treated, fold(key, _SPREAD))
                total += factor * loss
                left -= loss
                factor *= discount
            within[row, column] = total
            to_come = expected_loss(fire, rates, policy, cost, left, crews[row, last])
            pending[row, column] = factor * to_come
            rewind(fire, start)
    return within, pending


@kernel
def _can_spread(fire: Fire, rates: Rates) -> bool:
    """Whether any healthy tree may catch fire."""
    for index in range(fire.sizes[N_EXPOSED]):
        if fire.heat[fire.exposed[index]] > 0:
            return rates.ignite > 0
    return False
