"""Model predictive control of a spreading process, for use without the market.

Make a process with `landscape` or `network`, and hand it to a `Controller`.
"""

from sites.spread.controller import Assumptions, ClosedLoop, Controller
from sites.spread.landscape import landscape
from sites.spread.network import network
from sites.spread.plan import Plan
from sites.spread.plots import plot_effort, plot_landscape, plot_priority
from sites.spread.process import Process

__all__ = [
    "Assumptions",
    "ClosedLoop",
    "Controller",
    "Plan",
    "Process",
    "landscape",
    "network",
    "plot_effort",
    "plot_landscape",
    "plot_priority",
]
