"""The `spread` kind, for the registry."""

from sites.files.maps.terrain import read_terrain
from sites.hazards.registry import Hazard
from sites.hazards.spread.settings import Spread
from sites.hazards.spread.simulation import SpreadSite

HAZARD = Hazard(Spread, SpreadSite, ground=lambda model, _: read_terrain(model))
