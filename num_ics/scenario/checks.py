"""Checks of a scenario that concern several of its tables at once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coordinator.errors import InputError, at, suggest
from num_ics.scenario.options import MarketRules
from num_ics.scenario.resources import Region, Resource
from num_ics.scenario.site import Site
from num_ics.scenario.values import Mixing


def check_names(
    resources: Mapping[str, Resource], sites: Sequence[Site], regions: Sequence[Region]
) -> None:
    """Each name is unique, and each reference is to something that exists."""
    region_names = dict.fromkeys(region.name for region in regions)
    for key, entries in (("sites", sites), ("regions", regions)):
        for name, count in Counter(entry.name for entry in entries).items():
            if count > 1:
                raise InputError(f'key `{key}`: {count} are named "{name}". Rename all but one.')

    def check(key: str, name: str | None, known: Mapping[str, Any], what: str) -> None:
        if name is not None and name not in known:
            raise InputError(f'key `{key}`: no {what} is named "{name}". {suggest(name, known)}')

    for site in sites:
        with at(f'site "{site.name}"'):
            check("region", site.region, region_names, "region")
            for name in site.uses:
                check("uses", name, resources, "resource")
            for name in site.lead_time if isinstance(site.lead_time, Mapping) else ():
                check("lead_time", name, dict.fromkeys(site.uses), "resource that it uses")
            if len(set(site.uses)) < len(site.uses):
                raise InputError("key `uses`: a resource is there twice. Name each one once.")
    for region in regions:
        with at(f'region "{region.name}"'):
            check("parent", region.parent, region_names, "region")
            for key, given in (("deliveries", region.deliveries), ("lend", region.lend)):
                for name in given if isinstance(given, Mapping) else ():
                    check(key, name, resources, "resource")


def check_templates(sites: Sequence[Site]) -> None:
    """No site has a name that an incident could get."""
    templates = {site.name for site in sites if site.arises is not None}
    for site in sites if templates else ():
        if (stem := site.name.rpartition("@")[0]) in templates:
            raise InputError(
                f'site "{site.name}": the incidents of "{stem}" get names like this. Rename it.'
            )


def check_mixing(mixing: Mixing | None, sites: Sequence[Site]) -> None:
    """Shares that are written in the scenario are among its sites, and come to at most 1."""
    names = dict.fromkeys(site.name for site in sites)
    for origin, shares in mixing.items() if isinstance(mixing, Mapping) else ():
        for name in (name for name in (origin, *shares) if name not in names):
            raise InputError(
                f'key `mixing.{origin}`: no site is named "{name}". {suggest(name, names)}'
            )
        if (total := sum(shares.values())) > 1 + 1e-9:
            raise InputError(
                f'key `mixing.{origin}`: the shares of the contacts of "{origin}" come to '
                f"{total:.6g}, which is above 1. Lower them: 5% is written 0.05."
            )


def check_deliveries(resources: Mapping[str, Resource], regions: Sequence[Region]) -> None:
    """Regions and the coordinator agree on which resources are stocked; whole units are whole."""

    def check_whole(key: str, name: str, given: Any) -> None:
        if not (isinstance(given, Mapping) and resources[name].whole):
            return
        for step in (step for step in given if given[step] % 1):
            raise InputError(
                f"key `{key}`: {name} come in whole units. Give a whole number at step {step}, "
                f"not {given[step]}."
            )

    for name, resource in resources.items():
        check_whole(f"resources.{name}.deliveries", name, resource.deliveries)
    stocked = [name for name, r in resources.items() if r.deliveries is not None]
    for region in regions:
        with at(f'region "{region.name}"'):
            for name, given in region.deliveries.items():
                if name not in stocked:
                    raise InputError(
                        f"key `deliveries`: {name} have a `supply` in each step, and no stock. "
                        "Give the region a `supply`, or the resource `deliveries`."
                    )
                check_whole("deliveries", name, given)
            supplies = region.supply
            if not isinstance(supplies, Mapping):
                supplies = dict.fromkeys(resources, supplies)
            for name in (name for name in stocked if supplies.get(name)):
                raise InputError(
                    f"key `supply`: {name} come as `deliveries`. Give the region `deliveries` "
                    "in place of a `supply` of them."
                )


def lead_times(
    resources: Mapping[str, Resource], sites: Sequence[Site]
) -> Iterator[tuple[str, int]]:
    """The place where each lead time is given, for messages, and its steps."""
    for name, resource in resources.items():
        yield f"key `resources.{name}.lead_time`", resource.lead_time
    for site in sites:
        given = site.lead_time
        for steps in given.values() if isinstance(given, Mapping) else [given]:
            yield f'site "{site.name}", key `lead_time`', steps


def check_lead_times(
    resources: Mapping[str, Resource], sites: Sequence[Site], horizon: int
) -> None:
    """Every lead time is shorter than the horizon."""
    for place, steps in lead_times(resources, sites):
        if steps >= horizon:
            raise InputError(
                f"{place}: {steps} steps is not shorter than the horizon of {horizon}, so "
                "no site would see a unit arrive. Raise `horizon`, or shorten the lead time."
            )


def check_bids(rules: MarketRules, bids: str) -> None:
    """The options of the paper's method are used only with constant bids."""
    for key, value in (("method", "subgradient"), ("curve", "concave")):
        if getattr(rules, key) == value and bids == "schedule":
            why = "" if rules.bids else ", as they do by default with `deliveries` or a `lead_time`"
            raise InputError(
                f'key `market.{key}`: "{value}" is for constant bids, and the sites bid schedules'
                f'{why}. Set bids = "constant" in [market], or remove `{key}`.'
            )
