"""The `fireline` kind, for the registry."""

from sites.hazards.fireline.settings import Fireline
from sites.hazards.fireline.simulation import build_site
from sites.hazards.registry import Hazard

HAZARD = Hazard(Fireline, build_site)
