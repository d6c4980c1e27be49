"""Who should be vaccinated first? After Bubar and others' study of COVID-19 vaccine.

python examples/bubar.py FOLDER [--quick]

It prints a year's deaths in the United States when doses for 0.1% of the people are given on each
of 200 days. With a low reproduction number it is better to begin with those aged 20 to 49, who
spread the infection most, and with a higher one to begin with those over 60.

FOLDER holds the authors' data (github.com/kbubar/vaccine_prioritization) as two CSV files:

- groups.csv, with the columns group, people, susceptibility and fatality, and the groups 0-9,
  10-19, and so on to 80+
- contacts.csv, the contact matrix, with the groups along its top and down its side
"""

import argparse
from pathlib import Path

import pandas as pd

import num_ics

SOLVERS = {
    "no vaccine": {"kind": "none"},
    "20-49 first": {"kind": "priority", "groups": ["20-29", "30-39", "40-49"]},
    "60+ first": {"kind": "priority", "groups": ["60-69", "70-79", "80+"]},
    "oldest first": {"kind": "oldest-first"},
    "mpc": {"kind": "mpc"},
}


def scenario(folder: Path, r0: float, solver: dict[str, object]) -> num_ics.Scenario:
    groups = pd.read_csv(folder / "groups.csv", index_col="group")
    model = {
        "kind": "seir",
        "population": groups["people"].to_dict(),
        "contacts": folder / "contacts.csv",
        "susceptibility": groups["susceptibility"].to_dict(),
        "fatality": groups["fatality"].to_dict(),
        "exposed": "0.25%",
        "infected": "0.25%",
        "r0": r0,
        "latent_days": 3,
        "infectious_days": 5,
        "efficacy": 0.9,
        "uptake": 0.7,
    }
    return num_ics.Scenario(
        steps=365,
        period=100,
        horizon=365,
        market={"bids": "schedule"},  # so that the optimiser knows when the doses will end
        resources={"doses": {"supply": {0: 0.001 * groups["people"].sum(), 200: 0}}},
        sites=[{"name": "United States", "uses": "doses", "model": model, "solver": solver}],
    )


def deaths(folder: Path, r0: float) -> dict[str, float]:
    return {
        name: num_ics.run(scenario(folder, r0, solver), backend="local", progress=False).loss
        for name, solver in SOLVERS.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?", help="the folder of the two files")
    parser.add_argument("--quick", action="store_true", help="only where the order changes")
    arguments = parser.parse_args()
    if arguments.folder is None:
        parser.print_help()
        return
    for name in "groups.csv", "contacts.csv":
        if not (arguments.folder / name).is_file():
            parser.error(f"there is no {name} in {arguments.folder}. See --help for its columns.")
    r0s = [1.2, 1.25] if arguments.quick else [1.15, 1.2, 1.25, 1.3, 1.5]
    table = pd.DataFrame([deaths(arguments.folder, r0) for r0 in r0s], pd.Index(r0s, name="r0"))
    table["better order"] = table[["20-49 first", "60+ first"]].idxmin(axis="columns")
    print(table.to_string(float_format="{:,.0f}".format))


if __name__ == "__main__":
    main()
