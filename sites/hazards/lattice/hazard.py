"""The `lattice` kind, for the registry."""

from sites.hazards.lattice.settings import Lattice
from sites.hazards.lattice.simulation import LatticeSite
from sites.hazards.registry import Hazard

HAZARD = Hazard(Lattice, LatticeSite)
