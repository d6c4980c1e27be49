"""Calls to the sites of one run, and what happens when a site gives no answer."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from coordinator.errors import InputError, SiteError
from num_ics.engine.backend import Backend, Calls
from num_ics.engine.failures import Failure
from num_ics.engine.state import RunState
from num_ics.scenario.setup import Setup
from sites.agent import Moment, View
from sites.settings import Progress

_LABELS = {  # of the progress bar, by the method that is called
    "start": "Starting incidents",
    "has_loss_ahead": "Looking ahead",
    "survey": "Looking ahead",
    "adopt": "Looking ahead",
    "refine": "Refining bids",
    "deepen": "Refining bids",
    "estimate": "Refining bids",
    "further": "Refining bids",
    "propose": "Looking ahead",
    "answer": "Answering prices",
    "utility": "Answering prices",
    "sharpen": "Refining bids",
    "worth": "Refining bids",
    "exchange": "Looking ahead",
    "prepare": "Acting",
    "infectious": "Acting",
    "orders": "Writing orders",
    "forecast_map": "Mapping fires",
    "act": "Acting",
}


@dataclass(frozen=True)
class Dispatcher:
    """Applies the scenario's `on_failure` to the answers of a backend."""

    setup: Setup
    backend: Backend
    run: int = 0  # which of the seed's disasters
    progress: Progress = lambda label, done, total: None

    def moment(self, step: int) -> Moment:
        return Moment(self.setup.scenario.seed, self.run, step)

    def view(self, state: RunState, site: int) -> View:
        """What the site looks ahead from. It holds nothing of any other site."""
        outlook = self.setup.outlook(site, state.step)
        if self.setup.lead[site].any():
            outlook = outlook._replace(transit=self.setup.transit_of(state.transit, site))
        return View(state.sites[site], self.moment(state.step), outlook, state.outside.get(site))

    def stops_early(self, site: int) -> bool:
        """Whether the site's sampling may stop early. The paper's methods do so only if told to."""
        scenario, simulation = self.setup.scenario, self.setup.agents[site].simulation
        stop, rules = scenario.sampling.stop, scenario.market
        usual = rules.method == "exact" and rules.curve == "auto"
        by_default = stop == "auto" and usual and simulation.stops_sampling_early
        return bool(simulation.stochastic and (stop == "early" or by_default))

    def market_view(self, state: RunState, site: int) -> View:
        """As `view`, for a market that asks for more rollouts where a site stops early."""
        view, tolerance = self.view(state, site), self.setup.scenario.sampling.tolerance
        if not self.stops_early(site):
            return view
        return view._replace(outlook=view.outlook._replace(tolerance=tolerance))

    def ask(self, method: str, calls: Calls, step: int) -> dict[int, Any]:
        """Every site's answer, in the sites' order. A site that gives none stops the run."""
        return self.try_to(method, calls, step, ())[0]

    def try_to(
        self, method: str, calls: Calls, step: int, may_fail: Container[int]
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """The answers, and the cause of each failure that the run goes on from.

        It goes on only under `on_failure = "stale"`, and only for the sites in `may_fail`, for
        which the caller has something to use in place of an answer.
        """
        answers, causes = dict[int, Any](), dict[int, str]()
        if calls:
            self.progress(_LABELS[method], 0, len(calls))
        for site, answer in self.backend.ask(method, calls):
            if not isinstance(answer, Failure):
                answers[site] = answer
            elif self._lenient and site in may_fail and not answer.bad_input:
                causes[site] = answer.cause
            else:
                raise self._error(method, site, step, answer) from answer.error
            self.progress(_LABELS[method], len(answers) + len(causes), len(calls))
        return dict(sorted(answers.items())), dict(sorted(causes.items()))

    @property
    def _lenient(self) -> bool:
        return self.setup.scenario.faults.on_failure == "stale"

    def _error(self, method: str, site: int, step: int, failure: Failure) -> Exception:
        name, source = f'site "{self.setup.sites[site]}"', self.setup.scenario.source
        if failure.bad_input:
            place = f"{source}, {name}" if source else name
            return InputError(f"{place}: {failure.cause}")
        message = f"{name} failed at step {step}: {failure.cause}"
        if self._lenient and method in ("survey", "propose", "exchange"):
            message += ". It has no earlier curve to bid in its place."
        elif self._lenient:
            message += ". A stale curve can stand in for look-ahead only."
        return SiteError(message)
