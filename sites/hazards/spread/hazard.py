"""The `spread` kind, for the registry."""

from sites.hazards.registry import Hazard
from sites.hazards.spread.settings import Spread
from sites.hazards.spread.simulation import SpreadSite

HAZARD = Hazard(Spread, SpreadSite)
