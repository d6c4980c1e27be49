"""From the keys of a scenario's resources and regions to their `Supplies`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, at
from coordinator.tiers import Tier
from num_ics.scenario.by_resource import amounts_of, check_whole, each_resource, for_all
from num_ics.scenario.deliveries import deliveries_by_step
from num_ics.scenario.schema import Scenario
from num_ics.scenario.supplies import Source, Supplies
from sites.limits import MAX_NESTING


def read_supplies(scenario: Scenario) -> Supplies:
    """Reads any files of deliveries, and checks the chain of command."""
    names, resources = tuple(scenario.resources), scenario.resources.values()
    central = [
        _source(scenario, f"resources.{name}.", name, resource.supply or 0.0, resource.deliveries)
        for name, resource in scenario.resources.items()
    ]
    sources = {"": central}  # by tier; the coordinator's has no name
    caps, lend = {"": np.zeros(len(names))}, {}
    for region in scenario.regions:
        with at(f'region "{region.name}"'):
            caps[region.name] = amounts_of(scenario, "cap", region.cap, names, np.inf)
            own = zip(names, each_resource("supply", region.supply, names, 0.0), strict=True)
            sources[region.name] = [
                _source(scenario, "", n, supply, region.deliveries.get(n)) for n, supply in own
            ]
            shares = for_all(region.lend, names)
            lend[region.name] = np.array(each_resource("lend", shares, names, 0.0))
    _check_nesting(scenario)
    lives = [0 if r.deliveries is None else r.shelf_life or np.inf for r in resources]
    whole = np.array([resource.whole for resource in resources])
    return Supplies(_chain(scenario, caps), sources, lend, whole, np.array(lives, float))


def for_sites(supplies: Supplies, scenario: Scenario) -> Supplies:
    """The supplies of a scenario that differs from theirs in its sites alone."""
    return supplies.under(_chain(scenario, supplies.caps))


def _source(scenario: Scenario, prefix: str, resource: str, supply: Any, deliveries: Any) -> Source:
    rates = supply if isinstance(supply, Mapping) else {0: supply}
    with at(f"key `{prefix}supply`"):
        if 0 not in rates:
            raise InputError("it has no supply for step 0. Add one, as in { 0 = 6, 20 = 10 }.")
        check_whole(scenario, resource, rates.values())
    with at(f"key `{prefix}deliveries`"):
        arriving = deliveries_by_step(deliveries, scenario)
    return Source(rates, {step: amount for step, amount in arriving.items() if amount})


def _chain(scenario: Scenario, caps: Mapping[str, Floats]) -> Tier:
    """The chain of command: the coordinator's tier with the regions under it, and no supply."""
    sites, regions = defaultdict(list), defaultdict(list)
    for index, site in enumerate(scenario.sites):
        sites[site.region or ""].append(index)
    for region in scenario.regions:
        regions[region.parent or ""].append(region.name)

    def tier(name: str) -> Tier:
        below = tuple(map(tier, regions[name]))
        return Tier(name, np.zeros(len(caps[name])), caps[name], tuple(sites[name]), below)

    return tier("")


def _check_nesting(scenario: Scenario) -> None:
    parents = {region.name: region.parent for region in scenario.regions}
    for name in parents:
        above: str | None = name
        for _ in range(MAX_NESTING):
            above = above and parents[above]
        if above:
            raise InputError(
                f'region "{name}", key `parent`: the regions above it form a circle or are '
                f"more than {MAX_NESTING} deep. Leave the top one without a parent."
            )
