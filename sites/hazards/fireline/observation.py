"""Sets the fire to what is seen on the ground: at the outbreak, and in later observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from coordinator.arrays import Ints
from sites.files.maps.sources import Area
from sites.hazards.fireline.chains import order_of_work
from sites.hazards.fireline.incident import DIRECT_ATTACK, Incident
from sites.hazards.fireline.landscape import Landscape, is_home
from sites.hazards.fireline.model import BURNING, COLD, HOME_LOST, LINE
from sites.hazards.fireline.rays import NEIGHBOURS
from sites.warnings import warn

_FAR = 2000.0  # metres: two pixels of the coarser satellites that report hotspots


def alight(landscape: Landscape, area: Area, key: str) -> Ints:
    """The cells of an area that is said to burn. Those with no fuel stay, since homes are lost."""
    cells = landscape.ground.area(area, key)
    landscape.ground.burnable(cells, key)  # for its warning, or its error if none can burn
    return landscape.bordered(cells)


def outbreak_of(landscape: Landscape, area: Area) -> Ints:
    """The first fire. A lone ignition is seldom known to a cell, so it may pass a corner."""
    cells, land = alight(landscape, area, "outbreak"), landscape.land
    if len(cells) != 1:
        return cells
    around = cells + land.rays.table["offset"][:NEIGHBOURS]
    has_fuel = land.ground["fuel"][around] >= 0
    if not has_fuel[:4].any():
        outcome = "the cells at its corners were lit too" if has_fuel.any() else "it cannot spread"
        warn("`outbreak` is one cell with no fuel on any side, so %s. Check the place.", outcome)
        return np.append(cells, around[has_fuel])
    return cells


def observed_fire(incident: Incident, observed: Mapping[str, Any]) -> Incident:
    """The incident with the `burning`, `burnt` and `line` that were observed."""
    landscape = incident.landscape

    def area(key: str) -> Ints:
        return landscape.bordered(landscape.ground.area(observed[key], key))

    burnt = area("burnt") if "burnt" in observed else incident.cells(BURNING, COLD, HOME_LOST)
    burning = burnt if "burnt" in observed else incident.cells(BURNING)
    if "burning" in observed:
        burning = alight(landscape, observed["burning"], "burning")
        _check_burning(landscape, burning, burnt)
    line = incident.cells(LINE)
    if "line" in observed:  # of a polygon, only the outline
        line, sides = area("line"), incident.land.rays.table["offset"][:4]
        line = line[~np.isin(line[:, None] + sides, line).all(axis=1)]
    # A mapped line lies on the perimeter, and holds it. A line that was only simulated gives way.
    if "line" not in observed:
        line = np.setdiff1d(line, np.append(burnt, burning))
    elif "burning" in observed:
        line = np.setdiff1d(line, burning)
    return with_fire(incident, burning, burnt, line)


def _check_burning(landscape: Landscape, burning: Ints, burnt: Ints) -> None:
    """Warn of hotspots that may be another fire's, or that leave this fire no active edge."""
    if not len(burning) or not len(burnt):
        return
    land = landscape.land
    hot, known = (np.column_stack(np.divmod(cells, land.width)) for cells in (burning, burnt))
    metres = land.side * KDTree(known).query(hot)[0]
    if metres.max() > _FAR:
        warn(
            "`burning` has %d cell(s) up to %.1f km from what this fire has burnt, and they were "
            "lit too. If they are another fire's, choose this fire's own with `where`. If not, "
            "give the newest perimeter as `burnt`.",
            *((metres > _FAR).sum(), metres.max() / 1000),
        )
    around = burning[:, None] + land.rays.table["offset"][:NEIGHBOURS]
    if np.isin(around, np.append(burnt, burning)).all():
        warn(
            "`burning` lies wholly inside ground that has burnt, so the fire was taken to be out "
            "along all its edge. A hotspot marks only one cell. If the fire is still spreading, "
            "draw its active edge, or leave out `burning`."
        )


def with_fire(incident: Incident, burning: Ints, burnt: Ints, line: Ints) -> Incident:
    """The incident with just this fire and line. What was so already keeps its time."""
    land, before = incident.land, incident.start
    line = np.unique(line[land.ground["fuel"][line] >= 0])
    reached = np.setdiff1d(np.append(burning, burnt), line)
    has_fuel = land.ground["fuel"][reached] >= 0
    near = np.union1d(reached, reached[has_fuel, None] + land.rays.table["offset"][:4])
    homes = near[is_home(land.ground[near])]
    fire = reached[has_fuel]
    cells = np.concatenate([fire, homes, line])
    of_fire = np.where(np.isin(fire, burning), BURNING, COLD)
    status = np.concatenate([of_fire, [HOME_LOST] * len(homes), [LINE] * len(line)]).astype(np.int8)

    hours = np.full(len(cells), incident.hours)
    _, now, then = np.intersect1d(cells, before.changed, return_indices=True)
    alike = (status[now] == LINE) == (before.status[then] == LINE)
    hours[now[alike]] = before.hours[then[alike]]

    sources = before.approached - land.rays.table["offset"][before.rays]
    goes_on = np.isin(sources, cells[status == BURNING]) & ~np.isin(before.approached, cells)
    metres = before.metres
    if not np.array_equal(line, np.sort(incident.cells(LINE))):
        metres = float(order_of_work(land, line, np.ones(len(line)))[1].sum())
    start = before._replace(
        changed=cells,
        status=status,
        hours=hours,
        approached=before.approached[goes_on],
        rays=before.rays[goes_on],
        left=before.left[goes_on],
        metres=metres,
    )
    return replace(incident, start=start, tactics=DIRECT_ATTACK)
