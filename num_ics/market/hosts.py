"""The holders of a market's bidders. A host is an object in this process, or an actor on Ray."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.bids import Awards, BidderGroup, Bidders, Bids, Opening
from coordinator.market import Clearing, clear
from coordinator.offer_book import OfferBook
from coordinator.offer_list import OfferList
from coordinator.prices.subgradient import Subgradient
from coordinator.schedules.messages import Schedules
from coordinator.tier_bidder import TierBidder
from coordinator.tiers import Tier
from num_ics.market.terms import BookTerms
from sites.bidding.estimate import Sampled, Unfitted, UtilityEstimate, fit_together
from sites.bidding.estimates import Estimates

if TYPE_CHECKING:  # these bring in numba, which `allocate` does without
    from sites.agent import SiteAgent, View
    from sites.bidding.lookahead import EachBlock
    from sites.bidding.schedules.search import Feedback, Proposal, ScheduleSearch
    from sites.bidding.schedules.terms import ScheduleTerms

KEPT = ("survey", "refine", "deepen", "adopt", "propose", "answer")
"""The calls to a site that leave something with its host until the market closes."""


class Handle(Protocol):
    """A way to call the methods of a host, wherever it is."""

    def call(self, method: str, *arguments: Any) -> Any: ...


class Host:
    """Holds the coordinator's or regions' bidders, each under a key that the next one replaces.

    Args:
        each: Like `map`. A thread pool's puts a price to all remote bidders at once.
    """

    def __init__(self, each: Callable[..., Iterable[Any]] = map) -> None:
        self._each = each
        self._bidders: dict[Hashable, Bidders] = {}

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self, method)(*arguments)

    def open_tier(
        self, key: Hashable, tier: Tier, members: Sequence[Bidders], whole: Bools
    ) -> None:
        self._bidders[key] = TierBidder(tier, BidderGroup(members, self._each), whole)

    def ask(self, key: Hashable, question: str, *arguments: Any) -> Any:
        return getattr(self._bidders[key], question)(*arguments)

    def clear(
        self, members: Sequence[Bidders], top: Tier, whole: Bools, method: Subgradient | None
    ) -> Clearing:
        return clear(BidderGroup(members, self._each), top, whole, method)


class TableHost(Host):
    """Sites whose estimates are given, and which answer prices from those."""

    def __init__(self, estimates: Estimates) -> None:
        super().__init__()
        self._estimates = estimates

    def chances(self) -> Floats:
        return self._estimates.chances

    def open_book(self, key: Hashable, terms: BookTerms) -> None:
        self._bidders[key] = OfferBook(terms.offers(self._estimates), len(terms.whole))


class SiteHost(Host):
    """Some sites, which sample and fit here, and answer prices from what they then hold.

    Args:
        agents: The sites, by number.
    """

    def __init__(self, agents: Mapping[int, "SiteAgent"] = {}) -> None:
        super().__init__()
        self.agents = agents
        self.each_block: dict[int, EachBlock] = {}  # for sites whose rollouts run side by side
        self._views: dict[int, View] = {}
        self._searches: dict[int, list[ScheduleSearch]] = {}  # as they were after each round
        self._passes: dict[int, list[Sampled]] = {}

    def work(self, site: int, method: str, arguments: Sequence[Any]) -> Any:
        """One call to one site. Repeating it changes nothing."""
        if method in (*KEPT, "estimate"):
            return getattr(self, method)(site, *arguments)
        if method in ("utility", "sharpen", "further", "worth"):
            return getattr(self._searches[site][-1], method)(*arguments)
        return getattr(self.agents[site], method)(*arguments)

    def survey(self, site: int, view: "View", amounts: Floats) -> bool:
        """As `SiteAgent.survey`. Says whether the site simulated, and so can refine."""
        estimate = self.agents[site].survey(view, amounts, self.each_block.get(site, map))
        self._views[site], self._passes[site] = view, [estimate]
        return bool(estimate.rollouts)

    def refine(self, site: int, number: int, award: Floats) -> None:
        """Pass `number` of the site's sampling, from 1, around this award."""
        self._sample_again(site, number, self.agents[site].refine, award)

    def deepen(self, site: int, number: int, wanted: Ints) -> None:
        """Pass `number` of the site's sampling, in which its amounts get so many rollouts."""
        self._sample_again(site, number, self.agents[site].deepen, wanted)

    def _sample_again(
        self, site: int, number: int, sample: Callable[..., Sampled], request: Floats | Ints
    ) -> None:
        """Go on from the pass before, so that a call which is repeated takes its own place."""
        passes, each = self._passes[site], self.each_block.get(site, map)
        passes[number:] = [sample(self._views[site], passes[number - 1], request, each)]

    def estimate(self, site: int) -> UtilityEstimate:
        """What the site bids at present."""
        return self._latest([site])[site]

    def _latest(self, sites: Iterable[int]) -> dict[int, UtilityEstimate]:
        """What these sites bid at present. Samples that wait for their fit get it now."""
        found = {site: self._passes[site][-1] for site in sites}
        waiting = {site: own for site, own in found.items() if isinstance(own, Unfitted)}
        if waiting:
            for site, estimate in zip(waiting, fit_together([*waiting.values()]), strict=True):
                found[site] = self._passes[site][-1] = estimate
        return cast(dict[int, UtilityEstimate], found)

    def adopt(self, site: int, estimate: UtilityEstimate) -> None:
        """Have the site bid a curve that it did not sample in this market."""
        self._passes[site] = [estimate]

    def propose(self, site: int, view: "View", terms: "ScheduleTerms") -> "Proposal":
        """Begin the site's search for schedules, and give its first offers."""
        search = self.agents[site].search(view, terms, self.each_block.get(site, map))
        self._searches[site] = [search]
        return search.proposal

    def answer(self, site: int, number: int, feedback: "Feedback") -> Schedules:
        """The site's further offers in round `number`, from 1."""
        search = self._searches[site][number - 1].branch()
        offers = search.answer(feedback)
        self._searches[site][number:] = [search]
        return offers

    def chances(self) -> Floats:
        """Those of the departures from concavity, which a large market weighs together."""
        latest = self._latest(self._passes).values()
        return np.array([estimate.chance for estimate in latest if not estimate.concave])

    def open_book(self, key: Hashable, terms: BookTerms) -> None:
        estimates = Estimates.of(self._latest(terms.sites.tolist()))
        self._bidders[key] = OfferBook(terms.offers(estimates), len(terms.whole))

    def close_market(self) -> dict[int, UtilityEstimate]:
        """What the sites bid in the end. The host then holds nothing of this market."""
        estimates = self._latest(self._passes)
        self._passes, self._views, self._searches, self._bidders = {}, {}, {}, {}
        return estimates


@dataclass(frozen=True)
class HostedBidders:
    """Reaches the bidders that a host holds under a key. Implements `Bidders`."""

    host: Handle
    key: Hashable

    def opening(self) -> Opening:
        return Opening(*self.host.call("ask", self.key, "opening"))

    def demand(self, prices: Floats) -> Bids:
        return Bids(*self.host.call("ask", self.key, "demand", prices))

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        awards: Awards = self.host.call("ask", self.key, "award", amounts, prices)
        return awards

    def offers(self) -> OfferList:
        offers: OfferList = self.host.call("ask", self.key, "offers")
        return offers
