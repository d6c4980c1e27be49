"""Model predictive control of a spreading process, for use without the market.

Make a process with `landscape` or `network`, and hand it to a `Controller`.
"""

from sites.mpc.controller import Assumptions, ClosedLoop, Controller
from sites.mpc.plan import Plan
from sites.mpc.plots import plot_effort, plot_landscape, plot_priority
from sites.mpc.process.dynamics import Process
from sites.mpc.process.landscape import landscape
from sites.mpc.process.network import network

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
