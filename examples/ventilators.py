"""What do states gain by lending ventilators, and what do three days on the road cost?

python examples/ventilators.py [FOLDER] [--quick]

FOLDER holds AllStates.csv and ventilator_table_calculated.csv from Bertsimas and others
(github.com/COVIDAnalytics/ventilator-allocation). Half of a state's ventilators are taken to be
free. Without a folder, eight fictional states have waves that peak in turn.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import num_ics

DAYS = pd.date_range("2020-04-15", "2020-05-31")
# The share of its ventilators that each state lends, and the days that they spend on the road.
CASES = [(0, 0), (0.05, 0), (0.05, 3), (0.1, 0), (0.1, 3)]


def published(folder):
    """The demand with a column for each state, and each state's free ventilators."""
    forecast = pd.read_csv(folder / "AllStates.csv", parse_dates=["Day"])
    demand = forecast.pivot(index="Day", columns="State", values="Ventilators").loc[DAYS]
    owned = pd.read_csv(folder / "ventilator_table_calculated.csv", index_col="STNAME")
    states = demand.columns.intersection(owned.index).difference(["District of Columbia"])
    return demand[states], owned.loc[states, "VentCalc_2019"] / 2


def fictional():
    peaks = {f"state-{n}": peak for n, peak in enumerate(np.linspace(4, 42, 8), 1)}
    days = np.arange(len(DAYS))
    waves = {state: 100 + 500 * np.exp(-(((days - at) / 6) ** 2)) for state, at in peaks.items()}
    return pd.DataFrame(waves, DAYS).round(), pd.Series(400.0, list(peaks))


def shortfall(demand, free, lend, lead_time=0):
    """The ventilator-days of demand that are not met."""
    scenario = num_ics.Scenario(
        start_date=demand.index[0].date(),
        step_length="1 day",
        steps=len(demand),
        period=1,
        horizon="14 days",
        market={"bids": "schedule"},
        resources={"ventilators": {"supply": 0, "lead_time": lead_time}},
        regions=[{"name": state, "supply": free[state], "lend": lend} for state in demand],
        sites=[
            {
                "name": state,
                "region": state,
                "uses": "ventilators",
                "floor": (1 - lend) * free[state],  # what is not lent never leaves
                "model": {"kind": "demand", "demand": demand[state].tolist(), "beyond": "zero"},
            }
            for state in demand
        ],
    )
    return num_ics.run(scenario, backend="local", progress=False).loss


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?", help="the folder of the two files")
    parser.add_argument("--quick", action="store_true", help="five days, and two of the cases")
    arguments = parser.parse_args()
    try:
        demand, free = published(arguments.folder) if arguments.folder else fictional()
    except FileNotFoundError as error:
        parser.error(f"there is no {error.filename}. See --help for where to get it.")
    cases = CASES
    if arguments.quick:
        demand, cases = demand.head(5), [CASES[0], CASES[-1]]
    for lend, lead_time in cases:
        short = shortfall(demand, free, lend, lead_time)
        print(f"lend {lend:.0%}, {lead_time} days on the road: {short:,.1f} ventilator-days short")


if __name__ == "__main__":
    main()
