"""Plays the runs of a study, here or on Ray."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coordinator.errors import SiteError
from num_ics.engine.allocators.choice import name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend import Local
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.results.storage import Trial
from num_ics.scenario.setup import Setup


@dataclass(frozen=True)
class Trials:
    cases: list[tuple[Setup, str | Allocator]]

    def __call__(self, job: tuple[int, int]) -> Trial:
        """One run of one case. Its random keys hold the run's number, and nothing of the case."""
        (setup, allocator), run = self.cases[job[0]], job[1]
        names, setup = setup.sites, setup.of_run(run)  # an incident counts under its template
        horizon = RollingHorizon(Dispatcher(setup, Local(setup), run), allocator)
        losses, stale = np.zeros(len(names)), 0
        try:
            state = horizon.begin()
            while state.step < setup.scenario.steps:
                state, period = horizon.advance(state)
                stale += len(period.decision.stale)
                for site, outcome in period.outcomes.items():
                    losses[setup.origins[site]] += sum(outcome.losses)
        except SiteError as error:
            raise SiteError(f"in run {run} with {name_of(allocator)}, {error}") from error.__cause__
        return Trial(dict(zip(names, losses.tolist(), strict=True)), stale, setup.draws)


def perform(
    work: Trials, jobs: list[tuple[int, int]], choice: BackendChoice
) -> Iterator[tuple[tuple[int, int], Trial]]:
    first = work.cases[0][0]
    first.warm_up()  # or on first use, every worker would compile the same kernels
    with choice.enter():
        if not choice.on_ray:
            yield from zip(jobs, map(work, jobs), strict=True)
            return
        from num_ics.cluster.tasks import fan_out

        # A run's sites take turns in one worker, which so needs the most that any one asks for.
        asked = (item for site in first.scenario.sites for item in site.requires.items())
        yield from fan_out(work, jobs, dict(sorted(asked)), first.scenario)
