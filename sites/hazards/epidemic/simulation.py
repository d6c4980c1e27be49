"""The town under its vaccination policy, as a site in the market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.hazards.compiled_site import CompiledSite
from sites.hazards.epidemic.exchange import World, estimate
from sites.hazards.epidemic.exposure import Exposure
from sites.hazards.epidemic.model import (
    CHANGED,
    DEAD,
    INFECTED,
    STATUSES,
    Outbreak,
    advance,
    arrange,
    cases_in,
    expected_deaths,
    state_of,
)
from sites.hazards.epidemic.network import FORMAT, SHIPPED
from sites.hazards.epidemic.observation import correct
from sites.hazards.epidemic.policy import Policy, give_doses, make_policy
from sites.hazards.epidemic.rollouts import LOTS, SPREAD, Surroundings, roll_out
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.settings import DEATH, Epidemic
from sites.hazards.epidemic.town import Town, build_town, fatalities
from sites.keys import fold
from sites.learning.weights import Ppo
from sites.mixing import Exchange, MixingSimulation, Outside
from sites.reporting import Reporting, of_disease
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Forecast, Picture, State, Step, whole_units

_LARGE = 20_000  # people; in a town this large, sampling in full can take a minute
_COLOURS = ("#c9ced6", "#e4572e", "#4d8f57", "#2f6fb3", "#222222")


@dataclass(frozen=True, eq=False)
class EpidemicSite(CompiledSite, MixingSimulation):
    """A town on a contact graph, and the policy that vaccinates its people.

    The state is each person's `status`, and the `days` for which the infected have been ill. With
    an efficacy below 1, it also has the chance that each vaccinated person is `unprotected`.
    """

    town: Town
    roster: Roster
    policy: Policy
    infected: int | Ints  # at the start: how many, or who
    engine: str
    notes_fatality: bool = False  # whether a plan says what `death` comes to per infection

    whole = True

    @property
    def people(self) -> int:
        return len(self.town.group)

    @property
    def stops_sampling_early(self) -> bool:  # type: ignore[override]
        return self.people >= _LARGE

    def start(self, key: int) -> State:
        cases = self.infected
        if isinstance(cases, int):
            cases = np.random.default_rng(key).permutation(self.people)[:cases]
        status = np.zeros(self.people, np.int8)
        status[cases] = INFECTED
        return state_of(self.town, status, np.zeros(self.people, np.int32), np.zeros(self.people))

    def step_among(
        self, state: State, award: Floats, key: int, home: float, infectious: Floats
    ) -> Step:
        mixing = float(home), float(infectious[0])
        outbreak, chosen = self._vaccinate(state, award, key, mixing)
        if self.engine == "mesa":
            from sites.hazards.epidemic.agents import Community  # Mesa is slow to import

            community = Community(self.town, state)
            community.step(chosen, fold(key, SPREAD), *mixing)
            after = community.state()
        else:
            advance(self.town, outbreak, fold(key, SPREAD))
            after = state_of(self.town, outbreak.status, outbreak.days, outbreak.unprotected)
        deaths = np.count_nonzero((after["status"] == DEAD) & (state["status"] != DEAD))
        return Step(after, float(deaths), np.array([len(chosen)], float))

    def need(self, state: State) -> float:
        return float(np.count_nonzero(state["status"] == INFECTED))

    def has_loss_ahead(self, state: State) -> bool:
        return self.town.importation > 0 or self.need(state) > 0

    def num_ics_reporting(self) -> Reporting:
        mean = float(self.town.fatality[self.town.group, 0].mean())
        return of_disease("deaths", ("infected", "dead"), fatalities(self.town, self.roster), mean)

    def initial_loss(self, state: State) -> float:
        return float(np.count_nonzero(state["status"] == DEAD))

    def pending_loss(self, state: State) -> float:
        # Not those whom the ill will go on to infect: later doses can still save them, and a
        # market that counts them loses more.
        return expected_deaths(self.town, self._arrange(state))

    def _roll_out(
        self, state: State, amounts: Floats, keys: Ints, steps: int, discount: float, spent: Floats
    ) -> tuple[Floats, Floats]:
        doses = whole_units(amounts, self.people)
        return roll_out(*self._world(state), doses, keys, steps, discount, spent)

    def group_sizes(self) -> dict[str, float]:
        return {"all": float(self.people)}

    def infectious_share(self, state: State) -> Floats:
        return np.array([self.need(state) / self.people])

    def prepare_among(self, state: State, expected: Floats, outside: Outside) -> State:
        # So that `orders`, which is not told of the outside, chooses as the next step will.
        around = Surroundings.of(self.town, outside)
        return state | {"mixing": np.array([around.home, around.infectious[0]])}

    def forecast_among(
        self, state: State, schedules: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Forecast:
        count, steps, _ = schedules.shape
        doses = whole_units(np.ascontiguousarray(schedules[:, :, 0]), self.people)
        world, spent = self._world(state, outside), np.zeros((count, len(keys), steps))
        losses = roll_out(*world, doses, np.array(keys, np.int64), steps, float(discount), spent)
        return Forecast(*losses, spent[..., None])

    def exchange(
        self, state: State, working: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Exchange:
        world, doses = self._world(state, outside), whole_units(working[:, 0], self.people)
        infectious, harm = estimate(world, doses, np.array(keys, np.int64), float(discount))
        return Exchange(infectious[:, None], harm[:, None])

    def counts(self, state: State) -> dict[str, float]:
        counts = np.bincount(state["status"], minlength=len(STATUSES))
        return {name: float(count) for name, count in zip(STATUSES, counts, strict=True)}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        people, groups = self.roster.people, self.roster.groups
        _, chosen = self._vaccinate(state, award, key, state.get("mixing", (1.0, 0.0)))
        actions = [
            {"person": str(people[person]), "group": groups[self.town.group[person]]}
            for person in chosen.tolist()
        ]
        orders = {"nodes": self.people, "edges": len(self.town.neighbour) // 2, "actions": actions}
        notes = list(self._notes(state))
        orders["fatality"] = fatalities(self.town, self.roster)
        return orders | {"notes": notes} if notes else orders

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        return correct(state, observed, self.town, self.roster, self.infected)

    def picture(self, state: State) -> Picture:
        person = np.repeat(np.arange(self.people), np.diff(self.town.starts))
        pairs = np.column_stack([person, self.town.neighbour])[person < self.town.neighbour]
        legend = tuple(zip(STATUSES, _COLOURS, strict=True))
        title = f"People. Fatality per infection: {self._fatality()}."
        return Picture(title, state["status"].astype(float), legend, pairs)

    def _fatality(self) -> str:
        shares = fatalities(self.town, self.roster).items()
        return ", ".join(f"{100 * share:.3g}% ({group})" for group, share in shares)

    def _notes(self, state: State) -> Iterator[str]:
        if self.notes_fatality:
            yield (
                "`death` is a chance in each step of illness. Per infection it kills "
                f"{self._fatality()}. To give those shares yourself, set `fatality`."
            )
        if not self.has_loss_ahead(state) and "mixing" not in state:
            yield (
                "Nobody is infected and no case can arrive, so doses save nobody. If cases may "
                "come from elsewhere, set the model's `importation` or the scenario's `mixing`."
            )

    def _arrange(self, state: State) -> Outbreak:
        return arrange(self.town, state["status"], state["days"], state.get("unprotected"))

    def _world(self, state: State, outside: Outside | None = None) -> World:
        cases, exposure = cases_in(state["status"], state["days"]), Exposure.blank(self.people)
        around = Surroundings.of(self.town, outside)
        return self.town, self._arrange(state), self.policy, exposure, cases, around

    def _vaccinate(
        self, state: State, award: Floats, key: int, mixing: ArrayLike
    ) -> tuple[Outbreak, Array]:
        """The outbreak after this step's doses, and who got them."""
        outbreak, exposure = self._arrange(state), Exposure.blank(self.people)
        outbreak.mixing[:] = mixing
        doses = whole_units(award, self.people)[0]
        give_doses(self.town, outbreak, self.policy, exposure, doses, fold(key, LOTS))
        return outbreak, outbreak.changed[: outbreak.sizes[CHANGED]]


def build_site(model: Epidemic, solver: SolverSettings, context: SiteContext) -> EpidemicSite:
    """Read or generate the town, and read the weights if the solver has any."""
    context.check_one_resource("doses")
    weights = FORMAT.load(solver.weights or SHIPPED) if isinstance(solver, Ppo) else None
    town, roster = build_town(model, context.key)
    policy = make_policy(solver.kind, town, roster, weights)
    cases = model.infected
    first = cases if isinstance(cases, int) else roster.find(cases, "`infected`")
    if isinstance(first, int) and first > len(town.group):
        raise InputError(
            f"`infected` is {model.infected:,} in a town of {len(town.group):,}. Lower it. "
            f"To name one person, write a list: [{model.infected}]."
        )
    # `death` is easily taken for the fatality. To write out the paper's chances is to accept them.
    accepted = model.fatality is not None or "death" in model.model_fields_set
    surprising = model.death != DEATH or not accepted
    return EpidemicSite(town, roster, policy, first, model.engine, surprising)
