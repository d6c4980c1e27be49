"""Draws a place on a model's map."""

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from num_ics.scenario.season.distributions import Place
from num_ics.scenario.season.uncertain import Cells
from sites.files.maps.reader import Raster, read_raster
from sites.files.maps.terrain import Ground
from sites.hazards.registry import hazard
from sites.settings import ModelSettings, SiteContext


def place_on(model: ModelSettings, context: SiteContext, draw: Place, quantile: float) -> Cells:
    """The drawn cell and then its nearest neighbours, each as [row, column]."""
    ground = _ground(model, context, draw)
    burnable = ground.factor > 0
    totals = np.cumsum(burnable if draw.likelihood is None else _chances(ground, draw))
    if not totals[-1] > 0:
        raise InputError(
            "no cell that can burn has any chance of being drawn. Check `likelihood`, and the "
            "model's map."
        )
    cell = totals.searchsorted(min(quantile * totals[-1], np.nextafter(totals[-1], 0)), "right")
    row, column = divmod(int(cell), burnable.shape[1])
    return _around(burnable, row, column, draw.cells)


def _ground(model: ModelSettings, context: SiteContext, draw: Place) -> Ground:
    if find := hazard(model.kind).ground:
        found = find(model, context)
        if isinstance(found, Ground):
            return found
        factor = np.array(found, float, ndmin=2)
        return Ground(Raster(factor, "the model's map"), factor)
    if draw.likelihood is None:
        raise InputError(
            f'a "{model.kind}" model does not say where its ground is. Give a `likelihood` map '
            "beside `draw`, or a choice among places."
        )
    raster = read_raster(draw.likelihood, "likelihood")
    return Ground(raster, np.isfinite(raster.values).astype(float))


def _chances(ground: Ground, draw: Place) -> Floats:
    assert draw.likelihood is not None
    chances = np.where(ground.factor > 0, ground.marks(draw.likelihood, "likelihood"), 0)
    for cell in np.argwhere(chances < 0)[:1].tolist():
        raise InputError(f"`likelihood` is {chances[*cell]:g} in cell {cell}. Use 0 or more.")
    return chances


def _around(burnable: Bools, row: int, column: int, count: int) -> Cells:
    """As many as there are, up to `count`. Only a window is searched, as the map may be large."""
    reach = int(np.sqrt(count))
    while True:
        corner = np.maximum([row - reach, column - reach], 0)
        window = burnable[corner[0] : row + reach + 1, corner[1] : column + reach + 1]
        cells = np.argwhere(window) + corner
        squares = ((cells - [row, column]) ** 2).sum(axis=1)
        if (squares <= reach**2).sum() >= count or window.size == burnable.size:
            return list(cells[np.argsort(squares, kind="stable")[:count]].tolist())
        reach *= 2
