"""What the compiled code knows of a region, and the rows of its state."""

from typing import NamedTuple

from coordinator.arrays import Floats, Ints

# The rows of a state's `people`, which has a column for each group.
SUSCEPTIBLE, EXPOSED, INFECTED, IMMUNE, PROTECTED, DEAD = range(6)  # everyone is in one of these
# Of the first four, those who would accept a dose and have had none.
WILLING_SUSCEPTIBLE, WILLING_EXPOSED, WILLING_INFECTED, WILLING_IMMUNE = range(6, 10)
VACCINATED, CASES = range(10, 12)  # doses and new infections since the start
ROWS = 12

R0, FATALITY, EFFICACY = range(3)  # the entries of `factors`, which scale uncertain parameters


class Model(NamedTuple):
    """A region's parameters. Rates are per substep, which is the step of the integration."""

    spread: Floats  # (groups, groups), β·u_a·C_ab
    per_person: Floats  # 1 / N_a, or 0 for an empty group
    fatality: Floats
    onset: float  # the rate from exposed to infectious
    removal: float  # the rate out of infectious
    scheme: Floats  # the weights of the integration, which follow from those two
    efficacy: float
    substeps: int  # in a step
    changes: Ints  # the substeps since the site's start at which transmission changes, from 0
    levels: Floats  # what multiplies transmission from each of them on
    limit: float  # the most doses in a step
    whole: bool  # whether doses come in whole numbers
    counts_deaths: bool  # whether the loss is deaths, or else infections
    skips_covered: bool  # whether a group gets no doses once none could protect anyone in it
    cases: Floats  # (cases, 3), the `factors` that a plan allows for
    weights: Floats  # of those cases


class Situation(NamedTuple):
    """Where a rollout starts, and what it takes as given."""

    people: Floats  # (ROWS, groups)
    waiting: Floats  # (delay + 1, groups), the susceptible whom a dose protects in so many substeps
    substep: int  # since the site's start
    home: float  # these three are an `Outside`
    outside: Floats
    charge: Floats
    discount: float
    counts_pending: bool


class Rollout(NamedTuple):
    """What some steps come to."""

    loss: float  # discounted, with the charges
    pending: float
    people: Floats
    waiting: Floats
    spent: Floats  # (steps,)
    infectious: Floats  # (steps, groups), the share at the start of each step
