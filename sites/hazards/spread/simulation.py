"""A spreading process as a site of the market."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError, SolverError, at
from sites.files.maps.sources import Terrain
from sites.files.maps.wind_shifts import next_wind, observed_wind, opening_wind, winds_ahead
from sites.hazards.spread.settings import Mpc, Spread, Treatment
from sites.mpc.levers import Levers
from sites.mpc.planner import Planner
from sites.mpc.problem import Problem, Solution
from sites.mpc.process.dynamics import Process, check_step
from sites.mpc.process.landscape import in_wind, landscape
from sites.mpc.process.network import network
from sites.mpc.process.places import Cells
from sites.mpc.process.spectrum import discount
from sites.mpc.threshold import least_stabilising_effort, steps_to_stabilise
from sites.reporting import Reporting
from sites.rollouts import play
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Forecast, Picture, Simulation, State, Step, copied

LOOK_AHEAD_GAP = 1e-3  # moves a bid by under 1%, and halves the time
MAX_VACCINATION_EDGES = 20_000  # for K, which then takes a conic solve
MPC_SCHEDULES = 30  # for one market's search, since every step of each takes a solve


class _Future(NamedTuple):
    """A state in look-ahead, which keeps its planner from step to step."""

    x: Floats
    process: Process  # with the cuts so far
    planner: Planner | None
    cuts: Floats
    shifts: Mapping[int, State]  # the `wind` and `alpha` that begin after so many steps
    steps: int = 0  # taken so far


class SpreadSite(Simulation):
    """The state holds x, the cuts in place, and what the next plan starts from."""

    stochastic = False

    def __init__(self, model: Spread, solver: SolverSettings, context: SiteContext) -> None:
        resources = len(context.uses)
        mpc = solver if isinstance(solver, Mpc) else None
        if resources != 1 and not (mpc and len(mpc.controls) == resources):
            raise InputError(
                f"a spreading process cannot use {resources} resources like this. Name one in "
                '`uses`, or two with the `mpc` solver and `controls = ["spread", "recovery"]`.'
            )
        self._wind = opening_wind(model, context)
        self._process = _process(model, *self._wind["wind"].tolist())
        self._outbreak = self._process.outbreak(model.outbreak)
        self._wind_unit = model.wind_unit
        places = self._process.places
        self.cell_size = places.ground.cell_size if isinstance(places, Cells) else None  # metres
        self.cell_cost = model.cost if isinstance(model.cost, float) else None  # if all are alike
        self._planner = _planner(self._process, mpc) if mpc else None
        self.schedule_budget = MPC_SCHEDULES if mpc else None
        self._stated_alpha = mpc.alpha if mpc else None
        self._bids_bound = mpc is not None and mpc.bid == "bound"
        if self._bids_bound and "shifts" in self._wind:
            raise InputError(
                '`bid = "bound"` holds for one wind that lasts for all time. Give `wind_speed` and '
                "`wind_from` as numbers, or remove `bid`."
            )
        for after, wind in winds_ahead(self._wind, context.steps + context.horizon):
            with at(f"in the wind of step {context.start + after}"):
                self._in_wind(wind)

    def start(self, key: int) -> State:
        cuts = np.zeros_like(self._process.terms)
        state = {"outbreak": self._outbreak.copy(), "cuts": cuts, **copied(self._wind)}
        if self._planner:
            alpha, guess = np.array(self._planner.alpha), self._planner.guess.copy()
            state |= {"alpha": alpha, "guess": guess, "gap": np.array(0.0)}
        return state

    def step(self, state: State, award: Floats, key: int) -> Step:
        x, spent = state["outbreak"], np.zeros(len(award))
        if (planner := self._planning(state)) and award.any():
            problem = _problem(planner, x, award)
            solution = planner.solve(problem)
            planner, spent = planner.after(solution.pulls), problem.spending(solution.pulls)[0]
            gap = np.array(solution.gap)
            state = state | {"cuts": planner.cuts, "guess": planner.guess, "gap": gap}
        process, changes = self._treated(state), next_wind(state)
        if "wind" in changes:
            changes |= self._in_wind(changes["wind"])
        return Step(state | changes | {"outbreak": process.advance(x)}, process.loss(x), spent)

    def need(self, state: State) -> float:
        return float(state["outbreak"].sum())

    def num_ics_reporting(self) -> Reporting:
        if not self.cell_cost:
            return Reporting("units of risk", curves=("affected",))
        on_map = isinstance(self._process.places, Cells)
        unit = "expected cell-steps of fire" if on_map else "expected node-steps of infection"
        return Reporting(unit, 1 / self.cell_cost, ("affected",))

    def pending_loss(self, state: State) -> float:
        return _pending(self._treated(state), state["outbreak"])

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        x, planner = state["outbreak"], self._planning(state)
        if planner and self._bids_bound:
            parts = _bounds(planner, x, schedules)
        else:
            if planner:
                planner = replace(planner, tolerance=max(planner.tolerance, LOOK_AHEAD_GAP))
            ahead = winds_ahead(state, schedules.shape[1])
            shifts = {after: self._in_wind(wind) for after, wind in ahead}
            parts = play(
                _Future(x, self._treated(state), planner, state["cuts"], shifts),
                schedules if planner else np.zeros(schedules.shape),  # which is played once
                np.zeros(1, np.int64),
                discount,
                step=self._step_ahead,
                pending=lambda future: _pending(future.process, future.x),
                copy=lambda future: future,
            )
        return Forecast(*(np.repeat(part, len(keys), axis=1) for part in parts))

    def counts(self, state: State) -> dict[str, float]:
        counts = {"affected": self.need(state), "treated": float(np.count_nonzero(state["cuts"]))}
        return counts | ({"solver_gap": float(state["gap"])} if self._planner else {})

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        orders: dict[str, Any] = {"nodes": self._process.nodes, "edges": self._process.edges}
        planner, x = self._planning(state), state["outbreak"]
        if planner is None:
            return orders | {"actions": []}
        problem = _problem(planner, x, award)
        plan = planner.plan(x, problem, planner.solve(problem))
        estimate, notes = _k_estimate(planner, award)
        if x.any() and not x[~planner.process.isolated].any():
            notes.append("The outbreak lies only where nothing can spread. Check its places.")
        if plan.status != "optimal":
            notes.append(
                f"The solver stopped short: the plan is proved only within {plan.gap:.2g}."
            )
        return orders | {
            "actions": plan.actions(),
            "risk_bound": plan.risk_bound,
            "risk": plan.risk,
            "marginal": plan.marginal,
            "k_estimate": estimate,
            "status": plan.status,
            "gap": plan.gap,
            "alpha": planner.alpha,
            "notes": notes,
        }

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        state = dict(state)
        if "outbreak" in observed:
            state["outbreak"] = self._process.outbreak(observed["outbreak"])
        if "treated" in observed:
            state["cuts"] = self._cuts(observed["treated"])
        if observed.keys() & {"wind_speed", "wind_from"}:
            if not isinstance(self._process.places, Cells):
                raise InputError("a graph has no wind. Remove `wind_speed` and `wind_from`.")
            state |= self._in_wind(observed_wind(state, observed, self._wind_unit))
        return state

    def picture(self, state: State) -> Picture:
        process, treated = self._process, state["cuts"] > 0
        ends = np.r_[process.targets, np.arange(process.nodes)]
        marks, x = np.unique(ends[treated]), state["outbreak"]
        if isinstance(process.places, Cells):
            can_burn = process.places.ground.factor > 0
            values = np.where(can_burn, x.reshape(can_burn.shape), np.nan)
            return Picture("Probability of burning", values, marks=marks)
        edges = np.column_stack([process.sources, process.targets])
        return Picture("Probability of infection", x, edges=edges, marks=marks)

    def _in_wind(self, wind: Floats) -> State:
        """The parts of a state that follow the wind. Refuses one that `dt` or `alpha` forbid."""
        parts = {"wind": wind}
        check_step(process := self._untreated(parts))
        if self._planner:
            outward = self._planner.wiring.outward
            parts["alpha"] = np.array(discount(process, outward, self._stated_alpha))
        return parts

    def _step_ahead(
        self, future: _Future, award: Floats, key: int
    ) -> tuple[_Future, float, Floats]:
        (x, process, planner, cuts, shifts, steps), spent = future, np.zeros(len(award))
        if planner and award.any():
            problem = _problem(planner, x, award)
            pulls = _certified(planner, problem).pulls
            planner, spent = planner.after(pulls), problem.spending(pulls)[0]
            process, cuts = planner.process, planner.cuts
        after, loss = process.advance(x), process.loss(x)
        if shift := shifts.get(steps + 1):
            untreated = self._untreated(shift)
            process = untreated.after(cuts)
            planner = planner and replace(planner, untreated=untreated, alpha=float(shift["alpha"]))
        return _Future(after, process, planner, cuts, shifts, steps + 1), loss, spent

    def _untreated(self, state: State) -> Process:
        places = self._process.places
        if isinstance(places, Cells) and (state["wind"] != self._wind["wind"]).any():
            return in_wind(self._process, places.ground, *state["wind"])
        return self._process

    def _treated(self, state: State) -> Process:
        return self._untreated(state).after(state["cuts"])

    def _planning(self, state: State) -> Planner | None:
        return self._planner and replace(
            self._planner,
            untreated=self._untreated(state),
            alpha=float(state["alpha"]),
            cuts=state["cuts"],
            guess=state["guess"],
        )

    def _cuts(self, treated: Sequence[Treatment]) -> Floats:
        process = self._process
        effort = np.zeros_like(process.terms)
        for each in treated:
            if each.edge is None:
                effort[process.edges + process.places.find(each.node, "treated")] += each.effort
            else:
                effort[process.edge(*each.edge, "treated")] += each.effort
        if self._planner:
            # Effort on a lever works as the planner's own would. Elsewhere its weight is 1.
            levers = self._planner.levers
            pulls = effort[levers.lead] / levers.weight
            effort[levers.lead] = 0
            effort += levers.cuts(pulls)
        return np.minimum(effort, 100.0)  # e⁻¹⁰⁰ of a rate is none, yet it has a logarithm


def _process(model: Spread, speed: float, bearing: float) -> Process:
    shared = {key: getattr(model, key) for key in ("cost", "recovery", "recovery_limit", "dt")}
    if model.graph is None:
        terrain = {key: getattr(model, key) for key in Terrain.model_fields}
        terrain |= {"wind_speed": speed, "wind_from": bearing, "wind_unit": "m/s"}
        return landscape(**terrain, **shared)
    return network(model.graph, directed=model.directed, spread_rate=model.spread_rate, **shared)


def _planner(process: Process, mpc: Mpc) -> Planner:
    levers = Levers.of(
        process,
        mpc.controls,
        edge_weight=mpc.edge_weight,
        node_weight=mpc.node_weight,
        spread_floor=mpc.spread_floor,
        max_recovery=mpc.max_recovery,
        off_limits=mpc.off_limits,
    )
    return Planner.of(
        process,
        levers,
        alpha=mpc.alpha,
        stages=mpc.stages,
        objective=mpc.objective,
        epsilon=mpc.epsilon,
        tolerance=mpc.tolerance,
        method=mpc.method,
    )


def _problem(planner: Planner, x: Floats, award: Floats) -> Problem:
    return planner.problem(x, np.tile(np.asarray(award, dtype=float), (planner.stages, 1)))


def _pending(process: Process, x: Floats) -> float:
    """What is alight costs C·x at every step until it recovers, even if it spreads no more."""
    return process.loss(x / (process.dt * process.recovery))


def _bounds(planner: Planner, x: Floats, schedules: Floats) -> tuple[Floats, Floats, Floats]:
    """The risk bounds as one rollout's forecast. A bound is for all time, so none is pending."""
    if (schedules != schedules[:, :1]).any():
        raise InputError(
            '`bid = "bound"` values one budget that is held for all time, so it cannot value a '
            'schedule that changes. Set `market.bids = "constant"`, or remove `bid`.'
        )
    bounds = np.zeros((len(schedules), 1))
    for row, amount in enumerate(schedules[:, 0]):
        problem = _problem(planner, x, amount)
        bounds[row] = planner.plan(x, problem, _certified(planner, problem)).risk_bound
    return bounds, np.zeros_like(bounds), schedules[:, None].astype(float)


def _certified(planner: Planner, problem: Problem) -> Solution:
    """A bid has no place to record a gap, so one that is far off is an error."""
    solution = planner.solve(problem)
    if solution.gap > max(planner.tolerance, LOOK_AHEAD_GAP):
        raise SolverError(
            f"the MPC stopped at a gap of {solution.gap:.2g} while looking ahead with a budget of "
            f"{problem.budgets[0].tolist()}. Lower `alpha`, or raise `tolerance`."
        )
    return solution


def _k_estimate(planner: Planner, award: Floats) -> tuple[int | None, list[str]]:
    """K, or the reason that there is none."""
    if len(award) > 1:
        return None, ["K is defined for one budget, and this site has two."]
    if "vaccination" in planner.levers.controls and planner.process.edges > MAX_VACCINATION_EDGES:
        return None, [f"K is left out for vaccination on over {MAX_VACCINATION_EDGES:,} edges."]
    try:
        effort = least_stabilising_effort(planner.process, planner.levers, planner.cuts)
    except SolverError as error:
        return None, [f"K could not be computed: {error}"]
    if effort == np.inf:
        return None, ["No effort within the limits guarantees that the risk bound falls."]
    return steps_to_stabilise(effort, float(award[0])), []
