"""A multiple of all that there is of a resource: its rates, its deliveries and the regions' own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.rounding import whole_below
from num_ics.scenario.changes import as_given
from num_ics.scenario.deliveries import deliveries_by_step
from num_ics.scenario.resources import Region
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.warnings import noting


def is_one_number(scenario: Scenario, name: str) -> bool:
    """Whether all of the resource is the coordinator's, and the same in every step."""
    is_regional = any(_own_supply(region, name) for region in scenario.regions)
    return isinstance(scenario.resources[name].supply, int | float) and not is_regional


def multiplied(scenario: Scenario, name: str, times: float) -> Scenario:
    """The scenario with `times` as much of a resource, rounded down if its units are whole."""
    resource = scenario.resources[name]

    def deliveries(given: Any) -> dict[int, float]:
        with noting([]):  # the scenario's own setup has given any warning about a file
            arriving = deliveries_by_step(given, scenario)
        amounts = times * np.array([*arriving.values()])
        if resource.whole:  # by their running total, or many small ones would be rounded away
            amounts = np.diff(whole_below(amounts.cumsum()), prepend=0)
        return dict(zip(arriving, amounts.tolist(), strict=True))

    def rates(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {step: rates(rate) for step, rate in given.items()}
        rate = given * times
        return float(whole_below(np.array(rate))) if resource.whole else tidy(rate)

    def with_own(region: Region) -> dict[str, Any]:
        keys = dict(as_given(region))
        if own := _own_supply(region, name):
            others = region.supply if isinstance(region.supply, Mapping) else {}
            keys["supply"] = {**others, name: rates(own)}
        if name in region.deliveries:
            keys["deliveries"] = {**region.deliveries, name: deliveries(region.deliveries[name])}
        return keys

    changes: dict[str, Any] = {}
    if resource.deliveries is None:
        changes[f"resources.{name}.supply"] = rates(resource.supply)
    else:
        changes[f"resources.{name}.deliveries"] = deliveries(resource.deliveries)
    if any(_own_supply(each, name) or name in each.deliveries for each in scenario.regions):
        changes["regions"] = [with_own(region) for region in scenario.regions]
    return scenario.changed(changes)


def amount_of(setup: Setup, name: str) -> float:
    """Over the coordinator and the regions: all that is delivered in a run, or the mean rate."""
    r, steps = setup.resources.index(name), setup.scenario.steps
    total = float(setup.supplies.total([steps])[0, :, r].sum())
    return tidy(total if setup.supplies.stocked[r] else total / steps)


def tidy(value: float) -> float:
    """Without the rounding error of a product, such as that of 3 × 0.1."""
    return float(f"{value:.14g}")


def _own_supply(region: Region, name: str) -> Any:
    return region.supply.get(name) if isinstance(region.supply, Mapping) else region.supply
