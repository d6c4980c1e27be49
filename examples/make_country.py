"""Makes up the tables of the bundled `country` example, in the forms that offices publish.

python examples/make_country.py --out num_ics/examples/country
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

# People, the age at which half of a cohort has gone, kilometres east and north, and cases.
REGIONS = pd.DataFrame(
    {
        "Capital": (2_400_000, 66, 0, 0, 5200),
        "Harbour": (1_300_000, 70, 70, -20, 4100),
        "Midland": (1_100_000, 76, -40, 40, 600),
        "Lakes": (600_000, 82, -10, 110, 40),
        "East Valley": (800_000, 74, 130, 40, 250),
        "South Coast": (900_000, 85, 20, -110, 120),
        "Uplands": (350_000, 84, -120, 120, 0),
        "Isles": (150_000, 80, 160, -150, 0),
    },
    index=["people", "age", "east", "north", "cases"],
).T.rename_axis("region")
AGES = np.arange(100)


def by_band(years: pd.DataFrame, starts: list[int]) -> pd.DataFrame:
    """The sums over the columns of years that each band has."""
    labels = [f"{a}-{b - 1}" for a, b in pairwise(starts)] + [f"{starts[-1]}+"]
    return pd.DataFrame(np.add.reduceat(years.to_numpy(), starts, axis=1), years.index, labels)


def tables() -> dict[str, pd.DataFrame]:
    alive = 1 / (1 + np.exp((AGES - REGIONS[["age"]].to_numpy()) / 6))
    shares = pd.DataFrame(alive / alive.sum(axis=1)[:, None], REGIONS.index)
    years = shares.mul(REGIONS["people"], axis=0)
    people = by_band(years, [0, 20, 40, 60, 70, 80]).round().astype(int)

    # People meet those of their own age, those a generation away, and at work any adult.
    nation, apart = years.sum().to_numpy(), np.abs(AGES[:, None] - AGES)
    works, activity = (AGES >= 20) & (AGES < 65), np.interp(AGES, [15, 60, 90], [1.2, 1, 0.5])
    liking = 5 * np.exp(-apart / 4) + np.exp(-np.abs(apart - 30) / 5) + np.outer(works, works) + 0.3
    meetings = 8 * liking * np.outer(activity * nation, activity * nation) / nation.sum()
    tens = list(range(0, 90, 10))
    pairs = by_band(by_band(pd.DataFrame(meetings), tens).T, tens)
    contacts = pairs.div(np.add.reduceat(nation, tens), axis=0).round(3)

    # Commuting grows with the people at both ends, and falls with distance.
    where, sizes = REGIONS[["east", "north"]].to_numpy(), REGIONS["people"].to_numpy()
    distance = np.linalg.norm(where[:, None] - where, axis=2)
    gravity = 1e-7 * np.outer(sizes, sizes) * np.exp(-distance / 60)
    flows = pd.DataFrame(gravity, REGIONS.index, REGIONS.index)
    commuters = flows.rename_axis(index="home", columns="work").stack().round(-1).astype(int)

    fatality = pd.Series(2e-5 * 3.0 ** np.arange(9), contacts.index).round(6)
    weeks = pd.date_range("2031-01-06", periods=12, freq="7D", name="date")
    return {
        "people": people.rename_axis(columns="age").stack().to_frame("people"),
        "contacts": contacts.rename_axis("age"),
        "fatality": fatality.rename_axis("age").to_frame("fatality"),
        "cases": REGIONS[["cases"]],
        "commuters": commuters.to_frame("commuters").query("home != work and commuters > 0"),
        "deliveries": pd.DataFrame({"doses": 60_000 + 10_000 * np.arange(12)}, weeks),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for name, table in tables().items():
        table.to_csv(out / f"{name}.csv")


if __name__ == "__main__":
    main()
