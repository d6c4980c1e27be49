"""`fireline` beside two exact answers: an ellipse in uniform fuel, and a fire's containment."""

from datetime import timedelta

import numpy as np

from sites.hazards.fireline.behaviour.curves import ellipse
from sites.hazards.fireline.settings import Fireline
from sites.hazards.registry import build
from sites.settings import SiteContext, SolverSettings

CHAIN, ACRE = 20.1168, 4046.86  # metres and square metres


def site_of(fuel, cells, outbreak, wind, wind_from=270.0, solver="none", minutes=60, **keys):
    """A square map of one of Anderson's fuels, in a steady midflame wind in m/s."""
    model = Fireline(
        vegetation=np.full((cells, cells), fuel),
        fuels="anderson",
        outbreak=outbreak,
        weather={"wind_speed": wind, "wind_from": wind_from, "midflame": True},
        moisture=[6, 7, 8, 60, 90],
        uncertainty=0,
        **{"cell_size": 10} | keys,
    )
    context = SiteContext(0, steps=160, horizon=160, step_length=timedelta(minutes=minutes))
    return build(model, SolverSettings(kind=solver), context)


def rates(fuel, wind):
    """Of the head, the back and the flanks, in m/h."""
    weather = site_of(fuel, 3, [[1, 1]], wind).landscape.land.conditions
    state = weather.curves, weather.dryness[0], 0, weather.wind_speed[0]
    return ellipse(*state, 1.0, 0.0, 0.0, 0.0)[:3]


def play(site, crews):
    """The last state, the square metres burnt, and the crews that worked in each step."""
    awards, state = np.array(crews, float)[:, None], site.start(0)
    hectares, working = site.initial_loss(state), []
    state = site.prepare_steps(state, awards)
    for key, award in enumerate(awards):
        state, loss, spent = site.step(state, award, key)
        hectares += loss
        working.append(spent.item())
    return state, 1e4 * hectares, working


def downwind_and_across(cells, side, wind_from):
    """Each cell's metres from the middle of the map."""
    south, east = (np.indices((cells, cells)) - cells // 2) * side
    sine, cosine = np.sin(np.radians(wind_from)), np.cos(np.radians(wind_from))
    return south * cosine - east * sine, east * cosine + south * sine


def ellipses(run, fuel=4, wind=5.35):
    """Two hours from one cell, in which the head runs so many cells."""
    (head, back, flank), cells, shares = rates(fuel, wind), 2 * run + 11, []
    side = 2 * head / run
    for wind_from in np.linspace(0, 89, 25).tolist():
        site = site_of(fuel, cells, [[cells // 2] * 2], wind, wind_from, cell_size=side)
        state, area, _ = play(site, [0, 0])
        burnt = np.isfinite(site.fire_map(state, None, np.zeros(0, int)).arrival)
        reach = downwind_and_across(cells, side, wind_from)[0][burnt].max()
        shares.append((area / (2 * np.pi * (head + back) * flank), reach / (2 * head)))
    least, most = np.min(shares, axis=0), np.max(shares, axis=0)
    print(
        f"An ellipse of {(head + back) / (2 * flank):.1f} to 1 whose head runs {run} cells: "
        f"{least[0]:.3f} to {most[0]:.3f} of the area, {least[1]:.3f} to {most[1]:.3f} of the run"
    )


def containment(fuel=2, wind=3.576, cells=141, side=5):
    """An acre spreads at 5 chains an hour. After two hours, line is built at 20 chains an hour."""
    keys = {"cell_size": side, "rate_factor": 5 * CHAIN / rates(fuel, wind)[0]}
    keys |= {"line_rate": 10 * CHAIN, "minutes": 2}
    found = []
    for wind_from in (270, 225, 200, 20):
        along, across = downwind_and_across(cells, side, wind_from)
        acre = ((along + 100) / 3) ** 2 + across**2 <= ACRE / (3 * np.pi)
        for solver in ("direct", "simulate"):
            site = site_of(fuel, cells, acre * 1.0, wind, wind_from, solver, **keys)
            state, area, working = play(site, [0] * 60 + [2] * 100)
            chains = 1000 * site.counts(state)["km of line"] / CHAIN
            found.append((120 + 2 * np.count_nonzero(working), area / ACRE, chains))
    print("Fried and Fried's containment (target: within 10%)")
    exact = {"minutes": 238.75, "acres": 9.4275, "chains of line": 39.54}
    for (unit, value), ours in zip(exact.items(), np.transpose(found), strict=True):
        print(f"  {ours.min():.2f} to {ours.max():.2f} {unit}, against {value}")


if __name__ == "__main__":
    ellipses(120)
    ellipses(30)
    containment()
