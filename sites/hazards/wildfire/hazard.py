"""The `wildfire` kind, for the registry."""

from typing import Any

from sites.hazards.registry import Hazard
from sites.hazards.wildfire.landscape import unlit_ground
from sites.hazards.wildfire.settings import Wildfire
from sites.hazards.wildfire.simulation import build_site


def _train(*arguments: Any) -> Any:
    from sites.hazards.wildfire.training import train  # torch is slow to import

    return train(*arguments)


HAZARD = Hazard(Wildfire, build_site, _train, unlit_ground)
