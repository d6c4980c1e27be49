"""What a package needs in order to add a `kind` of site, which scenario files can then name."""

from sites.hazards.registry import Hazard
from sites.settings import DataFile, ModelSettings, Settings, SiteContext, SolverSettings

__all__ = ["DataFile", "Hazard", "ModelSettings", "Settings", "SiteContext", "SolverSettings"]
