"""What the adapters share: a state that holds a model's past, and its figures at the end of it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.simulation import Simulation, State, Step, whole_units

LOSS, NEED, PENDING, AGENTS = range(4)  # the entries of a state's `figures`


class ReplayedSite(Simulation):
    """A model from another library, played again from the `keys` and `awards` of a state.

    The first key seeds the model, and each further one a step. The steps' awards lie end to end.
    """

    _act: Callable[..., ArrayLike | None]

    def initial_loss(self, state: State) -> float:
        return float(state["figures"][LOSS])

    def need(self, state: State) -> float:
        return float(state["figures"][NEED])

    def pending_loss(self, state: State) -> float:
        return float(state["figures"][PENDING])

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        return {"nodes": int(state["figures"][AGENTS]), "edges": 0, "actions": []}

    def _spend(self, model: Any, award: Floats) -> Floats:
        """Give the award to the user's `act`. Returns what was used."""
        amounts = whole_units(award) if self.whole else award
        used = self._act(model, *amounts.tolist())
        return np.array(amounts if used is None else used, float, ndmin=1)


def first_state(key: int, figures: Floats) -> State:
    """The state of a model that has been seeded with this key and has taken no step."""
    return {"keys": np.array([key], np.int64), "awards": np.zeros(0), "figures": figures}


def step_taken(state: State, award: Floats, key: int, figures: Floats, spent: Floats) -> Step:
    """The step from `state` that has left the model with these figures."""
    keys, awards = np.append(state["keys"], key), np.append(state["awards"], award)
    loss = float(figures[LOSS] - state["figures"][LOSS])
    return Step({"keys": keys, "awards": awards, "figures": figures}, loss, spent)


def past_steps(state: State) -> Iterator[tuple[Floats, int]]:
    """The award and the key of each step so far."""
    if keys := state["keys"][1:].tolist():
        yield from zip(state["awards"].reshape(len(keys), -1), keys, strict=True)


def fingerprint(state: State) -> bytes:
    """What is equal for two states exactly if they have the same past."""
    return state["keys"].tobytes() + state["awards"].tobytes()


def repeats(state: State, figures: Floats) -> bool:
    """Whether a model that was played again has come to the figures of this state."""
    return np.allclose(figures, state["figures"], rtol=1e-9, atol=0)


def finite(value: float, name: str, adapter: str) -> float:
    """What the user's function of this name returned, checked."""
    if not math.isfinite(value):
        raise InputError(f"the `{name}` of a {adapter} returned {value}. Return a finite number.")
    return float(value)
