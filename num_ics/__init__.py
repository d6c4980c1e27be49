"""Share scarce resources among concurrent disasters with a rolling-horizon market.

Each name is imported on first use, so that a command loads only what it needs.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator.errors import InputError, SiteError, SolverError
    from num_ics import mpc as mpc
    from num_ics import plots as plots
    from num_ics import plugins as plugins
    from num_ics.api.allocate import allocate
    from num_ics.api.check import check_simulation
    from num_ics.api.run import plan, run
    from num_ics.api.stepper import Stepper
    from num_ics.api.study.study import study
    from num_ics.api.train import train
    from num_ics.engine.allocators.custom import Allocator, Situation
    from num_ics.report.animation import write_animation
    from num_ics.report.page import write_report
    from num_ics.report.workbook import write_workbook
    from num_ics.results.fires.writing import write_maps
    from num_ics.results.kinds import Market, Plan, Run
    from num_ics.results.loading import load_result
    from num_ics.results.study import Study
    from num_ics.scenario.loading import init, load
    from num_ics.scenario.schema import Scenario
    from sites.adapters.mesa import MesaSite
    from sites.adapters.starsim import StarsimSite
    from sites.hazards.epidemic.environment import VaccinationEnv
    from sites.hazards.wildfire.environment import CrewEnv
    from sites.mixing import Exchange, MixingSimulation, Outside
    from sites.reporting import Reporting
    from sites.simulation import Forecast, Picture, Quote, Simulation, Step

    __version__: str

_MODULES = ["mpc", "plots", "plugins"]
_NAMES = {
    "coordinator.errors": ["InputError", "SiteError", "SolverError"],
    "num_ics.api.allocate": ["allocate"],
    "num_ics.api.check": ["check_simulation"],
    "num_ics.engine.allocators.custom": ["Allocator", "Situation"],
    "num_ics.report.animation": ["write_animation"],
    "num_ics.report.page": ["write_report"],
    "num_ics.report.workbook": ["write_workbook"],
    "num_ics.results.fires.writing": ["write_maps"],
    "num_ics.results.loading": ["load_result"],
    "num_ics.results.kinds": ["Market", "Plan", "Run"],
    "num_ics.results.study": ["Study"],
    "num_ics.api.run": ["plan", "run"],
    "num_ics.scenario.loading": ["init", "load"],
    "num_ics.scenario.schema": ["Scenario"],
    "num_ics.api.stepper": ["Stepper"],
    "num_ics.api.study.study": ["study"],
    "num_ics.api.train": ["train"],
    "sites.hazards.epidemic.environment": ["VaccinationEnv"],
    "sites.adapters.mesa": ["MesaSite"],
    "sites.adapters.starsim": ["StarsimSite"],
    "sites.mixing": ["Exchange", "MixingSimulation", "Outside"],
    "sites.reporting": ["Reporting"],
    "sites.simulation": ["Forecast", "Picture", "Quote", "Simulation", "Step"],
    "sites.hazards.wildfire.environment": ["CrewEnv"],
}

__all__ = [
    "Allocator",
    "CrewEnv",
    "Exchange",
    "Forecast",
    "InputError",
    "Market",
    "MesaSite",
    "MixingSimulation",
    "Outside",
    "Picture",
    "Plan",
    "Quote",
    "Reporting",
    "Run",
    "Scenario",
    "Simulation",
    "SiteError",
    "Situation",
    "SolverError",
    "StarsimSite",
    "Step",
    "Stepper",
    "Study",
    "VaccinationEnv",
    "allocate",
    "check_simulation",
    "init",
    "load",
    "load_result",
    "plan",
    "run",
    "study",
    "train",
    "write_animation",
    "write_maps",
    "write_report",
    "write_workbook",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("num-ics")
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    for module, names in _NAMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]


def _claim(package: str) -> None:
    """Python looks beside the user's script first, where these plain names may well be taken.

    A module of the user's is an error. A folder without `__init__.py` is only data, though in an
    editable install Python would take it for the package.
    """
    ours = PathFinder.find_spec(package, [str(Path(__file__).parents[1])])
    if not (ours and ours.origin and ours.loader):
        raise ImportError(f"the `{package}` package of num-ics is missing. Install num-ics again.")
    found = find_spec(package)
    place = found and found.origin
    if found and not place and any(name.startswith(f"{package}.") for name in list(sys.modules)):
        place = next(iter(found.submodule_search_locations or ()))  # code was imported from it
    if place and Path(place).resolve() != Path(ours.origin).resolve():
        raise ImportError(f"{place} hides the `{package}` package of num-ics. Rename or move it.")
    if not place or package not in sys.modules:
        sys.modules[package] = module_from_spec(ours)
        ours.loader.exec_module(sys.modules[package])


_claim("coordinator")
_claim("sites")
