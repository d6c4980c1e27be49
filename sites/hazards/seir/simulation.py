"""A region under its solver, as a site in the market."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.hazards.seir.adjoint import slopes
from sites.hazards.seir.chance import PARAMETERS, simulate
from sites.hazards.seir.doses import willing
from sites.hazards.seir.dynamics import NO_TAPE, blank_tape, integrate, owed_deaths
from sites.hazards.seir.model import (
    CASES,
    DEAD,
    EXPOSED,
    INFECTED,
    VACCINATED,
    Model,
    Rollout,
    Situation,
)
from sites.hazards.seir.observation import Correction, in_whole_people
from sites.hazards.seir.solvers import Rule
from sites.hazards.seir.terms import Terms, trimmed
from sites.keys import fold, uniform
from sites.mixing import Exchange, MixingSimulation, Outside
from sites.reporting import Reporting, of_disease
from sites.simulation import Forecast, Quote, State, Step

_COMPARTMENTS = "susceptible", "exposed", "infected", "immune", "protected", "dead"


@dataclass(frozen=True, eq=False)
class SeirSite(MixingSimulation):
    """A region in age groups, and the solver that shares its doses among them.

    The state has the `people` and `waiting` of a `Situation`, the `steps` since the start, the
    solver's `plan`, and the `factors` on the uncertain parameters. The run's first step draws those
    factors. Look-ahead never reads them: each rollout draws its own in the same way.
    """

    model: Model
    groups: tuple[str, ...]
    first: Floats  # the `people` at the start
    delay: int  # substeps until a dose protects
    solver: Rule
    uncertainty: Floats  # (3,), how far each of the `factors` may be from 1
    discount: float  # by which the solver plans
    lasts: float  # the steps until the site closes, which may be infinite
    chance: bool
    stochastic: bool
    whole: bool

    def start(self, key: int) -> State:
        groups = len(self.groups)
        return {
            "people": self.first.copy(),
            "waiting": np.zeros((self.delay + 1, groups)),
            "steps": np.array(0),
            "plan": np.zeros((0, groups)),
            "factors": np.ones(3),
        }

    def group_sizes(self) -> dict[str, float]:
        return dict(zip(self.groups, self.first[: DEAD + 1].sum(axis=0).tolist(), strict=True))

    def infectious_share(self, state: State) -> Floats:
        return np.asarray(state["people"][INFECTED] * self.model.per_person)

    def step_among(
        self, state: State, award: Floats, key: int, home: float, infectious: Floats
    ) -> Step:
        outside = Outside(home, np.array([infectious]), np.zeros((0, len(self.groups))))
        factors = np.array(state["factors"]) if state["steps"] else self._factors(key)
        start, awards = self._situation(state, outside, 1.0), np.array(award, float)
        found = self._roll_out(start, factors, self._targets(state["plan"]), awards, [key])
        after = {"people": found.people, "waiting": found.waiting, "factors": factors}
        spent = np.minimum(found.spent, awards)
        return Step(state | after | {"steps": np.array(state["steps"] + 1)}, found.loss, spent)

    def need(self, state: State) -> float:
        return float(state["people"][EXPOSED : INFECTED + 1].sum())

    def num_ics_reporting(self) -> Reporting:
        people, fatality = self.group_sizes(), self.model.fatality
        shares = dict(zip(self.groups, fatality.tolist(), strict=True))
        present = {group: share for group, share in shares.items() if people[group]}
        mean = float(np.average(fatality, weights=list(people.values())))
        unit = "deaths" if self.model.counts_deaths else "infections"
        curves = ("infected", "dead") if fatality.any() else ("infected",)
        return of_disease(unit, curves, present, mean)

    def initial_loss(self, state: State) -> float:
        return float(state["people"][DEAD if self.model.counts_deaths else CASES].sum())

    def pending_loss(self, state: State) -> float:
        # Not those whom the ill will go on to infect, since later doses can still save them.
        return owed_deaths(self.model, np.array(state["people"]), np.array(state["factors"]))

    def prepare_steps(self, state: State, expected: Floats) -> State:
        return self.prepare_among(state, expected, self._alone())

    def prepare_among(self, state: State, expected: Floats, outside: Outside) -> State:
        start = self._situation(state, outside, self.discount)
        return state | {"plan": self._plan(state, start, np.array(expected[:, 0], float))}

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        return self.forecast_among(state, schedules, keys, discount, self._alone())

    def forecast_among(
        self, state: State, schedules: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Forecast:
        start = self._situation(state, outside, discount)
        futures = self._futures(keys, schedules.shape[1])
        loss, pending = np.zeros((2, len(schedules), len(keys)))
        spent = np.zeros((len(schedules), len(keys), *schedules.shape[1:]))
        for row, awards in enumerate(np.array(schedules[:, :, 0], float, order="C")):
            targets = self._targets(self._plan(state, start, awards))
            for column, factors, step_keys in futures:
                found = self._roll_out(start, factors, targets, awards, step_keys)
                loss[row, column], pending[row, column] = found.loss, found.pending
                spent[row, column, :, 0] = found.spent
        return Forecast(loss, pending, spent)

    def exchange(
        self, state: State, working: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Exchange:
        start, awards = self._situation(state, outside, discount), np.array(working[:, 0], float)
        targets = self._targets(self._plan(state, start, awards))
        futures = self._futures(keys, len(awards))
        tape = blank_tape(len(awards), self.model.substeps, len(self.groups))
        infectious, harm = np.zeros((2, len(awards), len(self.groups)))
        for _, factors, step_keys in futures:
            # Whole people have no slope, so under `chance` the harm is the deterministic model's.
            found = integrate(self.model, start, factors, targets, awards, tape)
            harm += slopes(self.model, start, factors, targets, tape).harm
            if self.chance:
                found = self._roll_out(start, factors, targets, awards, step_keys)
            infectious += found.infectious
        return Exchange(infectious / len(futures), harm / len(futures))

    def answer_prices(self, state: State, quote: Quote) -> Floats:
        return self.answer_prices_among(state, quote, self._alone())

    def answer_prices_among(self, state: State, quote: Quote, outside: Outside) -> Floats:
        start = self._situation(state, outside, quote.discount)
        start, steps = self._until_closed(state, start, len(quote.ready))
        pool = float(willing(start.people).sum())
        terms = Terms.of(quote, steps, min(self.model.limit, pool))
        if len(self.solver.targets) == 1 or steps == 0:  # it gives no doses
            return terms.floor[:, None]
        amounts = terms.cap if quote.start is None else np.array(quote.start[:, 0], float)
        amounts = trimmed(terms, amounts, pool)
        model = self.model._replace(whole=False)
        amounts = self.solver.buy(model, start, np.array(state["plan"]), terms, amounts)
        return trimmed(terms, amounts, pool)[:, None]

    def counts(self, state: State) -> dict[str, float]:
        totals = state["people"].sum(axis=1).tolist()
        return dict(zip(_COMPARTMENTS, totals, strict=False)) | {"vaccinated": totals[VACCINATED]}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        after = self.step(state, award, key).state["people"]
        doses = after[VACCINATED] - state["people"][VACCINATED]
        doses = in_whole_people(doses) if self.model.whole else doses.round(9)
        actions = [
            {"group": group, "doses": int(count) if self.model.whole else count}
            for group, count in zip(self.groups, doses.tolist(), strict=True)
            if count > 0
        ]
        return {"nodes": len(self.groups), "actions": actions}

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        corrected = Correction(state["people"], state["waiting"], self.groups, self.chance)
        corrected.see_infections(observed, running=bool(state["steps"]))
        corrected.see_vaccinations(observed, self.model.efficacy)
        return state | {"people": corrected.people, "waiting": corrected.waiting}

    def _alone(self) -> Outside:
        return Outside(1.0, np.zeros((1, len(self.groups))), np.zeros((0, len(self.groups))))

    def _situation(self, state: State, outside: Outside, discount: float) -> Situation:
        # Copies, as numba compiles again for an array that is read-only or laid out otherwise.
        people, waiting, infectious, charge = (
            np.array(part, float, order="C")
            for part in (state["people"], state["waiting"], outside.infectious, outside.charge)
        )
        if len(infectious) == 0 or {infectious.shape[1:], charge.shape[1:]} != {people.shape[1:]}:
            raise ValueError(f"the outside has no row with an entry for each of {self.groups}")
        substep = int(state["steps"]) * self.model.substeps
        home = float(outside.home)
        return Situation(people, waiting, substep, home, infectious, charge, float(discount), True)

    def _until_closed(self, state: State, start: Situation, steps: int) -> tuple[Situation, int]:
        """No loss counts after the site has closed."""
        left = self.lasts - int(state["steps"])
        return start._replace(counts_pending=left > steps), int(max(min(steps, left), 0))

    def _plan(self, state: State, start: Situation, awards: Floats) -> Floats:
        start = start._replace(discount=self.discount)
        start, steps = self._until_closed(state, start, len(awards))
        return self.solver.plan(self.model, start, np.array(state["plan"]), awards[:steps])

    def _targets(self, plan: Floats) -> Floats:
        return np.array(plan if len(plan) else self.solver.targets)

    def _factors(self, key: int) -> Floats:
        if not self.uncertainty.any():
            return np.ones(3)
        draws = np.array([uniform(fold(key, PARAMETERS), n) for n in range(3)])
        return np.asarray(1 + self.uncertainty * (2 * draws - 1))

    def _futures(self, keys: Ints, steps: int) -> list[tuple[int | slice, Floats, list[int]]]:
        """Each distinct rollout's columns among the keys, its factors, and its steps' keys."""
        if not self.stochastic:
            return [(slice(None), np.ones(3), [])]
        return [
            (n, self._factors(fold(key, 0)), [fold(key, t) for t in range(steps * self.chance)])
            for n, key in enumerate(map(int, keys))
        ]

    def _roll_out(
        self, start: Situation, factors: Floats, targets: Floats, awards: Floats, keys: list[int]
    ) -> Rollout:
        if self.chance:
            return simulate(self.model, start, factors, targets, awards, np.array(keys, np.int64))
        return integrate(self.model, start, factors, targets, awards, NO_TAPE)
