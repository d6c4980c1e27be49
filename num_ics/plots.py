"""The report's charts. Each function takes a result and returns a Matplotlib `Figure`.

None of them uses pyplot or leaves `rcParams` changed. Save a figure with its `savefig`.
"""

from num_ics.report.charts.awards import allocations, comparison, losses, prices
from num_ics.report.charts.bids import convergence, samples
from num_ics.report.charts.ground import picture
from num_ics.report.charts.in_time import price_path, schedules, stock, transit
from num_ics.report.charts.incidents import course, moments
from num_ics.report.charts.studies import (
    burdens,
    differences,
    loss_against_supply,
    total_costs,
    unit_values,
)

__all__ = [
    "allocations",
    "burdens",
    "comparison",
    "convergence",
    "course",
    "differences",
    "loss_against_supply",
    "losses",
    "moments",
    "picture",
    "price_path",
    "prices",
    "samples",
    "schedules",
    "stock",
    "total_costs",
    "transit",
    "unit_values",
]
