"""The `fireline` kind, for the registry."""

from sites.hazards.fireline.landscape import read_ground
from sites.hazards.fireline.settings import Fireline
from sites.hazards.fireline.simulation import build_site
from sites.hazards.registry import Hazard

HAZARD = Hazard(Fireline, build_site, ground=lambda model, _: read_ground(model)[0])
