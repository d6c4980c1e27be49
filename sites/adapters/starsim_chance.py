"""Draws anew what a Starsim copy knows of the future: its random streams and its cases' times."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from coordinator.arrays import Floats
from sites.generators import keeping_global_generators, restart
from sites.keys import derive

_TRIES = 100  # to draw a course that is as long as a case has lasted; after that it ends at once


@contextmanager
def global_generators(key: int) -> Iterator[None]:
    """Seed the generators that some modules and `Sim.init` use, and put the caller's back."""
    with keeping_global_generators():
        np.random.seed(key % 2**32)  # noqa: NPY002
        random.seed(key)
        yield


def reseed(sim: Any, key: int) -> None:
    """Give every distribution, and every generator that a module holds, a stream from this key."""
    for name, dist in sim.dists.dists.items():
        dist.seed = derive(key, name)  # draws by agent are hashed from this
        restart(dist.rng, dist.seed)
        dist.make_history(reset=True)  # every jump counts from the history's first state
    for module in sim.modules:
        for name, value in vars(module).items():
            if isinstance(value, np.random.Generator):
                restart(value, derive(key, module.name, name))


def redraw_courses(sim: Any) -> None:
    """Draw anew when each present case turns infectious, recovers or dies.

    Starsim settles those times at infection, so new streams alone would leave them known. Each is
    drawn from the disease's own distributions, given that it has not come yet.
    """
    for disease in sim.diseases.values():
        if redraw := _redrawer(disease):
            redraw(disease)


def foreseen(sim: Any) -> list[str]:
    """The diseases that note times for their agents, and that `redraw_courses` does not know."""
    import starsim as ss

    def has_times(disease: Any) -> bool:
        arrays = {name for name, value in vars(disease).items() if isinstance(value, ss.Arr)}
        return any(name.startswith("ti_") for name in arrays - {"ti_infected", "ti_exposed"})

    return [name for name, d in sim.diseases.items() if has_times(d) and not _redrawer(d)]


def _redrawer(disease: Any) -> Callable[[Any], None] | None:
    """A subclass counts as its base for as long as it leaves the course of a case alone."""
    import starsim as ss

    steps = "set_prognoses", "set_infection", "set_progression"
    for base, redraw in ((ss.SEIR, _of_seir), (ss.SIR, _of_sir), (ss.SIS, _of_sis)):
        same = (getattr(type(disease), step, None) is getattr(base, step, None) for step in steps)
        if isinstance(disease, base) and all(same):
            return redraw
    return None


def _of_sis(disease: Any) -> None:
    def draw(cases: Any) -> Floats:
        ends = disease.ti_infected[cases] + disease.pars.dur_inf.rvs(cases)
        disease.ti_recovered[cases] = ends
        return np.asarray(ends)

    _until_still_to_come(disease, disease.infected.uids, disease.ti_infected, draw)


def _of_sir(disease: Any) -> None:
    _progress(disease, disease.infected.uids, disease.ti_infected)


def _of_seir(disease: Any) -> None:
    def draw(cases: Any) -> Floats:
        onsets = disease.ti_exposed[cases] + disease.pars.dur_exp.rvs(cases)
        disease.ti_infectious[cases] = onsets
        return np.asarray(onsets)

    _until_still_to_come(disease, disease.exposed.uids, disease.ti_exposed, draw)
    _progress(disease, disease.infected.uids, disease.ti_exposed)


def _progress(disease: Any, cases: Any, since: Any) -> None:
    def draw(cases: Any) -> Floats:
        disease.ti_dead[cases] = disease.ti_recovered[cases] = np.nan
        disease.set_progression(cases)
        return np.asarray(np.fmin(disease.ti_dead[cases], disease.ti_recovered[cases]))

    _until_still_to_come(disease, cases, since, draw)


def _until_still_to_come(
    disease: Any, cases: Any, since: Any, draw: Callable[[Any], Floats]
) -> None:
    """Rejection sampling. `draw` sets and returns a time for each of the cases that it is given."""
    last = disease.ti - 1  # the last step taken; whoever was infected in it has not been looked at
    for _ in range(_TRIES):
        if not len(cases):
            return
        cases = cases[(draw(cases) <= last) & (since[cases] < last)]
