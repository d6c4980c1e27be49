"""The interface that all allocators meet, and the one that a name or a function stands for."""

from collections.abc import Iterable
from typing import Protocol

from coordinator.errors import InputError, check_choice
from num_ics.engine.allocators.constant_bids import ConstantBids
from num_ics.engine.allocators.custom import Allocator, Custom
from num_ics.engine.allocators.rules import WEIGHTS, Rule, populations
from num_ics.engine.allocators.schedule_bids import ScheduleBids
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup

NAMES = ("market", *WEIGHTS)


class Decider(Protocol):
    """An allocator, as the rolling horizon calls it."""

    def decide(self, state: RunState, terms: Terms) -> Decision:
        """Who gets what for the period that starts in this state, within the terms."""


def allocator_for(
    allocator: str | Allocator, dispatcher: Dispatcher, logistics: Logistics
) -> Decider:
    if callable(allocator):
        return Custom(allocator, name_of(allocator), dispatcher)
    if allocator != "market":
        return Rule(allocator, dispatcher.setup)
    scheduled = dispatcher.setup.scenario.bids == "schedule"
    if scheduled or dispatcher.setup.searches_bundles:
        return ScheduleBids(dispatcher, logistics, scheduled)
    return ConstantBids(dispatcher)


def check_allocator(allocator: str | Allocator, setup: Setup) -> None:
    """Refuse, before any work, an allocator that is not known or that the scenario cannot feed."""
    if callable(allocator):
        return
    if name_of(allocator) == "fixed":
        setup.check_shares()
    elif allocator == "population":
        populations(setup)


def name_of(allocator: str | Allocator) -> str:
    """Its name in results. Refuses a name that is not known."""
    if callable(allocator):
        return str(getattr(allocator, "__name__", type(allocator).__name__))
    check_choice("allocator", allocator, NAMES)
    return allocator


def by_name(compare: str | Allocator | Iterable[str | Allocator]) -> dict[str, str | Allocator]:
    """The one or several allocators of a `compare` argument, under their names in results."""
    named: dict[str, str | Allocator] = {}
    for allocator in [compare] if isinstance(compare, str) or callable(compare) else compare:
        if (name := name_of(allocator)) in named:
            raise InputError(f'`compare` has the name "{name}" twice. List each allocator once.')
        named[name] = allocator
    return named
