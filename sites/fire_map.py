"""The further contract of a fire in real units, whose results can be laid over a map."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from sites.files.maps.grids import Raster
from sites.simulation import Simulation, State


@dataclass(frozen=True)
class Line:
    """A stretch of fireline.

    Attributes:
        cells: Its flat indices, in order along the line. Shape (cells,).
        status: `"built"`, `"ordered"` for the work that starts now, or `"planned"` for later work.
        hours: When each cell was or is to be finished, from step 0 of the run. NaN if that is not
            known. Shape (cells,).
    """

    cells: Ints
    status: Literal["built", "ordered", "planned"]
    hours: Floats

    def stretches(self, columns: int) -> list[Floats]:
        """Its unbroken parts on a map so wide, as the (column, row) of each cell. Shape (n, 2).

        A lone cell is a stroke across that cell.
        """
        points = np.column_stack(np.divmod(self.cells, columns)[::-1]).astype(float)
        breaks = np.flatnonzero(np.abs(np.diff(points, axis=0)).max(axis=1) > 1) + 1
        stroke = np.array([[-0.5, 0], [0.5, 0]])
        return [
            part if np.ptp(part, axis=0).any() else part[0] + stroke
            for part in np.split(points, breaks)
        ]


@dataclass(frozen=True)
class FireMap:
    """A fire on its ground. Maps have the shape of `raster`. Hours count from step 0 of the run.

    Attributes:
        raster: The vegetation, whose grid all maps share.
        elevation: Heights in metres, or None for flat ground.
        burnable: The cells that can burn.
        homes: The cells with homes.
        sides: A cell's width and height, in metres.
        step_hours: The length of a step.
        opened: When the site opened.
        now: The time of the state.
        arrival: When fire reached each cell, and NaN where it has not.
        probability: Each cell's chance of having burnt by the end of the forecast, if there is one.
        forecast: The median arrival over the forecast's rollouts, if there is one. NaN where most
            of them do not burn.
        lines: The line that is built, ordered and planned.
        span: When the forecast was made, and when it ends. A simulation may leave it out.
    """

    raster: Raster
    elevation: Floats | None
    burnable: Bools
    homes: Bools
    sides: tuple[float, float]
    step_hours: float
    opened: float
    now: float
    arrival: Floats
    probability: Floats | None = None
    forecast: Floats | None = None
    lines: tuple[Line, ...] = ()
    span: tuple[float, float] | None = None

    @property
    def leaves_map(self) -> bool:
        """Whether the fire has reached the map's edge, or is more likely than not to.

        A margin with no data, as a clipped or reprojected map has, lies beyond the edge.
        """
        from scipy import ndimage  # which is slow to import, and every site loads this module

        burnt = np.isfinite(self.arrival)
        if self.forecast is not None and self.span and self.span[0] == self.now:
            burnt |= np.isfinite(self.forecast)
        gaps, _ = ndimage.label(np.pad(np.isnan(self.raster.values), 1, constant_values=True))
        edge = ndimage.binary_dilation(gaps == gaps[0, 0])[1:-1, 1:-1]
        return bool(burnt[edge].any())

    def later(self, steps: int) -> "FireMap":
        """The same fire, with all its times so many steps later."""
        if not (hours := steps * self.step_hours):
            return self
        return replace(
            self,
            opened=self.opened + hours,
            now=self.now + hours,
            arrival=self.arrival + hours,
            forecast=None if self.forecast is None else self.forecast + hours,
            lines=tuple(replace(line, hours=line.hours + hours) for line in self.lines),
            span=self.span and (self.span[0] + hours, self.span[1] + hours),
        )


class MappedSimulation(Simulation):
    """A simulation whose results include maps for a GIS."""

    @abstractmethod
    def fire_map(self, state: State, ahead: Floats | None, keys: Ints) -> FireMap:
        """The fire in this state, and what may become of it.

        Args:
            state: The site's present state.
            ahead: What is expected to work in each step ahead, in the site's own units, or None
                for no forecast. Shape (steps, resources).
            keys: The key of each rollout of the forecast. They are never the ground's own.

        Returns:
            The maps and the lines.
        """
