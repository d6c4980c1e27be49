"""The places where bidders answer. A desk is an object here, or an actor on Ray."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Bids, Opening, Panel
from coordinator.book import Book
from coordinator.market import Clearing, clear
from coordinator.offers import Offer, Pool
from coordinator.region import Region
from coordinator.subgradient import Subgradient


class Handle(Protocol):
    """A way to call the methods of a desk, wherever it is."""

    def call(self, method: str, *arguments: Any) -> Any: ...


class Desk:
    """Holds bidders for the length of one market. Setting one up again replaces it."""

    def __init__(self, each: Callable[..., Iterable[Any]] = map) -> None:
        self._each = each
        self._bidders: dict[Hashable, Bidders] = {}

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self, method)(*arguments)

    def seat_sites(self, seat: Hashable, offers: Sequence[Offer], resources: int) -> None:
        self._bidders[seat] = Book(offers, resources)

    def seat_region(
        self,
        seat: Hashable,
        name: str,
        members: Sequence[Bidders],
        supply: Floats,
        cap: Floats,
        whole: Bools,
    ) -> None:
        self._bidders[seat] = Region(name, Panel(members, self._each), supply, cap, whole)

    def ask(self, seat: Hashable, question: str, *arguments: Any) -> Any:
        return getattr(self._bidders[seat], question)(*arguments)

    def clear(
        self, members: Sequence[Bidders], supply: Floats, whole: Bools, method: Subgradient | None
    ) -> Clearing:
        return clear(Panel(members, self._each), supply, whole, method)


@dataclass(frozen=True)
class Line:
    """Reaches the bidders in one seat of a desk. Implements `Bidders`."""

    desk: Handle
    seat: Hashable

    def opening(self) -> Opening:
        return Opening(*self.desk.call("ask", self.seat, "opening"))

    def demand(self, prices: Floats) -> Bids:
        return Bids(*self.desk.call("ask", self.seat, "demand", prices))

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        awards: Awards = self.desk.call("ask", self.seat, "award", amounts, prices)
        return awards

    def offers(self) -> list[Offer | Pool]:
        return list(self.desk.call("ask", self.seat, "offers"))


@dataclass(frozen=True)
class Seating:
    """Which desk each site and each region answers from."""

    sites: Sequence[Handle]
    tiers: dict[str, Handle]  # the coordinator's name is empty
