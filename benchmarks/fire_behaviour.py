"""Rates of spread: the cost of the tables, and of one look-up against the FBP library's own."""

from datetime import date

import numpy as np
from cffdrs import cffbps
from support import least_time

from sites.compiled import in_place_kernel
from sites.hazards.fireline.behaviour import fbp, rothermel
from sites.hazards.fireline.behaviour.curves import ellipse

CANADIAN = [*(f"C-{n}" for n in range(1, 8)), "D-1", "M-1", "M-2", "O-1a", "O-1b"]
AMERICAN = [*(f"GR{n}" for n in range(1, 7)), *(f"TL{n}" for n in range(1, 7))]
SEASON = fbp.Season(False, 80.0, 97.0, date(2001, 8, 1), None)
HOURS, CELLS = 720, 250_000
RNG = np.random.default_rng(0)


@in_place_kernel
def look_up(curves, fuel, east, north, found):
    for cell in range(len(fuel)):
        fire = ellipse(curves, 0, fuel[cell], 5.0, 1.0, 0.0, east[cell], north[cell])
        for part in range(6):
            found[part, cell] = fire[part]


def tables():
    print(f"Tables for {HOURS} moisture states and 12 fuels")
    codes = RNG.uniform([75, 40], [95, 100], (HOURS, 2))
    moisture = RNG.uniform([3, 4, 5, 30, 60], [12, 13, 14, 120, 150], (HOURS, 5))
    for name, work in {
        "FBP": lambda: fbp.tabulate(CANADIAN, codes, SEASON),
        "Rothermel": lambda: rothermel.tabulate(AMERICAN, moisture, [0.3] * 12),
    }.items():
        seconds, curves = least_time(work)
        print(f"  {name}: {seconds:.2f} s, {sum(part.nbytes for part in curves[:3]) / 1e6:.0f} MB")


def cells():
    fuel, (east, north) = RNG.integers(12, size=CELLS), RNG.normal(0, 0.15, (2, CELLS))
    numbers = np.array([cffbps.fbpFTCode_AlphaToNum_LUT[n.replace("-", "")] for n in CANADIAN])
    slope, aspect = 100 * np.hypot(east, north), np.degrees(np.arctan2(-east, -north)) % 360

    def library():
        system = cffbps.FBP()
        place, weather = (20010801, 52.0, -115.0, 0.0), (18.0, 270.0, 90.0, 60.0)
        outputs = ["hros", "bros", "hfi", "raz"]
        system.initialize(
            numbers[fuel], *place, slope, aspect, *weather, fmc=97.0, out_request=outputs
        )
        return 60 * system.runFBP()[0]

    curves, found = fbp.tabulate(CANADIAN, np.array([[90.0, 60.0]]), SEASON), np.zeros((6, CELLS))
    ours, _ = least_time(lambda: look_up(curves, fuel, east, north, found))
    theirs, heads = least_time(library)
    errors = np.abs(found[0] / heads - 1)
    print(f"{CELLS:,} cells of random fuel and slope, in a wind of 5 m/s")
    print(f"  look-up: {ours / CELLS * 1e9:.0f} ns, {theirs / ours:.0f} times the library's speed")
    for number, name in enumerate(CANADIAN):
        print(f"  {name}: head rates differ by at most {errors[fuel == number].max():.2%}")


if __name__ == "__main__":
    tables()
    cells()
