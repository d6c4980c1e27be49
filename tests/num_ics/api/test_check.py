import threading

import numpy as np
import pytest

import num_ics
from sites.mixing import MixingSimulation


class Outage(num_ics.Simulation):
    whole = True

    def start(self, key):
        return {"down": np.array(12)}

    def draw(self, key, award):
        return np.random.default_rng(key).poisson(3)

    def step(self, state, award, key):
        mended = min(state["down"], award[0])
        down = state["down"] - mended + self.draw(key, award)
        return num_ics.Step({"down": down}, float(down), np.array([mended]))

    def need(self, state):
        return float(state["down"])


class Unseeded(Outage):
    def draw(self, key, award):
        return np.random.default_rng().poisson(3)


class FixedSeed(Outage):
    def draw(self, key, award):
        return np.random.default_rng(0).poisson(3)


class SaysItIsExact(Outage):
    stochastic = False


class Remembers(Outage):
    def __init__(self):
        self.storms = []

    def draw(self, key, award):
        self.storms.append(key)
        return super().draw(key, award)


class CrewsDrawFirst(Outage):
    def draw(self, key, award):
        random = np.random.default_rng(key)
        random.random(int(award[0]))
        return round(random.normal(5, 1.5))


class ForgetsTheDiscount(Outage):
    def forecast(self, state, amounts, keys, horizon, discount):
        return super().forecast(state, amounts, keys, horizon, 1.0)


class HoldsTheFirstAmount(Outage):
    def forecast_schedules(self, state, schedules, keys, discount):
        return super().forecast_schedules(state, 0 * schedules + schedules[:, :1], keys, discount)


class SpendsNothingAhead(Outage):
    def forecast_schedules(self, state, schedules, keys, discount):
        found = super().forecast_schedules(state, schedules, keys, discount)
        return found._replace(spent=0 * found.spent)


class SumsItsSpending(Outage):
    def forecast_schedules(self, state, schedules, keys, discount):
        found = super().forecast_schedules(state, schedules, keys, discount)
        return found._replace(spent=found.spent.sum(axis=2))


class HoldsALock(Outage):
    def __init__(self):
        self._lock = threading.Lock()


class Overspends(Outage):
    def step(self, state, award, key):
        return super().step(state, award, key)._replace(spent=award + 1)


class OwnDraws(Outage):
    """Right in distribution, and with a private cache."""

    def __init__(self):
        self._cache = {}

    def forecast(self, state, amounts, keys, horizon, discount):
        self._cache[horizon] = discount
        return super().forecast(state, amounts, keys // 2, horizon, discount)


class Rations(Outage):
    """Uses no more in a step than the mean of what it expects."""

    def prepare_steps(self, state, expected):
        state["ration"] = np.floor(expected.mean())
        return state

    def step(self, state, award, key):
        after = super().step(state, np.minimum(award, state.get("ration", np.inf)), key)
        return after._replace(state=state | after.state)


class ForgetsItsRation(Rations):
    def forecast_schedules(self, state, schedules, keys, discount):
        return Outage().forecast_schedules(state, schedules, keys, discount)


class RemembersItsRation(Rations):
    def prepare_steps(self, state, expected):
        self.expected = expected
        return super().prepare_steps(state, expected)


class Colds(MixingSimulation):
    stochastic = False

    def start(self, key):
        return {"ill": np.array(0.01)}

    def step_among(self, state, award, key, home, infectious):
        ill = (home * state["ill"] + infectious[0]) * 1.5 / (1 + award[0])
        return num_ics.Step({"ill": ill}, float(ill), award)

    def infectious_share(self, state):
        return state["ill"][None]

    def need(self, state):
        return float(state["ill"])


class PaysNoCharge(Colds):
    def forecast_among(self, state, schedules, keys, discount, outside):
        free = outside._replace(charge=0 * outside.charge)
        return super().forecast_among(state, schedules, keys, discount, free)


class PassesOnTooLate(Colds):
    def exchange(self, *arguments):
        passed = super().exchange(*arguments)
        return passed._replace(infectious=np.roll(passed.infectious, 1, axis=0))


@pytest.mark.parametrize(
    ("site", "fault"),
    [
        (Unseeded, "ignores its key"),
        (FixedSeed, "ignores its key"),
        (SaysItIsExact, "`stochastic` is False"),
        (Remembers, "changes itself: `storms`"),
        (CrewsDrawFirst, "draws differently with the award"),
        (ForgetsTheDiscount, "`forecast` disagrees with `step`"),
        (HoldsTheFirstAmount, "`forecast_schedules` disagrees with `step`.* mean `loss`"),
        (SpendsNothingAhead, "mean `spent` of 0 in step 0, and the steps give 2"),
        (SumsItsSpending, "gave `spent` the shape"),
        (HoldsALock, "cannot be sent to Ray"),
        (Overspends, "not allowed: `step` spent"),
        (ForgetsItsRation, "disagrees with `prepare_steps` and `step`"),
        (RemembersItsRation, "changes itself: `expected`"),
        (PaysNoCharge, "`forecast_among` disagrees with `step_among`"),
        (PassesOnTooLate, "`exchange` disagrees with `step_among`"),
    ],
)
def test_each_fault_is_named_alone(site, fault):
    with pytest.raises(num_ics.InputError, match=fault) as caught:
        num_ics.check_simulation(site())
    assert str(caught.value).count("\n- ") == 1


@pytest.mark.parametrize("site", [Outage, OwnDraws, Rations, Colds])
def test_a_sound_site_passes(site):
    assert num_ics.check_simulation(site()) is None


def test_each_schedule_is_forecast_after_its_own_preparation():
    site, keys = Rations(), np.arange(3)
    schedules = np.array([[4, 4, 4], [4, 0, 2], [4, 4, 1], [4, 0, 2]], float)[..., None]
    found = site.forecast_schedules(state := site.start(0), schedules, keys, 0.9)
    rationed = np.array([[4, 4, 4], [2, 0, 2], [3, 3, 1], [2, 0, 2]], float)[..., None]
    expected = Outage().forecast_schedules(state, rationed, keys, 0.9)
    assert (found.loss == expected.loss).all()
    assert (found.spent == expected.spent).all()
    assert "ration" not in state


MODELS = {
    "demand": {"demand": [3, 5, 8, 8, 4, 1]},
    "epidemic": {"population": {"adult": 60, "elderly": 30}, "infected": 8},
    "fireline": {
        "vegetation": [[102] * 30] * 20,
        "cell_size": 50,
        "fuels": "scott-burgan",
        "weather": {"wind_speed": 3, "wind_from": 280, "moisture": [6, 7, 8, 60, 90]},
        "outbreak": [[10, 4], [10, 5], [10, 6]],
    },
    "lattice": {"size": [12, 12]},
    "seir": {
        "population": {"0-59": 900, "60+": 300},
        "contacts": [[8, 1], [3, 2]],
        "fatality": {"0-59": 0.002, "60+": 0.05},
        "infected": 40,
    }
    | {"r0": 2, "latent_days": 3, "infectious_days": 5},
    "spread": {"vegetation": [[1] * 4] * 4, "outbreak": [[1, 1]]},
    "table": {"amounts": [0, 1, 4], "utility": [-9, -4, -1]},
    "wildfire": {"size": [14, 14]},
}


def test_every_built_in_kind_passes_with_every_solver():
    from sites.hazards.registry import BUILT_IN, hazard

    assert MODELS.keys() == BUILT_IN.keys()
    for kind, model in MODELS.items():
        for solver in hazard(kind).settings.solvers:
            keys = {"groups": ["60+"]} if solver == "priority" else {}
            clock = {"step_length": "1 hour"} if kind == "fireline" else {}
            num_ics.check_simulation(
                {"kind": kind} | model, solver={"kind": solver} | keys, **clock
            )


def test_a_mesa_model_passes():
    import runpy
    from pathlib import Path

    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/flood_mesa.py"))
    assert num_ics.check_simulation(example["scenario"].sites[0].model) is None
