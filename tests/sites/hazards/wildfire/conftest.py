import numpy as np
import pytest

from sites.hazards.registry import build
from sites.hazards.wildfire.settings import Wildfire
from sites.settings import SiteContext


@pytest.fixture
def fire():
    """Makes a site from a solver's kind and the keys of a model."""

    def make(solver="risk", key=1, weights=None, **model):
        if "vegetation" not in model:
            model.setdefault("size", (16, 16))
        options = {"weights": weights} if weights else {}
        settings = Wildfire.solvers[solver](kind=solver, **options)
        return build(Wildfire(**model), settings, SiteContext(key))

    return make


@pytest.fixture
def meadow(fire):
    """Makes a site on grassland, whose factor is 1."""

    def make(shape, outbreak, solver="risk", **model):
        return fire(solver, vegetation=np.full(shape, 2), outbreak=outbreak, **model)

    return make
