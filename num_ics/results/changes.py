"""How the record of stored work differs from that of the work that would resume it."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from num_ics.results.provenance import DescribedSettings


def changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """In words, each way in which two records describe work with different numbers."""
    if before["kind"] != now["kind"]:
        yield f"it holds a {before['kind']}, not a {now['kind']}"
        return
    searched, searches = (record.get("design", {}).get("search") for record in (before, now))
    if searched != searches:
        yield f"it was {_course(searched)}, and is now {_course(searches)}"
        return
    cases, new_cases = (record.get("design", {}).get("cases", []) for record in (before, now))
    if other_levels := list(_other_levels(cases, new_cases)):
        yield from other_levels
        return
    for key in ("allocator", "design"):
        yield from _differences(before.get(key), now.get(key), key)
    # Version 0.1 recorded neither of the next two, so they cannot be compared with its records.
    sidecars = before.get("sidecars", now["sidecars"])
    for name in sidecars | now["sidecars"]:
        if sidecars.get(name) != now["sidecars"].get(name):
            yield f"{name}, which says how a map is read, has changed"
    for name, now_held in now["parameters"].items():
        held = before.get("parameters", {}).get(name, now_held)
        yield from _differences(held, _without_logs(now_held, held), f"allocator {name}")
    old, new = _unguarded(before["scenario"]), _unguarded(now["scenario"])
    if sampled_in_full(before):
        old["sampling"]["stop"] = "never"
    yield from _differences(old, new, "")
    names, others = list(old["resources"]), list(new["resources"])
    if names != others and sorted(names) == sorted(others):
        yield "the `resources` are in another order"


def sampled_in_full(record: Mapping[str, Any]) -> bool:
    """Whether the work never stops sampling early, as none did before there was a key for it."""
    sampling = record.get("scenario", {}).get("sampling")
    return sampling is not None and sampling.get("stop", "never") == "never"


def _course(searched: str | None) -> str:
    return f"a search (--supply {searched}=search)" if searched else "a study of given levels"


def _other_levels(before: list[dict[str, Any]], now: list[dict[str, Any]]) -> Iterator[str]:
    """Each supply, allocator or varied key to which two studies' cases give different values."""
    for factor in dict.fromkeys(factor for case in before + now for factor in case):
        old, new = _levels(before, factor), _levels(now, factor)
        if old != new:
            was, is_now = (", ".join(map(_brief, levels)) or "not varied" for levels in (old, new))
            yield f"`{factor}` was {was} and is now {is_now}"


def _levels(cases: list[dict[str, Any]], factor: str) -> list[Any]:
    values = [case[factor] for case in cases if factor in case]
    return [value for index, value in enumerate(values) if values.index(value) == index]


def _unguarded(scenario: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that say where a run is placed, how it is guarded and reported."""
    scenario = deepcopy(scenario)
    for site in scenario["sites"]:
        del site["requires"]
        site.pop("loss_unit", None)
    del scenario["faults"]
    return scenario


def _without_logs(now: Any, before: Any) -> Any:
    """A list, table or file that was empty at the start is a log, which fills by itself."""
    if isinstance(now, dict) and isinstance(before, dict):
        if before.get("sha256", "") is None:  # a file that did not exist
            return before
        return {key: _without_logs(now[key], before.get(key)) for key in now} if before else before
    return before if before == [] and isinstance(now, list) else now


def _differences(before: Any, now: Any, path: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        if "sha256" in before and "sha256" in now:
            if before["sha256"] != now["sha256"]:
                yield f"the data of `{path}` ({now.get('file', 'an array')}) has changed"
            return
        # A key that is newer than the record, and is left at its default, changes nothing.
        newer = now.defaults - before.keys() if isinstance(now, DescribedSettings) else ()
        for key in (key for key in before | now if key not in newer):
            yield from _differences(before.get(key), now.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, (old, new) in enumerate(zip(before, now, strict=True)):
            named = isinstance(old, dict) and "name" in old
            yield from _differences(
                old, new, f"{path}.{old['name']}" if named else f"{path}[{index}]"
            )
    elif isinstance(now, dict) and before is not None and before == now.get("function"):
        return  # version 0.1 knew a function by its name alone
    elif before != now:
        yield f"`{path}` was {_brief(before)} and is now {_brief(now)}"


def _brief(value: Any) -> str:
    text = "unset" if value is None else repr(value)
    if len(text) <= 40:
        return text
    return f"{len(value)} entries" if isinstance(value, list | dict) else f"{text[:40]}…"
