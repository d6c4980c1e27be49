"""`check_simulation`: tries a site against the contract that the market relies on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import ContractError, InputError
from num_ics.results.provenance import describe
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.agent import Moment, SiteAgent
from sites.keys import derive
from sites.simulation import Simulation, State, by_steps, copied

_STEPS, _DISCOUNT = 3, 0.8
_KEYS = np.array([derive("check", number) for number in range(200)])
_UNRELATED = 0.25  # a correlation over those keys; independent draws pass it once in 5,000


def check_simulation(
    simulation: Simulation | Mapping[str, Any],
    award: float | Sequence[float] = 2,
    *,
    solver: Mapping[str, Any] | None = None,
) -> None:
    """Try a site for the faults that would make its bids wrong, or stop it on a cluster.

    It plays the first steps of the incident a few hundred times. It does not start Ray.

    Args:
        simulation: A `Simulation`, or a site's `model` table such as `{"kind": "lattice"}`.
        award: A usual award for one step, in the site's own units. Give a list for a site that
            uses several resources.
        solver: The site's `solver` table, if `simulation` is a `model` table.

    Raises:
        InputError: With a line for each fault. The site may ignore its key, change itself, draw
            differently with the award, have a `forecast` that disagrees with `step`, give values
            that are not allowed, or be impossible to send to Ray.
    """
    usual = np.array(award, float, ndmin=1)
    resources = {f"resource {r}": {"supply": 0, "whole": True} for r in range(len(usual))}
    site = {"name": "checked", "uses": list(resources), "model": simulation, "solver": solver}
    (agent,) = Setup(
        Scenario(steps=1, period=1, horizon=1, resources=resources, sites=[site])
    ).agents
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
        state = agent.start(moment := Moment(0, 0, 0))[0]
        outcomes = (agent.act(state, moment._replace(run=n), award, _STEPS) for n in range(8))
        return describe([state, *((outcome.losses, outcome.state) for outcome in outcomes)])

    repeats = play() == play()
    if changed := [
        name for name, value in _settings(simulation).items() if before.get(name) != value
    ]:
        yield f"It changes itself: `{changed[0]}` differs after a few steps. Keep it in the state."
    elif not repeats:
        yield (
            "It ignores its key, or changes itself: the same state and key gave two results. Take "
            "all chance from `np.random.default_rng(key)`, and keep all that changes in the state."
        )
    if repeats:  # or nothing further could be compared
        state = simulation.start(int(_KEYS[0]))
        yield from _of_draws(simulation, state, award)
        yield from _of_forecast(simulation, state, np.array([0 * award, award]))


def _settings(simulation: Simulation) -> dict[str, Any]:
    """Its attributes, but for private dicts, which are taken for caches."""
    attributes = getattr(simulation, "__dict__", {}).items()
    return {k: describe(v) for k, v in attributes if not (k[0] == "_" and isinstance(v, dict))}


def _of_draws(simulation: Simulation, state: State, award: Floats) -> Iterator[str]:
    keys = _KEYS if simulation.stochastic else _KEYS[:8]
    usual = _outcomes(simulation, state, award, keys)
    if not simulation.stochastic:
        if any(
            part.std(axis=0).max(initial=0) > 1e-12 * abs(part).max(initial=0) for part in usual
        ):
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


def _outcomes(simulation: Simulation, state: State, award: Floats, keys: Any) -> list[Floats]:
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


def _of_forecast(simulation: Simulation, state: State, amounts: Floats) -> Iterator[str]:
    keys = _KEYS if simulation.stochastic else _KEYS[:1]
    for name, pending in ("forecast", simulation.pending_loss), ("forecast_to_end", lambda _: 0.0):
        given = np.asarray(
            getattr(simulation, name)(copied(state), amounts, keys, _STEPS, _DISCOUNT)
        )
        stepped = by_steps(simulation, state, amounts, keys, _STEPS, _DISCOUNT, pending)
        if given.shape != stepped.shape:
            raise ContractError(f"`{name}` gave shape {given.shape}, not (amounts, keys)")
        # It may draw in its own way, or solve less exactly, so long as the means agree.
        noise = 4.5 * (given - stepped).std(axis=1) / np.sqrt(len(keys))
        means = given.mean(axis=1), stepped.mean(axis=1)
        for row in np.flatnonzero(~(abs(means[0] - means[1]) <= noise + 0.01 * abs(means[1]))):
            yield (
                f"Its `{name}` disagrees with `step`: with {amounts[row].tolist()} for {_STEPS} "
                f"steps and a discount of {_DISCOUNT} it gives a mean loss of {means[0][row]:.4g}, "
                f"and the steps give {means[1][row]:.4g}."
            )
            return
