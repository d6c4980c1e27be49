"""The town under its vaccination policy, as a site in the market."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.compiled import kernel
from sites.hazards.compiled_site import CompiledSite
from sites.hazards.epidemic.exposure import Exposure
from sites.hazards.epidemic.model import (
    CHANGED,
    DEAD,
    FRONT,
    ILL,
    INFECTED,
    STATUSES,
    Outbreak,
    advance,
    arrange,
    cases_in,
    expected_deaths,
    rewind,
)
from sites.hazards.epidemic.network import FORMAT, SHIPPED
from sites.hazards.epidemic.observation import correct
from sites.hazards.epidemic.policy import Policy, give_doses, make_policy
from sites.hazards.epidemic.roster import Roster
from sites.hazards.epidemic.settings import DEATH, Epidemic
from sites.hazards.epidemic.town import Town, settle
from sites.keys import fold
from sites.learning.weights import Ppo
from sites.settings import SiteContext, SolverSettings
from sites.simulation import Picture, State, Step, whole_units

SPREAD, LOTS = range(2)  # the purposes of a step's draws
_COLOURS = ("#c9ced6", "#e4572e", "#4d8f57", "#2f6fb3", "#222222")


@dataclass(frozen=True, eq=False)
class EpidemicSite(CompiledSite):
    """The state is each person's `status`, and the `days` for which the infected have been ill."""

    town: Town
    roster: Roster
    policy: Policy
    infected: int | Ints  # at the start: how many, or who
    engine: str
    shows_fatality: bool = False  # in its orders, where the user has set `death`

    whole = True

    @property
    def people(self) -> int:
        return len(self.town.group)

    def start(self, key: int) -> State:
        cases = self.infected
        if isinstance(cases, int):
            cases = np.random.default_rng(key).permutation(self.people)[:cases]
        status = np.zeros(self.people, np.int8)
        status[cases] = INFECTED
        return {"status": status, "days": np.zeros(self.people, np.int32)}

    def step(self, state: State, award: Floats, key: int) -> Step:
        outbreak, chosen = self._vaccinate(state, award, key)
        if self.engine == "mesa":
            from sites.hazards.epidemic.agents import Community  # Mesa is slow to import

            community = Community(self.town, state)
            community.step(chosen, fold(key, SPREAD))
            after = community.state()
        else:
            advance(self.town, outbreak, fold(key, SPREAD))
            after = {"status": outbreak.status, "days": outbreak.days}
        deaths = np.count_nonzero((after["status"] == DEAD) & (state["status"] != DEAD))
        return Step(after, float(deaths), np.array([len(chosen)], float))

    def need(self, state: State) -> float:
        return float(np.count_nonzero(state["status"] == INFECTED))

    def initial_loss(self, state: State) -> float:
        return float(np.count_nonzero(state["status"] == DEAD))

    def pending_loss(self, state: State) -> float:
        # Not those whom the ill will go on to infect: later doses can still save them, and a
        # market that counts them loses more.
        return expected_deaths(self.town, self._arrange(state))

    def _roll_out(
        self, state: State, amounts: Floats, keys: Ints, steps: int, discount: float, spent: Floats
    ) -> tuple[Floats, Floats]:
        return _rollouts(
            self.town,
            self._arrange(state),
            self.policy,
            Exposure.blank(self.people),
            cases_in(state["status"], state["days"]),
            whole_units(amounts, self.people),
            keys,
            steps,
            discount,
            spent,
        )

    def counts(self, state: State) -> dict[str, float]:
        counts = np.bincount(state["status"], minlength=len(STATUSES))
        return {name: float(count) for name, count in zip(STATUSES, counts, strict=True)}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        people, groups = self.roster.people, self.roster.groups
        actions = [
            {"person": str(people[person]), "group": groups[self.town.group[person]]}
            for person in self._vaccinate(state, award, key)[1].tolist()
        ]
        orders = {"nodes": self.people, "edges": len(self.town.neighbour) // 2, "actions": actions}
        return orders | self._fatality() if self.shows_fatality else orders

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        return correct(state, observed, self.roster, self.infected)

    def picture(self, state: State) -> Picture:
        person = np.repeat(np.arange(self.people), np.diff(self.town.starts))
        pairs = np.column_stack([person, self.town.neighbour])[person < self.town.neighbour]
        legend = tuple(zip(STATUSES, _COLOURS, strict=True))
        return Picture("People", state["status"].astype(float), legend, pairs)

    def _fatality(self) -> dict[str, Any]:
        """What `death` comes to over a whole illness, since it is easily taken for that."""
        fatality = {
            self.roster.groups[group]: float(self.town.fatality[group, 0])
            for group in np.unique(self.town.group)
        }
        shares = ", ".join(f"{100 * share:.3g}% ({group})" for group, share in fatality.items())
        note = f"`death` is a chance in each step of illness. Per infection it kills {shares}."
        return {"fatality": fatality, "notes": [note]}

    def _arrange(self, state: State) -> Outbreak:
        return arrange(self.town, state["status"], state["days"])

    def _vaccinate(self, state: State, award: Floats, key: int) -> tuple[Outbreak, Array]:
        """The outbreak after this step's doses, and who got them."""
        outbreak, exposure = self._arrange(state), Exposure.blank(self.people)
        doses = whole_units(award, self.people)[0]
        give_doses(self.town, outbreak, self.policy, exposure, doses, fold(key, LOTS))
        return outbreak, outbreak.changed[: outbreak.sizes[CHANGED]]


def build_site(model: Epidemic, solver: SolverSettings, context: SiteContext) -> EpidemicSite:
    """Read or generate the town, and read the weights if the solver has any."""
    context.check_one_resource("doses")
    weights = FORMAT.load(solver.weights or SHIPPED) if isinstance(solver, Ppo) else None
    town, roster = settle(model, context.key)
    policy = make_policy(solver.kind, town, roster.groups, weights)
    cases = model.infected
    first = cases if isinstance(cases, int) else roster.find(cases, "`infected`")
    if isinstance(first, int) and first > len(town.group):
        raise InputError(
            f"`infected` is {model.infected:,} in a town of {len(town.group):,}. Lower it. "
            f"To name one person, write a list: [{model.infected}]."
        )
    return EpidemicSite(town, roster, policy, first, model.engine, model.death != DEATH)


@kernel
def _rollouts(
    town: Town,
    outbreak: Outbreak,
    policy: Policy,
    exposure: Exposure,
    cases: Ints,
    doses: Ints,
    keys: Ints,
    steps: int,
    discount: float,
    spent: Floats,
) -> tuple[Floats, Floats]:
    within, pending = np.zeros((len(doses), len(keys))), np.zeros((len(doses), len(keys)))
    last, vaccinates = doses.shape[1] - 1, len(policy.starts) > 1
    for row in range(len(doses)):
        for column in range(len(keys)):
            factor, skipped = 1.0, 0
            for t in range(steps):
                if outbreak.sizes[ILL] == 0:
                    break
                key, award = fold(keys[column], t), doses[row, min(t, last)]
                given = 0
                if vaccinates and t < spent.shape[2]:
                    given = min(award, outbreak.susceptible.sum() - skipped)
                    spent[row, column, t] = given
                if outbreak.sizes[FRONT] == 0:  # nobody can be infected, so doses are only counted
                    skipped += given
                elif award > 0:
                    give_doses(town, outbreak, policy, exposure, award, fold(key, LOTS))
                within[row, column] += factor * advance(town, outbreak, fold(key, SPREAD))
                factor *= discount
            pending[row, column] = factor * expected_deaths(town, outbreak)
            rewind(town, outbreak, cases)
    return within, pending
