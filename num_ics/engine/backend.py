"""Where the sites' work and the market happen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from num_ics.engine.failures import Failure, attempt_within
from num_ics.market.hosts import SiteHost
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from num_ics.scenario.setup import Setup
from sites.bidding.estimate import UtilityEstimate

Calls = Mapping[int, Sequence[Any]]  # the arguments for each site that is asked


class Backend(Protocol):
    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        """Make each site's call through its host, and yield its answer or its last `Failure`."""

    def trade(self, terms: Terms, sites: Sequence[int]) -> Trade:
        """Clear the market among these sites, on the curves that their hosts hold."""

    def close_market(self) -> dict[int, UtilityEstimate]:
        """Those curves, in the sites' order, which the hosts then drop."""


class Local:
    """Everything in this process, on one host."""

    def __init__(self, setup: Setup) -> None:
        self._host, self._faults = SiteHost(dict(enumerate(setup.agents))), setup.scenario.faults

    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        deadline = self._faults.deadline
        for site, arguments in calls.items():
            for _ in range(self._faults.retries + 1):
                answer = attempt_within(deadline, self._host.work, site, method, arguments)
                if not isinstance(answer, Failure) or answer.final:
                    break
            yield site, answer

    def trade(self, terms: Terms, sites: Sequence[int]) -> Trade:
        return trade(terms, dict.fromkeys(sites, self._host))

    def close_market(self) -> dict[int, UtilityEstimate]:
        return dict(sorted(self._host.close_market().items()))
