"""Makes the runs that a study asks for, here or on Ray, and never one of them twice."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from num_ics.api.study.design import Case, check_size
from num_ics.api.study.trials import Trials
from num_ics.engine.backend_choice import BackendChoice
from num_ics.results.cases import Labels
from num_ics.results.folder import Folder
from num_ics.results.storage import Trial, read_course, read_trials, write_course, write_trial
from sites.settings import Progress

Job = tuple[int, int]  # the numbers of a case and a run


class Runner(ExitStack):
    """Ray starts with the first run that is not stored, and ends with this context.

    Args:
        choice: Where to run.
        folder: Where each finished run is kept.
        resume: Whether to take over the runs that are there.
        listed: The cases that are known beforehand, in the order of their numbers.
        is_adaptive: Whether the runs depend on what is found. If so their course, which is the
            cases and the number of runs of each, must be stored as well.
        bar: Hears of progress.
    """

    def __init__(
        self,
        choice: BackendChoice,
        folder: Folder | None,
        resume: bool,
        listed: Sequence[Labels],
        is_adaptive: bool,
        bar: Progress,
    ) -> None:
        super().__init__()
        self._choice, self._folder, self._bar = choice, folder, bar
        self._is_adaptive, self._has_begun = is_adaptive, False
        self.trials = read_trials(folder) if folder and resume else {}
        stored = read_course(folder) if folder and resume else None
        self._cases = list(listed or (stored["cases"] if stored else ()))
        self._numbers = {repr(labels): number for number, labels in enumerate(self._cases)}
        self._asked: dict[int, int] = {}  # the runs of each case, by its number

    def outcomes(self, cases: Sequence[Case], runs: int, label: str = "Runs") -> list[list[Trial]]:
        """The first so many runs of each case."""
        numbered = {self._number(case.labels): case for case in cases}
        self._asked |= {number: max(runs, self._asked.get(number, 0)) for number in numbered}
        check_size(len(self._cases), runs)
        # Run by run, so that a study which is cut short still has whole pairs.
        jobs = [(case, n) for n in range(runs) for case in numbered if (case, n) not in self.trials]
        if jobs:
            total = runs * len(numbered)
            self._bar(label, total - len(jobs), total)
            for done, (job, trial) in enumerate(self._perform(numbered, jobs), 1):
                self.trials[job] = trial
                if done == 1:  # not sooner, as work that fails to start must replace no result
                    self.keep_course(is_finished=False)
                if self._folder:
                    write_trial(self._folder, job, trial)
                self._bar(label, total - len(jobs) + done, total)
        numbers = (self._number(case.labels) for case in cases)
        return [[self.trials[number, n] for n in range(runs)] for number in numbers]

    def keep_course(
        self, *, is_finished: bool, answers: Sequence[Labels] = ()
    ) -> dict[str, Any] | None:
        """Store which cases there are, how many runs of each count, and a search's answers."""
        if not self._is_adaptive:
            return None
        runs = [self._asked.get(number, 0) for number in range(len(self._cases))]
        course = {"cases": self._cases, "runs": runs, "finished": is_finished}
        if answers:
            course["answers"] = list(map(self._number, answers))
        if self._folder:
            write_course(self._folder, course)
        return course

    def _number(self, labels: Labels) -> int:
        """The case's number. One that is new gets the next."""
        if (key := repr(labels)) not in self._numbers:
            self._numbers[key] = len(self._cases)
            self._cases.append(labels)
        return self._numbers[key]

    def _perform(self, cases: dict[int, Case], jobs: list[Job]) -> Iterator[tuple[Job, Trial]]:
        work = Trials({number: (case.setup, case.allocator) for number, case in cases.items()})
        first = next(iter(cases.values())).setup
        if not self._has_begun:
            first.warm_up()  # or on first use, every worker would compile the same kernels
            self.enter_context(self._choice.enter())
            self._has_begun = True
        if not self._choice.on_ray:
            return zip(jobs, map(work, jobs), strict=True)
        from num_ics.cluster.tasks import fan_out

        finished = fan_out(work, jobs, _request(cases.values()), first.scenario)
        self.callback(finished.close)  # type: ignore[attr-defined]  # ends its tasks before Ray ends
        return finished


def _request(cases: Iterable[Case]) -> dict[str, float]:
    """A run's sites take turns in one worker, so it needs the most that any of them asks for."""
    request: dict[str, float] = {}
    for case in cases:
        for site in case.setup.scenario.sites:
            for name, amount in site.requires.items():
                request[name] = max(amount, request.get(name, 0))
    return request
