"""Finds a `kind` of site among the built-in ones and those of installed packages."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from coordinator.errors import InputError, suggest
from sites.settings import ModelSettings, SiteContext
from sites.simulation import Simulation

GROUP = "num_ics.hazards"
BUILT_IN = {
    kind: EntryPoint(kind, f"sites.hazards.{kind}.hazard:HAZARD", GROUP)
    for kind in ("demand", "epidemic", "fireline", "lattice", "seir", "spread", "table", "wildfire")
}


@dataclass(frozen=True)
class Hazard:
    """A `kind` of site: its scenario keys, and the way from them to a `Simulation`.

    A package offers one as an entry point in the group `num_ics.hazards`, named for the kind.

    Args:
        settings: The keys of a site's `model` table, with its solvers and observations.
        build: Called as `build(model, solver, context)` with the checked `model` and `solver`
            tables and a `SiteContext`. It reads every file, as the result may be sent to nodes
            that lack them.
        train: For a kind with a learned policy, the function behind `num_ics.train`. It is called
            as `train(model, key, out, steps, runs, progress)`, and returns a table of losses.
        ground: For a kind on a map, so that [a place can be drawn](seasons.md#places) on it. It is
            called as `ground(model, context)`, and returns an array of shape (rows, columns) that
            is above zero where an incident can begin.
    """

    settings: type[ModelSettings]
    build: Callable[[Any, Any, SiteContext], Simulation]
    train: Callable[..., Any] | None = None
    ground: Callable[[Any, SiteContext], Any] | None = None


def kinds() -> list[str]:
    """Every kind that is installed. None is imported."""
    return sorted({*BUILT_IN, *entry_points(group=GROUP).names})


@cache
def hazard(kind: str) -> Hazard:
    """The hazard of this kind. Only a package's own entry point decides what is imported."""
    point = _entry_point(kind)
    try:
        found = point.load()
    except Exception as error:
        raise InputError(
            f'kind "{kind}" cannot be loaded from {point.value}: {error!r}. '
            "Mend or reinstall its package."
        ) from error
    if not isinstance(found, Hazard):
        raise InputError(
            f'kind "{kind}" names {point.value}, which is no `Hazard`. Mend its package.'
        )
    return found


def build(model: ModelSettings, solver: Any, context: SiteContext) -> Simulation:
    """The simulation of a site with these settings."""
    return hazard(model.kind).build(model, solver, context)


def package_of(kind: str) -> dict[str, str]:
    """The version of the package that adds this kind, by its name. A built-in kind has none."""
    package = _entry_point(kind).dist
    return {package.name: package.version} if package else {}


@cache
def _entry_point(kind: str) -> EntryPoint:
    if kind in BUILT_IN:  # so that installing a package never changes what a scenario means
        return BUILT_IN[kind]
    found = {point.value: point for point in entry_points(group=GROUP, name=kind)}
    if not found:
        raise InputError(
            f'kind "{kind}" is not a model. {suggest(kind, kinds())} '
            "If another package adds it, install that package."
        )
    if len(found) > 1:
        raise InputError(f'kind "{kind}" is offered as {" and ".join(found)}. Uninstall one.')
    return next(iter(found.values()))
