"""`check_simulation`: tries a site against the contract that the market relies on."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import chain, islice
from typing import Any

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import ContractError, InputError
from num_ics.results.provenance import describe
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.agent import Moment, SiteAgent, View
from sites.bidding.lookahead import Outlook
from sites.keys import derive, fold
from sites.mixing import Among, MixingSimulation, Outside
from sites.simulation import Forecast, Simulation, State, copied, held

_STEPS, _DISCOUNT = 3, 0.8
_SCHEDULES = np.array([[1, 0, 2], [0, 2, 1]])  # in usual awards
_KEYS = np.array([derive("check", number) for number in range(200)])
_UNRELATED = 0.25  # a correlation over those keys; independent draws pass it once in 5,000


def check_simulation(
    simulation: Simulation | Mapping[str, Any],
    award: float | Sequence[float] = 2,
    *,
    solver: Mapping[str, Any] | None = None,
    step_length: str | None = None,
) -> None:
    """Check a site of your own for faults that would make its bids wrong, or fail on a cluster.

    It plays the first steps of the incident a few hundred times. It does not start Ray.

    Args:
        simulation: A `Simulation`, or a site's `model` table such as `{"kind": "lattice"}`.
        award: A usual award for one step, in the site's own units. Give a list for a site that
            uses several resources.
        solver: The site's `solver` table, if `simulation` is a `model` table.
        step_length: The length of a step, such as "1 hour", for a `model` table that needs one.

    Raises:
        InputError: If there is any fault, with a line for each. It is a fault to ignore the random
            key, to change the simulation's own attributes, or to draw other random numbers when
            the award changes. So is a forecast or an `exchange` that disagrees with the steps, a
            value that is not allowed, and a site that cannot be sent to Ray.
    """
    usual = np.array(award, float, ndmin=1)
    resources = {f"resource {r}": {"supply": 0, "whole": True} for r in range(len(usual))}
    site = {"name": "checked", "uses": list(resources), "model": simulation, "solver": solver}
    clock = {"steps": 1, "period": 1, "horizon": 1, "step_length": step_length}
    (agent,) = Setup(Scenario(**clock, resources=resources, sites=[site])).agents
    try:
        faults = list(_faults(agent, usual))
    except ContractError as error:
        faults = [f"It gives a value that is not allowed: {error}."]
    if faults:
        name = type(agent.simulation).__name__
        raise InputError("\n- ".join([f"{name} does not keep the contract of a site.", *faults]))


def _faults(agent: SiteAgent, award: Floats) -> Iterator[str]:
    from num_ics.cluster.parcels import check_sendable  # Ray is slow to import

    simulation, before = agent.simulation, _settings(agent.simulation)
    try:
        check_sendable("It", simulation)
    except InputError as error:
        yield str(error)

    def play() -> Any:
        moment = Moment(0, 0, 0)
        state, _, _ = agent.start(moment)
        working = np.tile(award, (_STEPS, 1))
        state = agent.prepare(View(state, moment, Outlook(_STEPS, 1.0, 1)), working)
        outcomes = (agent.act(state, moment._replace(run=n), working) for n in range(8))
        return describe([state, *((outcome.losses, outcome.state) for outcome in outcomes)])

    repeats = play() == play()
    changed = [name for name, value in _settings(simulation).items() if before.get(name) != value]
    if changed:
        yield f"It changes itself: `{changed[0]}` differs after a few steps. Keep it in the state."
    elif not repeats:
        yield (
            "It ignores its key, or changes itself: the same state and key gave two results. Take "
            "all chance from `np.random.default_rng(key)`, and keep all that changes in the state."
        )
    if repeats:  # or nothing further could be compared
        state = simulation.start(int(_KEYS[0]))
        yield from _draw_faults(simulation, state, award)
        # `forecast` builds on `forecast_schedules`, so one fault could show in both.
        checks = _schedule_faults, _forecast_faults, _mixing_faults
        yield from islice(chain(*(check(simulation, state, award) for check in checks)), 1)


def _settings(simulation: Simulation) -> dict[str, Any]:
    """Its attributes, but for private dicts, which are taken for caches."""
    attributes = getattr(simulation, "__dict__", {}).items()
    return {k: describe(v) for k, v in attributes if not (k[0] == "_" and isinstance(v, dict))}


def _draw_faults(simulation: Simulation, state: State, award: Floats) -> Iterator[str]:
    keys = _KEYS if simulation.stochastic else _KEYS[:8]
    usual = _outcomes(simulation, state, award, keys)
    if not simulation.stochastic:
        if any(map(_varies, usual)):
            yield "Its steps depend on the key, though `stochastic` is False. Set it to True."
        return
    idle = _outcomes(simulation, state, 0 * award, keys)
    if not any(np.ptp(part, axis=0).any() for part in usual + idle):
        yield (
            f"It ignores its key: {len(keys)} keys gave the same first {_STEPS} steps. Take all "
            "chance from `np.random.default_rng(key)`, or set `stochastic = False` if it has none."
        )
    for less, at_less in (0 * award, idle), (award, usual):
        more = _outcomes(simulation, state, less + 1, keys)
        found = (r for r in map(_correlation, at_less, more) if r is not None)
        if (correlation := next(found, 1.0)) < _UNRELATED:
            yield (
                "It draws differently with the award: under the same keys, its outcomes with "
                f"{less.tolist()} and {(less + 1).tolist()} have a correlation of only "
                f"{correlation:.2f}, so amounts are compared on unrelated disasters. Draw the "
                "hazard's numbers first, and equally many whatever the award."
            )
            return


def _keys(simulation: Simulation) -> Ints:
    return _KEYS if simulation.stochastic else _KEYS[:1]


def _varies(outcomes: Floats) -> bool:
    """Whether the rows differ by more than rounding."""
    return bool(outcomes.std(axis=0).max(initial=0) > 1e-12 * abs(outcomes).max(initial=0))


def _outcomes(simulation: Simulation, state: State, award: Floats, keys: Ints) -> list[Floats]:
    """Each step's loss, and then the sums of the last state's arrays. Each has a row for a key."""
    losses, sums = np.zeros((_STEPS, len(keys), 1)), np.zeros((len(keys), len(state)))
    for row, key in enumerate(keys.tolist()):
        future = copied(state)
        for t in range(_STEPS):
            future, losses[t, row], _ = simulation.step(future, award.copy(), derive(key, t))
        arrays = (np.asarray(future.get(name, 0)) for name in state)
        sums[row] = [np.nansum(a, dtype=float) if a.dtype.kind in "biuf" else 0 for a in arrays]
    return [*losses, np.nan_to_num(sums, posinf=0, neginf=0)]


def _correlation(one: Floats, other: Floats) -> float | None:
    """The mean over the columns in which both vary often enough to tell, if there is one."""
    often = [(part != np.median(part, axis=0)).mean(axis=0) > 0.1 for part in (one, other)]
    columns = np.flatnonzero(often[0] & often[1])
    found = [np.corrcoef(one[:, column], other[:, column])[0, 1] for column in columns]
    return float(np.mean(found)) if found else None


def _schedule_faults(simulation: Simulation, state: State, award: Floats) -> Iterator[str]:
    keys = _keys(simulation)
    schedules = _SCHEDULES[:, :, None] * award
    try:
        given = simulation.forecast_schedules(copied(state), schedules.copy(), keys, _DISCOUNT)
    except InputError:  # a site may take constant bids only, and tells a scenario so itself
        return
    stepped = Simulation.forecast_schedules(simulation, state, schedules, keys, _DISCOUNT)
    prepares = simulation._num_ics_prepares()
    steps = "`prepare_steps` and `step`" if prepares else "`step`"
    later = _loss_later(simulation, state, schedules, keys)
    yield from _compared("`forecast_schedules`", given, steps, stepped, schedules, later)


def _loss_later(simulation: Simulation, state: State, schedules: Floats, keys: Ints) -> Bools:
    """Whether any loss comes in each step or after it. Shape (schedules, keys, steps)."""
    lost = np.zeros((len(schedules), len(keys), _STEPS), bool)
    for row, schedule in enumerate(schedules):
        prepared = simulation.prepare_steps(copied(state), schedule.copy())
        for column, key in enumerate(keys.tolist()):
            future = copied(prepared)
            for t, award in enumerate(schedule.copy()):
                future, loss, _ = simulation.step(future, award, fold(key, t))
                lost[row, column, : t + 1] |= loss != 0
    return lost


def _compared(
    method: str, given: Forecast, steps: str, stepped: Forecast, schedules: Floats, later: Bools
) -> Iterator[str]:
    """Where a forecast's means differ from those of the steps.

    A forecast may stop once nothing can be lost. So it may leave out the spending of any step in
    which, by `later`, no loss is still to come.
    """
    if not isinstance(given, Forecast):
        raise ContractError(f"{method} gave a {type(given).__name__}, not a Forecast")
    for name, ours, theirs in zip(Forecast._fields, stepped, given, strict=True):
        if np.shape(theirs) != ours.shape:
            raise ContractError(
                f"{method} gave `{name}` the shape {np.shape(theirs)}, not {ours.shape}"
            )
    excused = ~later[..., None] & (given.spent == 0)
    stepped = stepped._replace(spent=np.where(excused, 0, stepped.spent))
    for name, ours, theirs in zip(Forecast._fields, stepped, given, strict=True):
        for row, *place in _disagreements(np.asarray(theirs), ours):
            means = [np.mean(part[row], axis=0)[tuple(place)] for part in (theirs, ours)]
            where = f" in step {place[0]}" if place else ""
            yield (
                f"Its {method} disagrees with {steps}: with the schedule "
                f"{schedules[row].tolist()} and a discount of {_DISCOUNT} it gives a mean `{name}` "
                f"of {means[0]:.4g}{where}, and the steps give {means[1]:.4g}."
            )


def _mixing_faults(simulation: Simulation, state: State, award: Floats) -> Iterator[str]:
    if not isinstance(simulation, MixingSimulation):
        return
    keys = _keys(simulation)
    schedules, shape = _SCHEDULES[:, :, None] * award, (_STEPS, len(simulation.group_sizes()))
    outside = Outside(0.7, np.full(shape, 0.05), np.ones(shape))
    arguments = schedules, keys, _DISCOUNT, outside
    stepped = MixingSimulation.forecast_among(simulation, state, *arguments)
    given = simulation.forecast_among(copied(state), *deepcopy(arguments))
    later = _loss_later(Among(simulation, outside), state, schedules, keys)
    yield from _compared("`forecast_among`", given, "`step_among`", stepped, schedules, later)

    passed = simulation.exchange(copied(state), schedules[0], *deepcopy(arguments[1:]))
    if np.shape(passed) != (2, *shape) or not np.isfinite(passed).all():
        raise ContractError("`exchange` gave no finite arrays of shape (steps, groups)")
    shares = np.zeros((len(keys), *shape))
    prepared = simulation.prepare_among(copied(state), schedules[0].copy(), outside)
    for row, key in enumerate(keys.tolist()):
        future = copied(prepared)
        for t, working in enumerate(schedules[0].copy()):
            shares[row, t] = simulation.infectious_share(future)
            met = outside.infectious[t].copy()
            future = simulation.step_among(future, working, fold(key, t), outside.home, met).state
    means = np.broadcast_to(passed.infectious, shares.shape)
    for _, t, group in _disagreements(means[None], shares[None], noise=6.5):
        yield (
            f"Its `exchange` disagrees with `step_among`: at the start of step {t} it gives an "
            f"infectious share of {means[0, t, group]:.4g} in group {group + 1}, and the steps "
            f"give {shares[:, t, group].mean():.4g}."
        )


def _forecast_faults(simulation: Simulation, state: State, award: Floats) -> Iterator[str]:
    keys, amounts = _keys(simulation), np.array([0 * award, award])
    given = np.asarray(simulation.forecast(copied(state), amounts, keys, _STEPS, _DISCOUNT))
    parts = Simulation.forecast_schedules(simulation, state, held(amounts, _STEPS), keys, _DISCOUNT)
    stepped = parts.loss + parts.pending
    if given.shape != stepped.shape:
        raise ContractError(f"`forecast` gave shape {given.shape}, not (amounts, keys)")
    for (row,) in _disagreements(given, stepped):
        yield (
            f"Its `forecast` disagrees with `step`: with {amounts[row].tolist()} for {_STEPS} "
            f"steps and a discount of {_DISCOUNT} it gives a mean loss of {given[row].mean():.4g}, "
            f"and the steps give {stepped[row].mean():.4g}."
        )


def _disagreements(given: Floats, stepped: Floats, noise: float = 4.5) -> Ints:
    """Where the means over the keys (axis 1) differ by more than `noise` standard errors and 1%.

    A forecast may draw in its own way, or solve less exactly, so long as the means agree.
    """
    error = (given - stepped).std(axis=1) / np.sqrt(stepped.shape[1])
    mean = stepped.mean(axis=1)
    agrees = abs(given.mean(axis=1) - mean) <= noise * error + 0.01 * abs(mean)  # False for NaN
    return np.argwhere(~agrees)
