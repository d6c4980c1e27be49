"""Where the sites' work and the market happen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from coordinator.offers import Offer
from num_ics.engine.failures import Failure, attempt_within
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from num_ics.scenario.layout import Layout
from sites.command import Command

Calls = Mapping[int, Sequence[Any]]  # the arguments for each site that is asked


class Backend(Protocol):
    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        """Call a method of each site's `Command`, and yield each answer or last `Failure`."""

    def trade(self, terms: Terms, offers: Mapping[int, Offer]) -> Trade: ...


class Local:
    """Everything in this process."""

    def __init__(self, layout: Layout) -> None:
        self._commands, self._faults = layout.commands, layout.scenario.faults

    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        for site, arguments in calls.items():
            yield site, self._ask(self._commands[site], method, arguments)

    def trade(self, terms: Terms, offers: Mapping[int, Offer]) -> Trade:
        return trade(terms, offers)

    def _ask(self, command: Command, method: str, arguments: Sequence[Any]) -> Any:
        for _ in range(self._faults.retries + 1):
            answer = attempt_within(self._faults.deadline, getattr(command, method), *arguments)
            if not isinstance(answer, Failure) or answer.final:
                break
        return answer
