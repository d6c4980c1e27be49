"""What a fire's crews are to build, and what may become of the fire, for people and for a GIS."""

from typing import Any, Literal

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.files.maps.places import places
from sites.fire_map import FireMap, Line
from sites.hazards.fireline.chains import stretches
from sites.hazards.fireline.incident import Incident
from sites.hazards.fireline.landscape import is_home
from sites.hazards.fireline.model import LINE
from sites.hazards.fireline.rollouts import Rollouts


def orders_for(incident: Incident, crews: int, forecast: Floats) -> dict[str, Any]:
    """A record for each cell of line that is finished in the next step, in the forecast weather.

    Args:
        forecast: Its errors, as `Rollouts.play` takes them.
    """
    landscape, rollouts = incident.landscape, incident.rollouts()
    uncontained = rollouts.open_edge()[0]
    worked = rollouts.play(incident.tactics, np.array([crews]), forecast)[1].item()
    cells, hours = _new_line(rollouts)
    is_planned = np.isin(cells, incident.tactics.cells)
    actions = [
        {
            "order": number + 1,
            **place,
            "fuel": landscape.fuels.names[incident.land.ground["fuel"][cells[number]]],
            "attack": "indirect" if is_planned[number] else "direct",
            "minutes": round(60 * (hours[number] - incident.hours), 1),
        }
        for number, place in enumerate(places(landscape.ground.raster, landscape.plain(cells)))
    ]
    after, tactics = rollouts.end(incident.tactics, 1)
    built, notes, cautions = after.metres - incident.start.metres, [], []
    if built:
        notes.append(f"The crews build {built:,.0f} m of line.")
    elif worked:
        notes.append("The crews begin a cell of line, which takes them longer than this step.")
    elif crews and uncontained:
        cautions = ["The crews wait, since the flames or the fuel allow no work at the edge."]
        notes += cautions
    if crews and len(tactics.cells):
        notes.append(f"A further {tactics.metres.sum():,.0f} m are planned ahead of the fire.")
    if not uncontained:
        notes.append("The fire is contained.")
    elif not rollouts.open_edge()[0]:
        outcome = "That should contain the fire." if built else "The fire should stop by itself."
        notes.append(outcome)
    nodes = landscape.fuels.index.size
    return {"nodes": nodes, "actions": actions, "notes": notes, "cautions": cautions}


def map_of(incident: Incident, opened: float) -> FireMap:
    """The fire and the line so far. `opened` is in hours."""
    landscape, start, ground = incident.landscape, incident.start, incident.landscape.ground
    assert ground.sides is not None
    is_line = start.status == LINE
    arrival = np.full(ground.factor.shape, np.nan)
    arrival.flat[landscape.plain(start.changed[~is_line])] = start.hours[~is_line]
    return FireMap(
        raster=ground.raster,
        elevation=ground.elevation,
        burnable=ground.factor > 0,
        homes=is_home(landscape.records),
        sides=ground.sides,
        step_hours=incident.land.step_hours,
        opened=opened,
        now=incident.hours,
        arrival=arrival,
        lines=_lines(incident, "built", start.changed[is_line], start.hours[is_line]),
    )


def lines_ahead(incident: Incident, crews: Ints, forecast: Floats) -> tuple[Line, ...]:
    """The line that these crews would build in the forecast weather, now and later."""
    rollouts = incident.rollouts()
    rollouts.play(incident.tactics, crews, forecast)
    cells, hours = _new_line(rollouts)
    soon = hours <= incident.hours + incident.land.step_hours
    ordered = _lines(incident, "ordered", cells[soon], hours[soon])
    return ordered + _lines(incident, "planned", cells[~soon], hours[~soon])


def chances(
    incident: Incident, crews: Ints, futures: Floats, arrival: Floats
) -> tuple[Floats, Floats]:
    """Each cell's chance of burning in these futures, and its median time, given those so far."""
    rollouts, reached, times = incident.rollouts(), [], []
    for future in futures:
        rollouts.play(incident.tactics, crews, future[None])
        cells, status, hours = rollouts.changes()
        reached.append(incident.landscape.plain(cells[status != LINE]))
        times.append(hours[status != LINE])
    cells, hours = np.concatenate(reached), np.concatenate(times)
    order = np.lexsort((hours, cells))
    cells, firsts, counts = np.unique(cells[order], return_index=True, return_counts=True)
    chance, median, middle = np.isfinite(arrival) * 1.0, arrival.copy(), (len(futures) - 1) // 2
    chance.flat[cells] = counts / len(futures)
    median.flat[cells[counts > middle]] = hours[order][firsts[counts > middle] + middle]
    return chance, median


def _new_line(rollouts: Rollouts) -> tuple[Ints, Floats]:
    """The cells of line that the last future built, and the hours at which it finished each."""
    cells, status, hours = rollouts.changes()
    return cells[status == LINE], hours[status == LINE]


def _lines(
    incident: Incident, status: Literal["built", "ordered", "planned"], cells: Ints, hours: Floats
) -> tuple[Line, ...]:
    plain = incident.landscape.plain(cells)
    return tuple(
        Line(plain[along], status, hours[along]) for along in stretches(incident.land, cells)
    )
