"""Your own Starsim simulation as a site. Starsim is an optional extra, imported on first use."""

import re
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.adapters.replayed import (
    ReplayedSite,
    fingerprint,
    finite,
    first_state,
    past_steps,
    repeats,
    step_taken,
)
from sites.adapters.starsim_chance import foreseen, global_generators, redraw_courses, reseed
from sites.keys import fold
from sites.rollouts import play
from sites.simulation import Forecast, State, Step
from sites.warnings import warn

_REDRAW, _ACT, _HAZARD = range(3)  # the purposes of a step's draws
_LOCK = threading.RLock()  # sites may share a process, and Starsim uses its global generators


class StarsimSite(ReplayedSite):
    """A Starsim simulation and the local response to it, to give as a site's `model`.

        StarsimSite(sim, act=vaccinate, loss=lambda s: s.results.new_deaths.sum(), need=cases)

    Each step calls `act` and then takes one time step of the simulation, whose `dur` must cover
    the run. Look-ahead counts no loss after that.

    A state is the list of seeds and awards so far, from which the simulation is played again after
    a restart. Look-ahead works on copies. The site takes no observations and no part in `mixing`.

    The simulation's own `rand_seed` is not used. Before each step, Starsim's distributions and the
    global generators are seeded afresh, so all amounts meet the same draws and none can foresee
    the ground. Starsim also settles at infection when a case will recover or die. Each rollout
    draws those times anew, given how long the case has lasted.

    Args:
        sim: A `starsim.Sim` that has not been initialised, or a function with no arguments that
            makes one. It is copied, and never changed.
        act: `act(sim, amount)` puts one step's award to work, with one amount for each resource
            that the site uses. It may return how much it used; None means all.
        loss: The simulation's total loss so far. Results are by agent while it runs, and not yet
            multiplied by `pop_scale`.
        need: The present size of the outbreak. At zero the site does not bid a constant amount.
        pending: The loss that is on its way and is not yet in `loss`, counted at the horizon's end.
            By default there is none.
        redraw: `redraw(sim)` draws anew whatever has been settled in advance, before each rollout
            and before the first step. By default it does so for the cases of Starsim's `SIR`,
            `SEIR` and `SIS`, and there is a warning for any other disease that notes times.
        whole: Whether only whole units can be used. `act` then gets integers.

    Attributes:
        parameters: The parameters of the simulation and its modules as text, for a result's record.

    Raises:
        InputError: If `sim` is not such a simulation, or Starsim is not installed.
    """

    schedule_budget = 16  # a rollout takes about a thousand times as long as a compiled one

    def __init__(
        self,
        sim: Any,
        *,
        act: Callable[..., ArrayLike | None],
        loss: Callable[[Any], float],
        need: Callable[[Any], float],
        pending: Callable[[Any], float] | None = None,
        redraw: Callable[[Any], object] | None = None,
        whole: bool = True,
    ) -> None:
        self._act, self._redraw, self.whole = act, redraw or redraw_courses, whole
        self._measures = {"loss": loss, "need": need, "pending": pending or _nothing}
        self._source = {"sim": sim if callable(sim) else _fresh(sim)}
        self._first: dict[int, Any] = {}  # a simulation at its start, by its key
        self._latest: dict[bytes, Any] = {}  # as the last step left it, by its state's fingerprint

        with _LOCK:
            trial = self._initialised(0)
        self.parameters = _parameters(trial)
        self._people = float(len(trial.people) * trial.pars.pop_scale)
        for name in () if redraw else foreseen(trial):
            warn(
                f'StarsimSite cannot draw anew the times that the disease "{name}" has settled, so '
                "look-ahead knows how its present cases will end. Give a function for that as "
                "`redraw`, or `redraw=lambda sim: None` to accept it."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_first": {}, "_latest": {}}

    def start(self, key: int) -> State:
        with _LOCK:
            return first_state(key, self._figures(self._at_start(key)))

    def step(self, state: State, award: Floats, key: int) -> Step:
        with _LOCK:
            sim = self._taken(state)
            if _has_ended(sim):
                raise InputError(
                    f"the Starsim simulation ends after {sim.t.npts} steps, and the run goes on. "
                    "Lengthen its `dur`, or give the site an `end`."
                )
            spent = self._on_the_ground(sim, award, key)
            step = step_taken(state, award, key, self._figures(sim), spent)
            self._latest = {fingerprint(step.state): sim}
        return step

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        def step(sim: Any, award: Floats, key: int) -> tuple[Any, float, Floats]:
            before = self._measure("loss", sim)
            spent = self._advance(sim, award, key)
            return sim, self._measure("loss", sim) - before, spent

        def pending(sim: Any) -> float:
            return self._measure("pending", sim)

        def roll_out(key: int) -> tuple[Floats, Floats, Floats]:
            def copy(sim: Any) -> Any:
                return self._redrawn(sim.copy(), fold(key, 0)) if sim is now else sim.copy()

            one = np.array([key])
            return play(now, schedules, one, discount, step=step, pending=pending, copy=copy)

        with _LOCK:
            now = self._taken(state)
            self._latest = {fingerprint(state): now}
            parts = zip(*map(roll_out, map(int, keys)), strict=True)
            return Forecast(*(np.concatenate(part, axis=1) for part in parts))

    def num_ics_population(self) -> float:
        return self._people

    def _measure(self, name: str, sim: Any) -> float:
        return finite(self._measures[name](sim), name, "StarsimSite")

    def _figures(self, sim: Any) -> Floats:
        return np.array([*(self._measure(name, sim) for name in self._measures), len(sim.people)])

    def _initialised(self, key: int) -> Any:
        source = self._source["sim"]
        with global_generators(key):
            sim = _fresh(source() if callable(source) else source)
            sim.pars.update(rand_seed=1 + key % (2**31 - 1), verbose=0)
            return sim.init()

    def _at_start(self, key: int) -> Any:
        """The simulation before its first step. It is shared, so it must not be changed."""
        if key not in self._first:
            self._first = {key: self._initialised(key)}
        return self._first[key]

    def _taken(self, state: State) -> Any:
        """The simulation in this state, for the caller to keep."""
        if (sim := self._latest.pop(fingerprint(state), None)) is not None:
            return sim
        sim = self._at_start(int(state["keys"][0])).copy()
        for award, key in past_steps(state):
            self._on_the_ground(sim, award, key)
        if not repeats(state, self._figures(sim)):
            raise InputError(
                "the Starsim simulation gave other results when run again from the same seeds. "
                "Draw only from Starsim's distributions or `np.random`, and keep all that changes "
                "on the simulation or its modules."
            )
        return sim

    def _redrawn(self, sim: Any, key: int) -> Any:
        reseed(sim, fold(key, _REDRAW))
        with global_generators(fold(key, _REDRAW)):
            self._redraw(sim)
        return sim

    def _on_the_ground(self, sim: Any, award: Floats, key: int) -> Floats:
        # Later cases keep the times that they have, which the model's interventions may have set.
        return self._advance(self._redrawn(sim, key) if sim.ti == 0 else sim, award, key)

    def _advance(self, sim: Any, award: Floats, key: int) -> Floats:
        if _has_ended(sim):
            return np.zeros(len(award))
        reseed(sim, fold(key, _ACT))
        with global_generators(fold(key, _ACT)):
            spent = self._spend(sim, award)
        reseed(sim, fold(key, _HAZARD))
        with global_generators(fold(key, _HAZARD)):
            sim.run_one_step()
        return spent


def _fresh(sim: Any) -> Any:
    """A copy of a simulation that has not begun."""
    try:
        import starsim as ss
    except ModuleNotFoundError as error:
        raise InputError(f'{error}. Install it with `pip install "num-ics[starsim]"`.') from None
    if not isinstance(sim, ss.Sim):
        raise InputError(
            f"StarsimSite got a {type(sim).__name__}. Give a `starsim.Sim`, or a function that "
            "returns one."
        )
    if sim.initialized:
        raise InputError(
            "StarsimSite starts the simulation itself, with a seed for each run. Give one on which "
            "neither `init` nor `run` has been called."
        )
    return sim.copy()


def _parameters(sim: Any) -> dict[str, str]:
    """The parameters as text, without memory addresses, so that a run can be resumed."""
    own = ("n_agents", "total_pop", "start", "stop", "dur", "dt")
    tables = {"sim": {name: sim.pars[name] for name in own}}
    tables |= {module.name: dict(module.pars) for module in sim.modules}
    return {
        f"{table}.{name}": re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
        for table, values in tables.items()
        for name, value in values.items()
    }


def _has_ended(sim: Any) -> bool:
    return bool(sim.loop.index >= len(sim.loop.plan))


def _nothing(sim: Any) -> float:
    return 0.0
