"""The solvers of a region: fixed orders of its groups, and the optimiser."""

from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Floats
from sites.ages import age_of, band_of
from sites.hazards.seir.assessment import Assessment
from sites.hazards.seir.doses import in_turn, willing
from sites.hazards.seir.model import Model, Situation
from sites.hazards.seir.people import People, check_groups
from sites.hazards.seir.planning import improve, improve_with_amounts
from sites.hazards.seir.purchase import purchase
from sites.hazards.seir.settings import Priority
from sites.hazards.seir.terms import Terms, working
from sites.settings import SolverSettings
from sites.warnings import warn

_COLD, _WARM = 6, 3  # plans that are tried from a usual start, and from an earlier plan
_MOVES = 8  # schedules that are tried in one answer to prices


@dataclass(frozen=True, eq=False)
class Rule:
    """Serves the groups in a fixed order."""

    targets: Floats

    def plan(self, model: Model, start: Situation, earlier: Floats, awards: Floats) -> Floats:
        """The targets for these awards. With no rows, the solver's own `targets` apply."""
        return earlier

    def buy(
        self, model: Model, start: Situation, earlier: Floats, terms: Terms, amounts: Floats
    ) -> Floats:
        """Better amounts by period than these."""
        # The first doses after a pause go to those who have recovered meanwhile. Counting that
        # would hide what the further ones are worth.
        model = model._replace(skips_covered=True)
        first = Assessment(model, start, self.targets, working(terms, amounts))
        return purchase(first, terms, amounts, _radius(first, terms), _MOVES)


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
        return self._best(model, start, earlier, awards).targets

    def buy(
        self, model: Model, start: Situation, earlier: Floats, terms: Terms, amounts: Floats
    ) -> Floats:
        plan = self._best(model, start, earlier, working(terms, amounts))
        plan, amounts = improve_with_amounts(plan, terms, amounts, self.risk, _WARM)
        return purchase(plan, terms, amounts, _radius(plan, terms), _MOVES - _WARM)

    def _best(self, model: Model, start: Situation, earlier: Floats, awards: Floats) -> Assessment:
        starts = [Assessment(model, start, s, awards) for s in (self.targets, self.spreaders_first)]
        found = []
        if len(earlier):  # the usual starts then matter only if they are better as they stand
            found = [improve(Assessment(model, start, earlier, awards), self.risk, _WARM)]
            starts = [plan for plan in starts if plan.loss < found[0].loss]
        found += [improve(plan, self.risk, _COLD) for plan in starts]
        return min(found, key=lambda plan: plan.loss)


def make_solver(settings: SolverSettings, people: People, model: Model) -> Rule:
    """The solver that a site's `solver` table names."""
    groups = len(people.groups)
    if settings.kind == "mpc":
        return _optimiser(model, people.population)
    if isinstance(settings, Priority):
        named = [name for tier in settings.tiers for name in tier]
        check_groups(named, people.groups, "solver.groups")
        tiers = [[people.groups.index(name) for name in tier] for tier in settings.tiers]
        return Rule(in_turn([*tiers, range(groups)], groups))
    if settings.kind == "oldest-first":
        return Rule(_highest_first(_ages(people.groups)))
    return Rule(in_turn([range(groups)] if settings.kind == "proportional" else [], groups))


def _radius(plan: Assessment, terms: Terms) -> float:
    """Half of the most doses that could be used, or of those in the plan if it asks for more."""
    usable = min(willing(plan.start.people).sum(), working(terms, terms.cap).sum())
    return float(max(usable, plan.awards.sum()) / 2)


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
    ages = [band.start if (band := band_of(name)) else age_of(name) for name in groups]
    if None not in ages:
        return np.array(ages, float)
    if len(groups) > 1:
        warn(
            f'"{groups[ages.index(None)]}" names no age, so `oldest-first` takes the groups to be '
            f'listed from the youngest, and begins with "{groups[-1]}". For another order, use the '
            "`priority` solver."
        )
    return np.arange(len(groups), dtype=float)
