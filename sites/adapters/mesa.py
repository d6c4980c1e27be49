"""Your own Mesa model as a site."""

import inspect
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.adapters.mesa_memory import noting_cell_classes, release
from sites.adapters.replayed import (
    LOSS,
    PENDING,
    ReplayedSite,
    fingerprint,
    finite,
    first_state,
    past_steps,
    repeats,
    step_taken,
)
from sites.generators import restart
from sites.keys import fold
from sites.simulation import Forecast, State, Step

Model = TypeVar("Model")

_ACT, _HAZARD = range(2)  # the purposes of a step's draws


class MesaSite(ReplayedSite, Generic[Model]):
    """A Mesa model and the local response to it, to give as a site's `model`.

        MesaSite(Flood, act=Flood.place_pumps, loss=lambda m: m.damage, need=lambda m: m.wet)

    Each step calls `act` and then the model's own `step`, for as long as the model is `running`.

    The model needs no code for saving or copying itself, and its agents may move, appear and
    leave. A state is the list of seeds and awards so far, from which the model is played again. So
    a rollout that starts at step t costs t + horizon steps, and the site takes no observations.

    All chance must come from the model's `random` and `rng`, drawn in the step that it affects.
    Both are seeded afresh before `act` and again before `step`: look-ahead cannot foresee the
    ground, and all amounts meet the same draws. Comparisons are sharpest if `step` draws equally
    many numbers whatever `act` did. A model that does not repeat itself is refused.

    Args:
        model: Makes the model when called as `model(rng=n)`, or else as `model(seed=n)`. A
            subclass of `mesa.Model` will do; use `functools.partial` or a lambda to give it other
            arguments.
        act: `act(model, amount)` puts one step's award to work, with one amount for each resource
            that the site uses. It may return how much it used; None means all.
        loss: The model's total loss so far.
        need: The present size of the incident. At zero the site does not bid.
        pending: The loss that is on its way and is not yet in `loss`, counted at the horizon's end.
            By default there is none.
        whole: Whether only whole units can be used. `act` then gets integers.

    Raises:
        InputError: If `model` is an instance, and not something that makes one.
    """

    def __init__(
        self,
        model: Callable[..., Model],
        *,
        act: Callable[..., ArrayLike | None],
        loss: Callable[[Model], float],
        need: Callable[[Model], float],
        pending: Callable[[Model], float] | None = None,
        whole: bool = False,
    ) -> None:
        if not callable(model):
            raise InputError(
                "MesaSite makes many copies of its model. Give the class, or a function that "
                "takes `rng` or `seed` and returns a new model, instead of an instance."
            )
        self.model, self._act, self.whole = model, act, whole
        self._loss, self._need, self._pending = loss, need, pending
        # The model that the last step left, so that a run does not replay its past at every step.
        self._latest: dict[bytes, _Live] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_latest": {}}

    def start(self, key: int) -> State:
        live = _Live(self.model, key)
        state = first_state(key, self._figures(live))
        self._latest = {fingerprint(state): live}
        return state

    def step(self, state: State, award: Floats, key: int) -> Step:
        live = self._latest.pop(fingerprint(state), None) or self._replay(state)
        spent = self._advance(live, award, key)
        step = step_taken(state, award, key, self._figures(live), spent)
        self._latest = {fingerprint(step.state): live}
        return step

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        # A model cannot be copied, so schedules that begin alike have no work to share.
        count, steps, resources = schedules.shape
        losses, pending = np.zeros((2, count, len(keys)))
        spent = np.zeros((count, len(keys), steps, resources))
        for row, column in np.ndindex(losses.shape):
            live, before = self._replay(state), state["figures"][LOSS]
            for t, award in enumerate(schedules[row]):
                spent[row, column, t] = self._advance(live, award, fold(int(keys[column]), t))
                now = finite(self._loss(live.model), "loss", "MesaSite")
                losses[row, column] += discount**t * (now - before)
                before = now
            pending[row, column] = discount**steps * self._figures(live)[PENDING]
        return Forecast(losses, pending, spent)

    def _figures(self, live: "_Live") -> Floats:
        model = live.model
        loss = finite(self._loss(model), "loss", "MesaSite")
        need = finite(self._need(model), "need", "MesaSite")
        pending = finite(self._pending(model), "pending", "MesaSite") if self._pending else 0.0
        return np.array([loss, need, pending, len(model.agents)])

    def _replay(self, state: State) -> "_Live":
        live = _Live(self.model, int(state["keys"][0]))
        for award, key in past_steps(state):
            self._advance(live, award, key)
        if not repeats(state, self._figures(live)):
            raise InputError(
                f"{type(live.model).__name__} gave other results when run again from the same "
                "seeds. Pass `rng` or `seed` on to mesa.Model, draw only from the model's `random` "
                "and `rng`, and do not loop over a set of agents."
            )
        return live

    def _advance(self, live: "_Live", award: Floats, key: int) -> Floats:
        if not live.model.running:
            return np.zeros(len(award))
        live.reseed(fold(key, _ACT))
        spent = self._spend(live.model, award)
        live.reseed(fold(key, _HAZARD))
        with noting_cell_classes(live.cell_classes):
            live.model.step()
        return spent


class _Live:
    """Holds a model, and lets it be freed afterwards."""

    def __init__(self, make: Callable[..., Any], seed: int) -> None:
        self.cell_classes: list[type] = []
        with noting_cell_classes(self.cell_classes):
            self.model = _seeded(make, seed)
        weakref.finalize(self, release, self.model, self.cell_classes)

    def reseed(self, key: int) -> None:
        # In place, because agent sets and spaces hold on to the generators.
        self.model.random.seed(key)
        restart(self.model.rng, key)


def _seeded(make: Callable[..., Any], seed: int) -> Any:
    """A new model. Behind `**kwargs`, only a call shows under which name it takes its seed."""
    named = inspect.signature(make).parameters
    # A `seed` with a value of its own may be something else, such as a count of first cases.
    unset = "seed" in named and named["seed"].default in (None, inspect.Parameter.empty)
    for keyword in ("seed", "rng") if unset and "rng" not in named else ("rng", "seed"):
        try:
            return make(**{keyword: seed})
        except (TypeError, ValueError) as error:
            refusals = (f"keyword argument '{keyword}'", "either rng or seed")
            if not any(refusal in str(error) for refusal in refusals):
                raise
    raise InputError(
        f"MesaSite cannot seed {getattr(make, '__name__', 'its model')}. Give it an argument "
        "`rng` or `seed`, and pass only that one on to mesa.Model."
    )
