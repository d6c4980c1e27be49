"""The market of the NUM paper, in which a site bids one amount for the whole horizon."""

from dataclasses import dataclass

import numpy as np

from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from sites.bidding import amounts


@dataclass(frozen=True)
class ConstantBids:
    """Sites sample and fit, prices clear the market, and sites sample again around the award.

    The curves stay with the sites' hosts. They come here once, at the end, for the record.
    """

    dispatcher: Dispatcher

    def decide(self, state: RunState, terms: Terms) -> Decision:
        backend, setup = self.dispatcher.backend, self.dispatcher.setup
        sites = setup.open_sites(state.step)
        simulated, stale = self.survey(state, terms)
        trade = backend.trade(terms, sites)
        for number in range(1, setup.scenario.sampling.refinements + 1):
            calls = {
                site: (number, trade.amounts[site, list(terms.uses[site])])
                for site in simulated
                if site not in stale
            }
            if calls:
                stale |= self.dispatcher.try_to("refine", calls, state.step, calls)[1]
                trade = backend.trade(terms, sites)
        return Decision(state.step, terms, trade.amounts, trade, backend.close_market(), stale)

    def survey(self, state: RunState, terms: Terms) -> tuple[list[int], dict[int, str]]:
        """Have the open sites sample. Gives those that simulated, and why any bid a stale curve."""
        setup = self.dispatcher.setup
        reach, count = terms.top.reach(), setup.scenario.sampling.amounts
        rivals = np.maximum((terms.caps[state.needs > 0] > 0).sum(axis=0), 1)
        fair = sum(tier.supply for tier in terms.top.walk()) / rivals
        calls = {}
        for site in setup.open_sites(state.step):
            used = list(terms.uses[site])
            most, floor = np.minimum(reach[site], terms.caps[site]), terms.floors[site]
            tried = amounts.survey(most[used], fair[used], floor[used], terms.whole[used], count)
            calls[site] = self.dispatcher.view(state, site), tried
        answers, stale = self.dispatcher.try_to("survey", calls, state.step, state.estimates)
        self.dispatcher.ask("adopt", {site: (state.estimates[site],) for site in stale}, state.step)
        return [site for site, simulated in answers.items() if simulated], stale
