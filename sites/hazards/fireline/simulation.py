"""A fire in real units under its solver, as a site in the market."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.fire_map import FireMap, MappedSimulation
from sites.hazards.fireline.behaviour.build import read_conditions
from sites.hazards.fireline.coarse import TwoGrids
from sites.hazards.fireline.errors import Errors
from sites.hazards.fireline.incident import Incident, stored_tactics
from sites.hazards.fireline.landscape import Landscape, read_landscape
from sites.hazards.fireline.model import BURNING, COLD, HOME_LOST, LINE
from sites.hazards.fireline.observation import observed_fire, outbreak_of, with_fire
from sites.hazards.fireline.orders import chances, lines_ahead, map_of, orders_for
from sites.hazards.fireline.planner import Planner, planner_for
from sites.hazards.fireline.settings import MAX_CREWS, Fireline
from sites.keys import fold
from sites.reporting import Reporting, of_fire
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Forecast, State, Step, whole_units
from sites.warnings import warn

_CERTAIN_SCHEDULES = 200  # in one market, where each takes a single future and the solver's trials


@dataclass(frozen=True, eq=False)
class FirelineSite(MappedSimulation):
    """Its crews attack the fire directly. `Incident` describes the state."""

    landscape: Landscape
    outbreak: Ints
    model: Fireline  # for a forecast that is observed later
    context: SiteContext
    most_crews: int
    stochastic: bool = True
    schedule_budget: int | None = None

    whole = True
    plans = False
    stops_sampling_early = True

    def start(self, key: int) -> State:
        quiet = Incident.before_fire(self.landscape, self.context.start)
        return with_fire(quiet, self.outbreak, self.outbreak, self.outbreak[:0]).state()

    def step(self, state: State, award: Floats, key: int) -> Step:
        incident = Incident.of(self.landscape, state)
        rollouts, errors = incident.rollouts(), self._errors(incident)
        drawn = errors.drawn(np.array([[key]], np.int64))
        loss, worked = rollouts.play(incident.tactics, self._crews(award), errors.effects(drawn))
        after = incident.after(rollouts, drawn[0]).state(rollouts)
        return Step(after, loss.item(), worked[0])

    def need(self, state: State) -> float:
        return float(state["uncontained"]) / 1000

    def has_loss_ahead(self, state: State) -> bool:
        return bool(state["can_spread"])

    def num_ics_reporting(self) -> Reporting:
        curves = "hectares burnt", "km uncontained"
        return of_fire("hectares", 1.0, self.model.cost, ["hectares burnt"], curves)

    def initial_loss(self, state: State) -> float:
        lost = self.landscape.bordered(state["cells"][state["status"] != LINE])
        return float(self.landscape.land.ground["value"][lost].sum())

    def num_ics_hectares(self) -> float:
        return np.count_nonzero(self.landscape.ground.factor) * self.landscape.hectares

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        count, steps, _ = schedules.shape
        losses, spent = np.zeros((2, count, len(keys), steps))
        incident = Incident.of(self.landscape, state)
        planner, futures = self._planner(incident, steps), self._futures(incident, keys, steps)
        grids = TwoGrids(incident, planner.coarsening)
        for row, crews in enumerate(self._crews(schedules[:, :, 0])):
            planned = crews[: self._steps_left(incident)]
            tactics = planner.tactics(grids, planned) if self.plans else incident.tactics
            losses[row], spent[row] = grids.play(tactics, crews, futures)
        loss = losses @ discount ** np.arange(steps, dtype=float)
        return Forecast(loss, np.zeros_like(loss), spent[..., None])

    def counts(self, state: State) -> dict[str, float]:
        cells = np.bincount(state["status"], minlength=HOME_LOST + 1)
        hectares = self.landscape.hectares
        return {
            "hectares burnt": (cells[BURNING] + cells[COLD]) * hectares,
            "hectares of homes lost": cells[HOME_LOST] * hectares,
            "km of line": float(state["metres"]) / 1000,
            "km uncontained": self.need(state),
        }

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        incident = Incident.of(self.landscape, state)
        return orders_for(incident, self._crews(award).item(), self._cases(incident, 1)[:1])

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        incident = Incident.of(self.landscape, state)
        if observed.keys() - {"weather"}:
            incident = observed_fire(incident, observed)
        if (weather := observed.get("weather")) is not None:
            fuels, ground = self.landscape.fuels, self.landscape.ground
            now = replace(self.context, start=incident.start.step)
            forecast = read_conditions(fuels, ground, self.model, now, weather)
            incident = replace(incident, forecast=forecast, errors=np.zeros(0))
        return incident.state()

    def fire_map(self, state: State, ahead: Floats | None, keys: Ints) -> FireMap:
        incident = Incident.of(self.landscape, state)
        present = map_of(incident, self.context.start * incident.land.step_hours)
        if ahead is None:
            return present
        crews = self._crews(ahead[:, 0])
        futures = self._futures(incident, keys[: None if self.stochastic else 1], len(crews))
        chance, median = chances(incident, crews, futures, present.arrival)
        lines = present.lines + lines_ahead(incident, crews, self._cases(incident, len(crews))[:1])
        horizon = present.now + len(crews) * present.step_hours
        span = present.now, min(horizon, float(incident.land.conditions.hours[-1]))
        return replace(present, probability=chance, forecast=median, lines=lines, span=span)

    def _planner(self, incident: Incident, steps: int) -> Planner:
        cases = self._cases(incident, steps)[:, : self._steps_left(incident)]
        return planner_for(incident, cases, self.model.coarsen)

    def _steps_left(self, incident: Incident) -> int | None:
        """Until the site's `end`, after which no loss counts."""
        return None if self.context.end is None else max(self.context.end - incident.start.step, 0)

    def _crews(self, amounts: Floats) -> Ints:
        return whole_units(amounts, self.most_crews)

    def _errors(self, incident: Incident) -> Errors:
        return Errors(self.model.uncertainty, incident.land.step_hours, incident.errors)

    def _futures(self, incident: Incident, keys: Ints, steps: int) -> Floats:
        """The forecast's errors in the rollout of each key, as `Rollouts.play` takes them."""
        errors = self._errors(incident)
        step_keys = np.array([fold(key, t) for key in keys for t in range(steps)], np.int64)
        return errors.effects(errors.drawn(step_keys.reshape(len(keys), steps)))

    def _cases(self, incident: Incident, steps: int) -> Floats:
        errors = self._errors(incident)
        return errors.effects(errors.cases(steps))


class PlanningSite(FirelineSite):
    """After each market it chooses by simulation where its crews build."""

    plans = True

    def prepare_steps(self, state: State, expected: Floats) -> State:
        incident = Incident.of(self.landscape, state)
        crews = self._crews(expected[: self._steps_left(incident), 0])
        if not crews.any():
            return state
        planner = self._planner(incident, len(crews))
        tactics = planner.tactics(TwoGrids(incident, planner.coarsening), crews)
        return state | stored_tactics(self.landscape, tactics)


def build_site(model: Fireline, solver: SolverSettings, context: SiteContext) -> FirelineSite:
    """`Hazard.build`."""
    context.check_one_resource("crews")
    landscape, is_uncertain = read_landscape(model, context), model.uncertainty > 0
    _warn_of_short_forecast(landscape, context)
    kind = PlanningSite if solver.kind == "simulate" else FirelineSite
    return kind(
        landscape,
        outbreak_of(landscape, model.outbreak),
        model,
        context,
        most_crews=0 if solver.kind == "none" else MAX_CREWS,
        stochastic=is_uncertain,
        schedule_budget=None if is_uncertain else _CERTAIN_SCHEDULES,
    )


def _warn_of_short_forecast(landscape: Landscape, context: SiteContext) -> None:
    land, last = landscape.land, context.start + context.horizon
    short = min(last, context.end or last) * land.step_hours - land.conditions.hours[-1]
    if short > 1e-9:
        warn(
            "`weather` ends %g hour(s) before the first `horizon` does, and look-ahead counts no "
            "loss after that. Add rows, or shorten `horizon`.",
            short,
        )
