"""Keeps the sites' maps at some moments of a run, so that a report can show them change.

A run with no folder keeps them too, as its result may be drawn later and past states are not kept.
"""

from dataclasses import replace

import numpy as np

from num_ics.engine.state import RunState
from num_ics.results.pictures import Moments, thinned
from num_ics.scenario.setup import Setup
from sites.simulation import Picture
from sites.warnings import holding_back

_MOST_SITES = 12
_MOST_MOMENTS = 48  # after a site's first
_MOST_CELLS = 200  # along a map's side
_MOST_TRIED = 24  # of the sites that open together, as drawing a large graph is wasted work


def of_period(setup: Setup, before: RunState, after: RunState, so_far: Moments) -> Moments:
    """The maps to keep for one period: at its start for sites that open, and at its end.

    Nobody knows yet which sites will lose most, so those that open largest are followed.
    """
    followed = {name for pictures in so_far.values() for name in pictures}
    sites, open_sites = setup.scenario.sites, setup.open_sites(before.step)
    opening = [site for site in open_sites if sites[site].start == before.step]
    opening.sort(key=lambda site: -before.needs[site] * setup.agents[site].weight)
    first = {}
    for site in opening[:_MOST_TRIED]:
        if len(followed) < _MOST_SITES and (picture := _map(setup, before, site)):
            first[setup.sites[site]] = picture
            followed.add(setup.sites[site])

    steps = setup.scenario.steps
    is_due = before.step * _MOST_MOMENTS // steps < after.step * _MOST_MOMENTS // steps
    last = {}
    for site in open_sites:
        is_wanted = setup.sites[site] in followed and (is_due or sites[site].end == after.step)
        if is_wanted and (picture := _map(setup, after, site)):
            last[setup.sites[site]] = picture

    # The period before may have ended with maps of other sites, which share that step's file.
    kept = {before.step: so_far.get(before.step, {}) | first} if first else {}
    return kept | {after.step: last} if last else kept


def _map(setup: Setup, state: RunState, site: int) -> Picture | None:
    with holding_back([]):  # a picture that fails is warned of once, at the run's end
        picture = setup.agents[site].picture(state.sites[site])
    if picture is None or picture.edges is not None:
        return None
    small, _ = thinned(picture, _MOST_CELLS)
    return replace(small, values=small.values.astype(np.float32))
