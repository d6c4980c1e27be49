"""How slope, wind and a diagonal change the spread of fire, in both of the papers' map models."""

import math

import numpy as np

from coordinator.arrays import Floats

# The constants of Wang's "Wildfire Intervention", equations (2) and (3).
DOWNWIND_GAIN = 0.131  # in the exponent, per m/s of wind along the direction of spread
DIAGONAL = 2 * (math.sqrt(2) - 1)  # so that a fire grows as a disc and not as a square
_SLOPE_GAIN = 0.078  # per degree


def uphill(rise: Floats, run: Floats | float) -> Floats:
    """The logarithm of the slope's factor, for a rise over a run in the same unit."""
    return np.asarray(_SLOPE_GAIN * np.degrees(np.arctan(rise / run)))
