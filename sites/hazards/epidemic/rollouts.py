"""Look-ahead, compiled: the town under its policy, alone or among others."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.compiled import kernel
from sites.hazards.epidemic.exposure import Exposure
from sites.hazards.epidemic.model import (
    FRONT,
    HOME,
    ILL,
    INFECTIOUS,
    Outbreak,
    advance,
    expected_deaths,
    rewind,
)
from sites.hazards.epidemic.policy import Policy, give_doses
from sites.hazards.epidemic.town import Town
from sites.keys import fold
from sites.mixing import Outside

SPREAD, LOTS, PROBE = range(3)  # the purposes of a step's draws


class Surroundings(NamedTuple):
    """An `Outside`, for a town's one group."""

    home: float
    infectious: Floats  # (steps,) of which the last then holds
    charge: Floats  # (steps,) for each person who is ill
    closed: int  # the step from which no infection comes from outside any more

    @classmethod
    def of(cls, town: Town, outside: Outside | None = None) -> "Surroundings":
        """By default, those of a town that mixes with no other."""
        home, infectious, charge = outside or (1.0, (), ())
        infectious = np.array(infectious, float).ravel() if len(infectious) else np.zeros(1)
        closed = int(np.flatnonzero(infectious > 0).max(initial=-1)) + 1
        if town.importation > 0 or closed == len(infectious):
            closed = np.iinfo(np.int64).max
        per_case = np.array(charge, float).ravel() / len(town.group)
        return cls(float(home), infectious, per_case, closed)


@kernel
def meet(mixing: Floats, ill: int, around: Surroundings, t: int) -> float:
    """Set `Outbreak.mixing` for step t. Returns the charge for so many who are ill."""
    mixing[HOME] = around.home
    mixing[INFECTIOUS] = around.infectious[min(t, len(around.infectious) - 1)]
    return float(around.charge[t] * ill) if t < len(around.charge) else 0.0


@kernel
def roll_out(
    town: Town,
    outbreak: Outbreak,
    policy: Policy,
    exposure: Exposure,
    cases: Ints,
    around: Surroundings,
    doses: Ints,
    keys: Ints,
    steps: int,
    discount: float,
    spent: Floats,
) -> tuple[Floats, Floats]:
    """As `CompiledSite._roll_out`, with the charges added to the loss."""
    within, pending = np.zeros((len(doses), len(keys))), np.zeros((len(doses), len(keys)))
    last, vaccinates = doses.shape[1] - 1, len(policy.starts) > 1
    for row in range(len(doses)):
        for column in range(len(keys)):
            factor, skipped = 1.0, 0
            for t in range(steps):
                closed = t >= around.closed
                if closed and outbreak.sizes[ILL] == 0:
                    break
                within[row, column] += meet(outbreak.mixing, outbreak.sizes[ILL], around, t)
                key, award = fold(keys[column], t), doses[row, min(t, last)]
                given = 0
                if vaccinates and t < spent.shape[2]:
                    given = min(award, outbreak.susceptible.sum() - skipped)
                    spent[row, column, t] = given
                if closed and outbreak.sizes[FRONT] == 0:
                    skipped += given  # nobody can be infected, so doses are only counted
                elif award > 0:
                    give_doses(town, outbreak, policy, exposure, award, fold(key, LOTS))
                within[row, column] += factor * advance(town, outbreak, fold(key, SPREAD))
                factor *= discount
            pending[row, column] = factor * expected_deaths(town, outbreak)
            rewind(town, outbreak, cases)
    return within, pending
