"""How large each site is, so that a study can give its loss per head or per hectare."""

from collections import defaultdict
from numbers import Real
from pathlib import Path

import numpy as np

from coordinator.errors import InputError, at
from num_ics.scenario.season.uncertain import central
from num_ics.scenario.setup import Setup
from sites.files.maps.sources import as_file

# For each measure of a site's size: its key in the scenario, and its method in the simulation.
_SIZES = {"head": ("residents", "num_ics_population"), "hectare": ("hectares", "num_ics_hectares")}


def sizes_of(setup: Setup) -> dict[str, dict[str, float]]:
    """The heads and hectares of each site that says. A template has those of its incidents."""
    sizes: dict[str, dict[str, float]] = {per: {} for per in _SIZES}
    sharing = _on_shared_maps(setup)
    for site, agent, origin in zip(setup.scenario.sites, setup.agents, setup.origins, strict=True):
        for per, (key, method) in _SIZES.items():
            size = getattr(site, key)
            if size is None and not (per == "hectare" and origin in sharing):
                size = getattr(agent.simulation, method)()
            if size is None:
                continue
            if not (isinstance(size, Real) and 0 <= float(size) < np.inf):
                with at(setup.scenario.source):
                    raise InputError(
                        f'site "{site.name}": `{method}` gives {size!r}. Return a number from 0, '
                        "or None."
                    )
            name, counted = setup.sites[origin], 0.0 if site.arises else float(size)
            sizes[per][name] = sizes[per].get(name, 0.0) + counted
    return {per: by_site for per, by_site in sizes.items() if by_site}


def _on_shared_maps(setup: Setup) -> set[int]:
    """The stated sites whose map file is another's too, so that its area is not their own."""
    users = defaultdict(list)
    for index, site in enumerate(setup.stated.sites):
        source = as_file(getattr(central(site.model), "vegetation", None))
        if source and isinstance(source.file, Path):
            users[source.file, source.member, source.sheet].append(index)
    return {index for sites in users.values() if len(sites) > 1 for index in sites}
