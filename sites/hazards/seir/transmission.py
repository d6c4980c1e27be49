"""How transmission changes over time."""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.files.dated.inline import by_position
from sites.files.dated.reader import read_dated
from sites.files.dated.sources import DatedFile
from sites.hazards.seir.settings import MAX_FACTOR, Seir
from sites.settings import SiteContext, at_model_key


def read_transmission(settings: Seir, context: SiteContext) -> dict[float, float]:
    """The factors by when they begin, in steps of the run."""
    if not isinstance(settings.transmission, DatedFile):
        with at_model_key("transmission"):
            return by_position(settings.transmission or {}, context.calendar)
    rows = read_dated(settings.transmission, context.calendar, site=context.site)
    return rows.levels(MAX_FACTOR, "multiply transmission. Give a factor")


def by_substep(factors: dict[float, float], start: int, substeps: int) -> tuple[Ints, Floats]:
    """`Model.changes` and `Model.levels`, for a site that opens at this step."""
    levels = {0: 1.0}
    for position, factor in sorted(factors.items()):
        levels[max(round((position - start) * substeps), 0)] = factor
    return np.array([*levels], np.int64), np.array([*levels.values()], float)
