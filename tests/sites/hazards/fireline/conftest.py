from datetime import timedelta

import numpy as np
import pytest

from sites.hazards.fireline.behaviour.curves import ellipse
from sites.hazards.fireline.settings import Fireline
from sites.hazards.registry import build
from sites.settings import SiteContext, SolverSettings


class Burn:
    """A site with a state, which the tests take through its steps."""

    def __init__(self, vegetation, outbreak, solver="direct", minutes=60, steps=24, **keys):
        wind = {"wind_speed": keys.pop("wind", 2), "wind_from": keys.pop("wind_from", 270)}
        usual = {"fuels": "anderson", "cell_size": 10, "uncertainty": 0}
        usual |= {"weather": wind | {"midflame": True}, "moisture": [6, 7, 8, 60, 90]}
        length, end = timedelta(minutes=minutes), keys.pop("end", None)
        context = SiteContext(0, steps=steps, horizon=steps, step_length=length, end=end)
        model = Fireline(vegetation=vegetation, outbreak=outbreak, **usual | keys)
        self.site = build(model, SolverSettings(kind=solver), context)
        self.state = self.site.start(0)
        self.loss, self.spent = self.site.initial_loss(self.state), []

    def play(self, crews, key=0):
        """Take a step for each number of crews."""
        awards = np.array(crews, float)[:, None]
        self.state = self.site.prepare_steps(self.state, awards)
        for t, award in enumerate(awards):
            self.state, loss, spent = self.site.step(self.state, award, key + t)
            self.loss += loss
            self.spent.append(spent.item())
        return self

    def observe(self, **observed):
        self.state = self.site.observe(self.state, observed)
        return self

    @property
    def map(self):
        return self.site.fire_map(self.state, None, np.zeros(0, int))

    @property
    def burnt(self):
        return np.isfinite(self.map.arrival)

    @property
    def counts(self):
        return self.site.counts(self.state)

    def rates(self, fuel=0, row=0, slope=0.0):
        """The head, back and flank rates in m/h, and the intensity, with the slope downwind."""
        weather = self.site.landscape.land.conditions
        state = weather.curves, weather.dryness[row], fuel, weather.wind_speed[row]
        head, back, flank, _, _, intensity = ellipse(*state, 1.0, 0.0, slope, 0.0)
        return head, back, flank, intensity


@pytest.fixture
def burn():
    return Burn


@pytest.fixture
def along_and_across():
    """Each cell's metres from the middle of a square map: downwind, and to the side."""

    def measure(cells, side, wind_from):
        south, east = (np.indices((cells, cells)) - cells // 2) * side
        sine, cosine = np.sin(np.radians(wind_from)), np.cos(np.radians(wind_from))
        return south * cosine - east * sine, east * cosine + south * sine

    return measure
