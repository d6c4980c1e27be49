"""The `epidemic` kind, for the registry."""

from typing import Any

from sites.hazards.epidemic.settings import Epidemic
from sites.hazards.epidemic.simulation import build_site
from sites.hazards.registry import Hazard


def _train(*arguments: Any) -> Any:
    from sites.hazards.epidemic.training import train  # torch is slow to import

    return train(*arguments)


HAZARD = Hazard(Epidemic, build_site, _train)
