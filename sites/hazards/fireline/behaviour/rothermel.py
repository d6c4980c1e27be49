"""Rothermel's surface fire model (1972), with Albini's changes (1976), as Behave applies it.

The equations keep their published units: feet, pounds, minutes and Btu.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from sites.files.maps.fuel_types import us_models
from sites.hazards.fireline.behaviour.curves import (
    PUSHES,
    SLOPES,
    WINDS,
    Curves,
    Singles,
    fire_curves,
)

_FOOT = 0.3048  # m
_TON_PER_ACRE = 2000 / 43560  # lb/ft²
_BTU_PER_FOOT_SECOND = 3.4613  # kW/m
_DENSITY = 32.0  # lb/ft³, of a fuel particle
_MINERALS, _MINERAL_DAMPING = 0.0555, 0.174 * 0.01**-0.19
_SIZE_CLASSES = (16, 48, 96, 192, 1200)  # bounds of surface over volume, in 1/ft
_STEEPEST = 3.0

# A bed's particles are 1, 10 and 100 hour fuel and cured herbs, and then live herbs and wood.
_DEAD, _LIVE = slice(0, 4), slice(4, 6)


class _Fire(NamedTuple):
    """A fire on flat ground in no wind. Arrays have an entry for each moisture state."""

    rate: Floats  # ft/min
    reaction: Floats  # Btu/ft²/min
    fineness: Floats  # σ, the bed's surface over volume, in 1/ft
    packing: float  # β
    relative_packing: Floats  # β over its optimum


def tabulate(fuels: Sequence[str], moisture: Floats, to_midflame: Sequence[float]) -> Curves:
    """The curves of these fuel models.

    Args:
        fuels: Their codes, such as "GR2".
        moisture: In percent: 1, 10 and 100 hour, herbaceous and woody. Shape (states, 5).
        to_midflame: The share of the weather's wind that blows at the flames of each fuel.
    """
    winds = zip(fuels, to_midflame, strict=True)
    tables = [_curves(fuel, moisture / 100, share) for fuel, share in winds]
    parts = zip(*tables, strict=True)
    wind, slope, fire = (np.stack(part, axis=1, dtype=np.float32) for part in parts)
    return Curves(wind, slope, fire, _STEEPEST)


def unsheltered(fuel: str) -> float:
    """Midflame wind over the wind at 20 ft, with no canopy (Albini and Baughman, 1979)."""
    depth = float(us_models()[fuel.casefold()]["depth_ft"])
    return float(1.83 / np.log((20 + 0.36 * depth) / (0.13 * depth)))


def _curves(fuel: str, moisture: Floats, to_midflame: float) -> tuple[Floats, Floats, Singles]:
    calm = _calm_fire(fuel, moisture)
    fineness, reaction = calm.fineness[:, None], calm.reaction[:, None]
    # φw = scale · U^power, for a midflame wind U in ft/min
    power = 0.02526 * fineness**0.54
    scale = 7.47 * np.exp(-0.133 * fineness**0.55)
    scale *= calm.relative_packing[:, None] ** (-0.715 * np.exp(-3.59e-4 * fineness))
    wind = scale * (to_midflame * WINDS * 60 / _FOOT) ** power
    slope = 5.275 * calm.packing**-0.3 * (_STEEPEST * SLOPES) ** 2

    limit = np.maximum(0.9 * reaction, 1e-3)  # a stronger effective wind adds nothing
    greatest = scale * limit**power
    head = calm.rate[:, None] * (1 + greatest * PUSHES)
    miles_per_hour = limit * PUSHES ** (1 / power) / 88
    length_to_breadth = 1 + 0.25 * miles_per_hour
    eccentricity = np.sqrt(1 - length_to_breadth**-2)
    back = head * (1 - eccentricity) / (1 + eccentricity)
    residence = 384 / fineness  # minutes
    intensity = _BTU_PER_FOOT_SECOND * reaction * residence * head / 60
    fire = fire_curves(60 * _FOOT * head, 60 * _FOOT * back, length_to_breadth, intensity)
    return wind / greatest, slope / greatest, fire


def _calm_fire(fuel: str, moistures: Floats) -> _Fire:
    row = us_models()[fuel.casefold()]
    model = {key: float(value) for key, value in row.items() if key not in ("code", "name")}
    load, size = _particles(model, moistures[:, 3])
    moisture = moistures[:, [0, 1, 2, 0, 3, 4]]
    surface = load * size
    surface /= surface.sum(axis=1, keepdims=True)

    fineness = surface @ size
    bulk_density = load[0].sum() / model["depth_ft"]
    packing = bulk_density / _DENSITY
    relative = packing / (3.348 * fineness**-0.8189)
    exponent = 133 * fineness**-0.7913
    velocity = (relative * np.exp(1 - relative)) ** exponent / (495 * fineness**-1.5 + 0.0594)

    dead_extinction = model["extinction_moisture"]
    live_extinction = _live_extinction(load, size, moisture, dead_extinction)
    burning = sum(
        _damped_load(load[:, part], size[part], moisture[:, part], extinction)
        for part, extinction in ((_DEAD, dead_extinction), (_LIVE, live_extinction))
    )
    reaction = velocity * burning * model["heat_btu_lb"] * _MINERAL_DAMPING
    flux = np.exp((0.792 + 0.681 * fineness**0.5) * (packing + 0.1)) / (192 + 0.2595 * fineness)
    sink = bulk_density * (surface * np.exp(-138 / size) * (250 + 1116 * moisture)).sum(axis=1)
    return _Fire(reaction * flux / sink, reaction, fineness, packing, relative)


def _particles(model: dict[str, float], herb_moisture: Floats) -> tuple[Floats, Floats]:
    """Loads (states, 6) in lb/ft², and surface over volume (6,). Dynamic herbs cure as they dry."""
    names = ("1h", "10h", "100h", "herb", "herb", "woody")
    load = np.tile([model[f"load_{name}_t_ac"] for name in names], (len(herb_moisture), 1))
    cured = model["dynamic"] * np.clip((1.2 - herb_moisture) / 0.9, 0, 1)
    load[:, 3] *= cured
    load[:, 4] *= 1 - cured
    fine, herb, woody = (model[f"sav_{name}_per_ft"] for name in ("1h", "herb", "woody"))
    return _TON_PER_ACRE * load, np.array([fine, 109, 30, herb, herb, woody])


def _live_extinction(load: Floats, size: Floats, moisture: Floats, dead: float) -> Floats:
    fine_dead = load[:, _DEAD] * np.exp(-138 / size[_DEAD])
    fine_live = np.maximum(load[:, _LIVE] @ np.exp(-500 / size[_LIVE]), 1e-12)
    dryness = 1 - np.average(moisture[:, _DEAD], axis=1, weights=fine_dead) / dead
    return np.asarray(np.maximum(2.9 * fine_dead.sum(axis=1) / fine_live * dryness - 0.226, dead))


def _damped_load(
    load: Floats, size: Floats, moisture: Floats, extinction: Floats | float
) -> Floats:
    """The net load of the dead or of the live particles, times their moisture damping."""
    weight = load * size
    weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-12)
    size_class = np.digitize(size, _SIZE_CLASSES)
    class_weight = weight @ (size_class[:, None] == size_class)
    net_load = (1 - _MINERALS) * (class_weight * load).sum(axis=1)
    ratio = (weight * moisture).sum(axis=1) / extinction
    damping = np.where(ratio < 1, 1 - 2.59 * ratio + 5.11 * ratio**2 - 3.52 * ratio**3, 0)
    return np.asarray(net_load * damping)
