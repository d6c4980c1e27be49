"""The `seir` kind, for the registry: from its keys to a site."""

import math
from datetime import timedelta

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.hazards.registry import Hazard
from sites.hazards.seir.model import (
    EXPOSED,
    IMMUNE,
    INFECTED,
    ROWS,
    SUSCEPTIBLE,
    WILLING_SUSCEPTIBLE,
    Model,
)
from sites.hazards.seir.observation import in_whole_people
from sites.hazards.seir.people import People, read_people
from sites.hazards.seir.people_keys import share_of
from sites.hazards.seir.scheme import scheme_for
from sites.hazards.seir.settings import Seir
from sites.hazards.seir.simulation import SeirSite
from sites.hazards.seir.solvers import make_solver
from sites.hazards.seir.transmission import by_substep, read_transmission
from sites.settings import SiteContext, SolverSettings
from sites.warnings import warn

_STRIDE = 0.8  # the most that the fastest rate times a substep may come to
_MOST_RECORDED = 20_000_000  # substeps times groups, in one look-ahead
_GAUSS = np.polynomial.legendre.leggauss(3)  # nodes and weights, to average over the range of r0


def _build(settings: Seir, solver: SolverSettings, context: SiteContext) -> SeirSite:
    context.check_one_resource("doses")
    people, unsure = read_people(settings, context), settings.uncertainty
    days = (context.step_length or timedelta(days=1)) / timedelta(days=1)
    first = _first_state(people, settings)
    people = people._replace(population=first[: IMMUNE + 1].sum(axis=0))
    model = _model(settings, people, days, context, optimises=solver.kind == "mpc")
    delay = round(settings.protection_days / days * model.substeps)
    _check(settings, people, model, delay, context)
    uncertainty = np.array([unsure.r0, unsure.fatality, unsure.efficacy], float)
    return SeirSite(
        model=model,
        groups=people.groups,
        first=first,
        delay=delay,
        solver=make_solver(solver, people, model),
        uncertainty=uncertainty,
        discount=float(context.discount),
        lasts=(context.end or math.inf) - context.start,
        chance=settings.chance,
        stochastic=settings.chance or bool(uncertainty.any()),
        whole=settings.chance,
    )


def _first_state(people: People, settings: Seir) -> Floats:
    first = np.zeros((ROWS, len(people.groups)))
    rounded = in_whole_people if settings.chance else np.array
    first[SUSCEPTIBLE] = np.round(people.population) if settings.chance else people.population
    stated = {INFECTED: people.infected, EXPOSED: people.exposed, IMMUNE: people.immune}
    for row, counts in stated.items():
        first[row] = np.minimum(rounded(counts), first[SUSCEPTIBLE])
        first[SUSCEPTIBLE] -= first[row]
    if not first.any():
        raise InputError("key `model.population`: with `chance`, it rounds to nobody. Raise it.")
    for row in range(IMMUNE + 1):
        first[WILLING_SUSCEPTIBLE + row] = rounded(settings.uptake * first[row])
    return first


def _model(
    settings: Seir, people: People, days: float, context: SiteContext, *, optimises: bool
) -> Model:
    lived_in, unsure = people.population > 0, settings.uncertainty.r0
    spread, factors = _daily_spread(settings, people), read_transmission(settings, context)
    highest = max([1.0, *factors.values()]) * (1 + unsure)
    onset, removal = 1 / settings.latent_days, 1 / settings.infectious_days
    # The larger eigenvalue of the linearised model, and the force if everyone were infectious.
    fastest = math.hypot((onset - removal) / 2, math.sqrt(highest * settings.r0 * onset * removal))
    fastest = max(fastest + (onset + removal) / 2, highest * spread.sum(axis=1).max() / 2)
    substeps = math.ceil(days * max(fastest / _STRIDE, 1))
    changes, levels = by_substep(factors, context.start, substeps)
    limit = math.inf if settings.daily_limit is None else settings.daily_limit
    limit = share_of(limit) * people.population.sum() if isinstance(limit, str) else limit
    # The loss is nearly linear in the other parameters, so a plan takes their means.
    nodes, weights = _GAUSS if unsure else (np.zeros(1), np.array([2.0]))
    return Model(
        spread=np.ascontiguousarray(spread * days / substeps),
        per_person=lived_in / np.where(lived_in, people.population, 1),
        fatality=np.array(people.fatality, float),
        onset=onset * days / substeps,
        removal=removal * days / substeps,
        scheme=scheme_for(onset * days / substeps, removal * days / substeps),
        efficacy=float(settings.efficacy),
        substeps=substeps,
        changes=changes,
        levels=levels,
        limit=float(limit * days),
        whole=settings.chance or any(context.whole),
        counts_deaths=settings.loss == "deaths",
        skips_covered=optimises,
        cases=1 + np.outer(nodes, [unsure, 0, 0]),
        weights=weights / 2,
    )


def _daily_spread(settings: Seir, people: People) -> Floats:
    """β·u_a·C_ab, with the β that gives `r0` among the groups that have people."""
    meetings, lived_in = people.susceptibility[:, None] * people.contacts, people.population > 0
    radius = np.abs(np.linalg.eigvals(meetings[lived_in][:, lived_in])).max()
    if settings.r0 == 0:
        return 0 * meetings
    if radius <= 1e-9 * meetings.max():
        raise InputError(
            "with these `contacts` and this `susceptibility` no infection can keep spreading, so "
            f"`r0` cannot be {settings.r0:g}. Check them for zeros."
        )
    return np.asarray(meetings * settings.r0 / (settings.infectious_days * radius))


def _check(settings: Seir, people: People, model: Model, delay: int, context: SiteContext) -> None:
    for key, value in ("fatality", people.fatality.max()), ("efficacy", settings.efficacy):
        if (most := value * (1 + getattr(settings.uncertainty, key))) > 1 + 1e-12:
            raise InputError(
                f"key `model.uncertainty.{key}`: `{key}` could reach {most:.4g}, which is over 1. "
                "Lower either."
            )
    substeps = context.horizon * model.substeps
    if (substeps + delay) * len(people.groups) > _MOST_RECORDED:
        raise InputError(
            f"one look-ahead would take {substeps + delay:,} steps of integration, which is too "
            "many. Shorten `horizon`, or check `step_length`, `latent_days` and `infectious_days`."
        )
    if delay >= substeps:
        warn(
            f"`protection_days` is {settings.protection_days:g}, so no dose protects anyone within "
            "the `horizon`, and the site bids for none. Lengthen the horizon."
        )
    if model.whole and 0 < model.limit < 1:
        warn(
            f"`daily_limit` allows {model.limit:.3g} of a dose in a step, and doses are whole, so "
            "none is given. Raise it, or lengthen the steps."
        )


HAZARD = Hazard(Seir, _build)
