"""The `demand` kind, for the registry."""

from sites.hazards.demand.forecast import by_step
from sites.hazards.demand.settings import Demand
from sites.hazards.demand.simulation import DemandSite
from sites.hazards.registry import Hazard
from sites.settings import SiteContext, SolverSettings


def _build(model: Demand, solver: SolverSettings, context: SiteContext) -> DemandSite:
    context.check_one_resource("units")
    return DemandSite(by_step(model, context))


HAZARD = Hazard(Demand, _build)
