"""The `demand` kind, for the registry."""

from sites.calendar import step_noun
from sites.hazards.demand.forecast import by_step
from sites.hazards.demand.settings import Demand
from sites.hazards.demand.simulation import DemandSite
from sites.hazards.registry import Hazard
from sites.settings import SiteContext, SolverSettings


def _build(model: Demand, solver: SolverSettings, context: SiteContext) -> DemandSite:
    context.check_one_resource("units")
    # What is used up adds up as it is. What is in use adds up over time, as bed-days do.
    unit = "units" if model.combine == "sum" else f"unit-{step_noun(context.step_length)}s"
    resource = f" of {context.uses[0]}" if context.uses[0] else ""
    return DemandSite(by_step(model, context), loss_unit=f"{unit} short{resource}")


HAZARD = Hazard(Demand, _build)
