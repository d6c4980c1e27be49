"""What a result's record says of its scenario. Earlier formats lack some of the keys."""

from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]


def stocks_in(record: Record) -> list[str]:
    """The resources that come as deliveries, and are kept until they are spent."""
    resources = record.get("scenario", {}).get("resources", {})
    return [name for name, keys in resources.items() if keys.get("deliveries") is not None]


def is_drawn(record: Record) -> bool:
    """Whether the scenario has uncertain keys or templates, and so the tables of its draws."""
    return bool(record.get("drawn"))


def is_in_time(record: Record) -> bool:
    """Whether the scenario has stock, travel or schedule bids, and so the tables for them."""
    scenario = record.get("scenario")
    if not scenario:
        return False
    holders = [*scenario["resources"].values(), *scenario["sites"]]
    waits = any(keys.get("lead_time") or keys.get("least_stay") for keys in holders)
    return waits or bool(stocks_in(record)) or scenario["market"].get("bids") == "schedule"
