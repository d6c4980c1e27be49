"""The options and defaults that scenarios and the Python interface share."""

from collections.abc import Sequence
from typing import Literal, get_args

from coordinator.errors import InputError, check_choice

MAX_SPREAD_CELLS = 2_000_000  # in the map of a spreading process, which takes 2 kB for each
MAX_STAGE_TERMS = 50_000_000  # stages × (edges + nodes) in one MPC problem
MAX_STAGES = 500  # in one MPC problem

Control = Literal["spread", "recovery", "vaccination"]
Objective = Literal["total", "max"]
Method = Literal["reduced", "conic"]

SPREAD_RATE = 0.5  # β on level grassland with no wind, and on an edge that states none
RECOVERY = 0.5  # δ
DT = 0.036  # h
FLOOR = 1e-4  # the share of a rate that effort cannot remove
EPSILON = 1e-6
TOLERANCE = {"total": 1e-6, "max": 1e-4}  # the relative gap, by objective


def check_controls(controls: Sequence[str]) -> None:
    if isinstance(controls, str) or not controls or len(set(controls)) < len(controls):
        raise InputError('`controls` lists each control once, as in ["spread", "recovery"].')
    for control in controls:
        check_choice("control", control, get_args(Control))
    if "vaccination" in controls and len(controls) > 1:
        raise InputError(
            "`controls`: vaccination already acts on both spread and recovery. Name it alone."
        )
