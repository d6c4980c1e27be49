"""Plays one run of one case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordinator.errors import SiteError
from num_ics.api.outcome import RunOutcome, is_exact, play_whole
from num_ics.api.study.sizes import sizes_of
from num_ics.engine.allocators.choice import name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend import Local
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.fires import mapped_sites
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.results.storage import Trial
from num_ics.results.study_impacts import in_common
from num_ics.scenario.season import files
from num_ics.scenario.setup import Setup


@dataclass(frozen=True)
class Trials:
    cases: Mapping[int, tuple[Setup, str | Allocator]]  # by number

    def __reduce__(self) -> tuple[Any, ...]:
        """Each run reads its sites' `observed` files anew, and another node may lack them."""
        observed = [_observed(setup) for setup, _ in self.cases.values()]
        return _received, (self.cases, files.contents_of(observed))

    def __call__(self, job: tuple[int, int]) -> Trial:
        """One run of one case. Its random keys hold the run's number, and nothing of the case."""
        (stated, allocator), run = self.cases[job[0]], job[1]
        setup = stated.of_run(run)
        horizon = RollingHorizon(Dispatcher(setup, Local(setup), run), allocator)
        try:
            outcome = play_whole(horizon)
        except SiteError as error:
            raise SiteError(f"in run {run} with {name_of(allocator)}, {error}") from error.__cause__
        return Trial(
            losses=dict(zip(stated.sites, outcome.losses.tolist(), strict=True)),
            stale=outcome.stale,
            draws=setup.draws,
            exact=is_exact(stated),
            sizes=sizes_of(setup),
            lost=outcome.totals.lost,
            extent=outcome.totals.extent,
            units=_units(setup, outcome),
            off_map=_off_map(setup, outcome),
        )


def _units(setup: Setup, outcome: RunOutcome) -> dict[str, Sequence[Any]]:
    """The unit and the worth of each stated site's loss. A template has those of its incidents."""
    units: dict[str, Sequence[Any]] = {}
    for site, origin in zip(setup.sites, setup.origins, strict=True):
        name, about = setup.sites[origin], outcome.reporting[site]
        own = about["loss_unit"], about["worth"]
        units[name] = in_common(units.get(name, own), own)
    return units


def _off_map(setup: Setup, outcome: RunOutcome) -> list[str]:
    """The stated sites at which a fire reached the edge of its map."""
    states = outcome.state.sites
    fires = (site for site in mapped_sites(setup) if site in states)
    left = (site for site in fires if setup.agents[site].fire_map(states[site]).leaves_map)
    return list(dict.fromkeys(setup.sites[setup.origins[site]] for site in left))


def _observed(setup: Setup) -> list[Any]:
    """The sites' `observed` tables. A season sends the files of its own sites itself."""
    return [] if setup.season else [site.observed for site in setup.scenario.sites]


def _received(
    cases: Mapping[int, tuple[Setup, str | Allocator]], contents: Mapping[Path, bytes]
) -> Trials:
    """The trials on a worker, with their observations pointed at copies of the files."""
    setups = [setup for setup, _ in cases.values() if not setup.season]
    restored = files.restored([_observed(setup) for setup in setups], contents)
    for setup, observed in zip(setups, restored, strict=True):
        pairs = zip(setup.scenario.sites, observed, strict=True)
        sites = [site.model_copy(update={"observed": seen}) for site, seen in pairs]
        setup.scenario = setup.scenario.model_copy(update={"sites": sites})
    return Trials(cases)
