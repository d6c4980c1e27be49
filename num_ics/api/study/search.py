"""Chooses the supply levels of a study that was given none."""

from collections.abc import Sequence
from math import floor, log10

from coordinator.arrays import Floats
from coordinator.errors import InputError
from num_ics.api.outcome import is_exact
from num_ics.api.study.design import Case, Setting
from num_ics.api.study.levels import Axis, cheapest, least
from num_ics.api.study.questions import Questions
from num_ics.api.study.runner import Runner
from num_ics.engine.allocators.choice import name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.results.cases import Labels, column_of, losses_by_site
from num_ics.results.targets import Target
from num_ics.scenario.multiples import amount_of
from sites.intervals import Intervals
from sites.limits import MAX_UNITS

_REACH = 1024  # times the scenario's own supply, beyond which no level is tried
_TOLERANCE, _EXACT_TOLERANCE = 0.01, 0.001  # of a level, with and without chance
_SLACK, _EXACT_SLACK = 0.05, 0.01  # of the avoidable total, that an untried level might save
_PILOTS = (16, 4)  # pilots use a sixteenth of the runs, and then a quarter
_FEWEST = 4  # runs in a pilot
_MARGIN = 0.1  # of the least level: the first step up towards one that is surely enough
_MARGINS = 3  # such steps at the most


class Sweep:
    """One setting at any level of the resource. Levels that round to one supply are one setting.

    Attributes:
        resource: The one that is searched.
        start: The scenario's own level, which is 1 if the levels are multiples.
        axis: The levels that may be tried.
    """

    def __init__(self, own: Setting, resource: str) -> None:
        self._own, self.resource = own, resource
        self._column = column_of("supply", resource, own.setup.resources)
        self._by_level: dict[float, Setting] = {}
        self._by_amount: dict[float, Setting] = {}
        self.is_exact = is_exact(own.setup)

        amount, is_multiple = amount_of(own.setup, resource), resource in own.times
        if is_multiple and not amount:
            raise InputError(
                f"the search tries multiples of the scenario's {resource}, and it has none within "
                "the run. Give it some."
            )
        self.start = 1.0 if is_multiple else amount or 1.0
        counts_units = own.setup.scenario.resources[resource].whole and not is_multiple
        unit = 1.0 if counts_units else 10.0 ** floor(log10(self.start) - 6)
        most = MAX_UNITS / (amount * own.setup.scenario.steps) if is_multiple else MAX_UNITS
        self.axis = Axis(0.0, max(self.start, min(_REACH * self.start, most)), unit)
        lowest = least(self.axis, self._meets_floors, self.start, self.start, _EXACT_TOLERANCE)
        self.axis = self.axis._replace(lowest=lowest or 0.0)

    def at(self, level: float) -> Setting:
        if level not in self._by_level:
            setting = self._own.with_supply(self.resource, level)
            amount = setting.labels[self._column]
            self._by_level[level] = self._by_amount.setdefault(amount, setting)
        return self._by_level[level]

    def amount(self, level: float) -> float:
        return float(self.at(level).labels[self._column])

    def _meets_floors(self, level: float) -> bool:
        """Nothing else can be wrong with less of a supply that was accepted."""
        try:
            self._own.with_supply(self.resource, level)
        except InputError:
            return False
        return True


class Search:
    """Finds each allocator's answer in each setting. Every level meets the same disasters."""

    def __init__(
        self, settings: Sequence[Setting], allocators: Sequence[str | Allocator], asked: Questions
    ) -> None:
        assert asked.searched
        self._sweeps = [Sweep(setting, asked.searched) for setting in settings]
        self._allocators = allocators
        self._target = asked.target and Target(**asked.target)
        self._price = asked.unit_cost.get(asked.searched)
        self._guesses: dict[tuple[Sweep, str], float] = {}

    def cases(self, runner: Runner, runs: int) -> tuple[list[Case], list[Labels]]:
        """The cases that were given so many runs, and the labels of those at the answers."""
        found: dict[str, Case] = {}
        answering: list[Labels] = []
        names = [name_of(allocator) for allocator in self._allocators]
        for sweep in self._sweeps:
            probes = [_Probe(runner, sweep, each, runs) for each in self._allocators]
            answers = [self._answers(probe) for probe in probes]
            # All allocators also get the answer of the one that they are compared with.
            shared = answers[names.index("market") if "market" in names else 0]
            for probe, own in zip(probes, answers, strict=True):
                for level in [*shared, *own]:
                    probe.losses(level)
                    answering.append(sweep.at(level).case(probe.allocator).labels)
                found |= probe.cases
        return list(found.values()), answering

    def _answers(self, probe: "_Probe") -> list[float]:
        """The least level that meets the target and the cheapest, as far as they are asked for."""
        sweep, levels = probe.sweep, []
        tolerance = _EXACT_TOLERANCE if sweep.is_exact else _TOLERANCE
        if self._target:
            levels.append(self._least(probe, self._target, tolerance))
        if price := self._price:
            best = cheapest(
                sweep.axis,
                loss=lambda level: float(probe.losses(level).mean()),
                cost=lambda level: price * sweep.amount(level),
                start=sweep.start,
                tolerance=2 * tolerance,
                slack=_EXACT_SLACK if sweep.is_exact else _SLACK,
            )
            levels.append(best)
        return levels

    def _least(self, probe: "_Probe", target: Target, tolerance: float) -> float:
        """Pilots on the first few runs find where to look, and only all the runs decide."""
        sweep, key = probe.sweep, (probe.sweep, name_of(probe.allocator))
        pilots = [] if key in self._guesses else [probe.runs // part for part in _PILOTS]
        level = None
        for runs in [*(runs for runs in pilots if runs >= _FEWEST), probe.runs]:
            coarse = tolerance * (probe.runs / runs) ** 0.5  # in step with the noise
            guess = self._guesses.get(key, sweep.start)
            step = 2 * coarse * guess if key in self._guesses else guess

            def is_enough(level: float, runs: int = runs) -> bool:
                return target.is_met(probe.losses(level, runs))

            level = least(sweep.axis, is_enough, guess, step, coarse)
            self._guesses[key] = sweep.axis.highest if level is None else level
        if level is None:  # no level is enough, so the allocators are compared at the start
            return sweep.start
        if target.can_be_sure(probe.runs):
            self._try_margins(probe, target, level)
        return level

    def _try_margins(self, probe: "_Probe", target: Target, level: float) -> None:
        """Go on upwards, for a level that is enough with 95% confidence."""
        sweep = probe.sweep
        step = max(_MARGIN * (level or sweep.start), sweep.axis.unit)
        for _ in range(_MARGINS):
            losses = probe.losses(level)
            if target.is_sure(losses, Intervals.among(probe.seen, sweep.is_exact).mean(losses)):
                return
            level, step = sweep.axis.moved(level, step), 2 * step
            probe.losses(level)


class _Probe:
    """One allocator's losses along a sweep. It notes the cases that are given all the runs."""

    def __init__(self, runner: Runner, sweep: Sweep, allocator: str | Allocator, runs: int) -> None:
        self._runner = runner
        self.sweep, self.allocator, self.runs = sweep, allocator, runs
        self.cases: dict[str, Case] = {}
        self.seen: list[Floats] = []

    def losses(self, level: float, runs: int | None = None) -> Floats:
        case, runs = self.sweep.at(level).case(self.allocator), runs or self.runs
        label = f"{self.sweep.amount(level):g} {self.sweep.resource} with {name_of(self.allocator)}"
        (trials,) = self._runner.outcomes([case], runs, label)
        losses: Floats = losses_by_site(trials).to_numpy().sum(axis=1)
        if runs == self.runs:
            self.cases[repr(case.labels)] = case
            self.seen.append(losses)
        return losses
