"""The solvers of a region: fixed orders of its groups, and the optimiser."""

import re
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Floats
from sites.hazards.seir.assessment import assess
from sites.hazards.seir.doses import in_turn, queue
from sites.hazards.seir.model import Model, Situation
from sites.hazards.seir.people import People, check_groups
from sites.hazards.seir.planning import improve
from sites.hazards.seir.purchase import Terms, purchase, working
from sites.hazards.seir.settings import Priority
from sites.settings import SolverSettings
from sites.warnings import warn

_TRIALS = {False: 6, True: 3}  # plans that are tried, by whether there is an earlier one


@dataclass(frozen=True, eq=False)
class Rule:
    """Serves the groups in a fixed order."""

    targets: Floats

    def plan(self, model: Model, start: Situation, earlier: Floats, awards: Floats) -> Floats:
        """The targets for these awards, or no rows for the solver's own."""
        return earlier

    def buy(
        self, model: Model, start: Situation, earlier: Floats, terms: Terms, amounts: Floats
    ) -> Floats:
        """Better amounts by period than these."""
        # The first doses after a pause go to those who have recovered meanwhile. Counting that
        # would hide what the further ones are worth.
        model = model._replace(skips_covered=True)
        radius = _radius(self.targets, start, terms, amounts)
        return purchase(model, start, self.targets, terms, amounts, radius, 10)[0]


@dataclass(frozen=True, eq=False)
class Optimiser(Rule):
    """Plans who gets the doses. Without a plan it serves those most at risk first.

    The loss has a local minimum near protecting those at risk, and often another near stopping the
    spread, so the search starts from both.
    """

    risk: Floats
    spreaders_first: Floats

    def plan(self, model: Model, start: Situation, earlier: Floats, awards: Floats) -> Floats:
        if len(self.risk) == 1 or not awards.any():
            return earlier
        return self._improve(model, start, earlier, awards)[0]

    def buy(
        self, model: Model, start: Situation, earlier: Floats, terms: Terms, amounts: Floats
    ) -> Floats:
        radius = _radius(self.targets, start, terms, amounts)
        targets = self._improve(model, start, earlier, working(terms, amounts))[2]
        amounts, _, left = purchase(model, start, targets, terms, amounts, radius, 4)
        targets = improve(model, start, targets, working(terms, amounts), self.risk, 2)[2]
        return purchase(model, start, targets, terms, amounts, max(left, radius / 10), 4)[0]

    def _improve(
        self, model: Model, start: Situation, earlier: Floats, awards: Floats
    ) -> tuple[Floats, float, Floats]:
        starts, trials = [self.targets, self.spreaders_first], _TRIALS[len(earlier) > 0]
        if len(earlier):
            losses = {
                assess(model, start, targets, awards, -np.inf)[0]: targets
                for targets in (*starts, earlier)
            }
            starts = [losses[min(losses)]]
        found = (improve(model, start, each, awards, self.risk, trials) for each in starts)
        return min(found, key=lambda plan: plan[1])


def make_solver(settings: SolverSettings, people: People, model: Model) -> Rule:
    groups = len(people.groups)
    if settings.kind == "mpc":
        return _optimiser(model, people.population)
    if isinstance(settings, Priority):
        check_groups(
            [name for tier in settings.tiers for name in tier], people.groups, "solver.groups"
        )
        tiers = [[people.groups.index(name) for name in tier] for tier in settings.tiers]
        return Rule(in_turn([*tiers, range(groups)], groups))
    if settings.kind == "oldest-first":
        return Rule(_highest_first(_ages(people.groups)))
    return Rule(in_turn([range(groups)] if settings.kind == "proportional" else [], groups))


def _radius(targets: Floats, start: Situation, terms: Terms, amounts: Floats) -> float:
    """Half of the most doses that could be used, or of those asked for."""
    pool = queue(targets, start.people)[0][-1]
    return float(
        max(
            min(pool, working(terms, terms.cap).sum()), min(working(terms, amounts).sum(), 4 * pool)
        )
        / 2
    )


def _optimiser(model: Model, population: Floats) -> Optimiser:
    caught = model.spread.sum(axis=1)
    risk = caught * model.fatality if model.counts_deaths else caught
    # One susceptible person adds to the reproduction number by the two leading eigenvectors.
    left, right = (_leading(matrix * (population > 0)) for matrix in (model.spread.T, model.spread))
    spreading = left * right * model.per_person
    return Optimiser(_highest_first(risk), risk / (risk.max() or 1), _highest_first(spreading))


def _leading(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(np.abs(vectors[:, values.real.argmax()]), float)


def _highest_first(scores: Floats) -> Floats:
    tiers = (np.flatnonzero(scores == score).tolist() for score in np.unique(scores)[::-1])
    return in_turn(tiers, len(scores))


def _ages(groups: tuple[str, ...]) -> Floats:
    """The first age in each group's name, or else its place in the list."""
    ages = [re.search(r"(<|under|below|up to)?\D?(\d+)", name, re.IGNORECASE) for name in groups]
    if all(ages):
        return np.array([int(age[2]) - 0.5 * bool(age[1]) for age in ages if age])
    if len(groups) > 1:
        warn(
            f'"{groups[ages.index(None)]}" names no age, so `oldest-first` takes the groups to be '
            f'listed from the youngest, and begins with "{groups[-1]}". For another order, use the '
            "`priority` solver."
        )
    return np.arange(len(groups), dtype=float)
