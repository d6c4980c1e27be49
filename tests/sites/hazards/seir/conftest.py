import numpy as np
import pytest

import num_ics
from num_ics.scenario.setup import Setup

MODEL = {
    "kind": "seir",
    "population": {"0-19": 220_000, "20-49": 400_000, "50-69": 260_000, "70+": 120_000},
    "contacts": [[9, 4, 1, 0.3], [2.2, 8, 2, 0.5], [0.8, 3, 3, 0.7], [0.5, 1.7, 1.5, 1.5]],
    "susceptibility": {"0-19": 0.5, "20-49": 1, "50-69": 1, "70+": 0.9},
    "fatality": {"0-19": 0.00003, "20-49": 0.0006, "50-69": 0.008, "70+": 0.06},
    "r0": 1.6,
    "latent_days": 3,
    "infectious_days": 5,
    "exposed": "0.1%",
    "infected": "0.1%",
    "efficacy": 0.9,
    "uptake": 0.8,
}


@pytest.fixture
def model():
    return dict(MODEL)


@pytest.fixture
def scenario():
    """One region with these keys changed. `top`, `doses` and `site` are further tables' keys."""

    def make(solver="oldest-first", top=(), doses=(), site=(), **keys):
        model = {key: value for key, value in (MODEL | keys).items() if value is not None}
        solver = {"kind": solver} if isinstance(solver, str) else solver
        region = {"name": "region", "uses": "doses", "model": model, "solver": solver}
        supply = {} if "deliveries" in doses else {"supply": 2000}
        resources = {"doses": supply | {"whole": bool(keys.get("chance"))} | dict(doses)}
        timing = {"steps": 120, "period": 10, "horizon": 120} | dict(top)
        return num_ics.Scenario(**timing, resources=resources, sites=[region | dict(site)])

    return make


@pytest.fixture
def region(scenario):
    return lambda *args, **keys: Setup(scenario(*args, **keys)).agents[0].simulation


@pytest.fixture
def play():
    """The state after a step for each award, the steps' losses, and what they spent."""

    def steps(site, awards, state=None, key=0):
        state, losses, spent = site.start(key) if state is None else state, [], []
        for t, award in enumerate(awards):
            state, loss, (used,) = site.step(state, np.array([award], float), 1000 * key + t)
            losses.append(loss)
            spent.append(used)
        return state, np.array(losses), np.array(spent)

    return steps
