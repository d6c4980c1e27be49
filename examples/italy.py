"""What would a market in vaccine avert among Italy's 21 regions, over sharing by population?

python examples/italy.py FOLDER

This is an illustration of the method, and not a finding about 2021. It runs 180 days from
4 January 2021, with weekly markets, at half, the real and twice the deliveries.

FOLDER holds these files as they are published:

- platea.csv and consegne-vaccini-latest.csv: people by region and age, and deliveries
  (github.com/italia/covid19-opendata-vaccini)
- dpc-covid19-ita-regioni-20210104.csv: cases (github.com/pcm-dpc/COVID-19)
- contact_matrix_18.csv and age_distribution_18.csv: Italy's contacts and people in five-year bands
  (Mistry and others, github.com/mobs-lab/mixing-patterns)
"""

import argparse
from pathlib import Path

import pandas as pd

import num_ics

ASSUMPTIONS = """\
This is an illustration, not a finding about 2021. Nothing is fitted to what happened. It assumes:
- a reproduction number of 1.3 everywhere and throughout, with no lockdown, season or variant;
- 3 latent and 5 infectious days, and a fatality of 0.4% at 50-59 that triples every 10 years;
- that one infection in three was found, and that cases are spread over ages as people are;
- that a person stayed on the list of positives for 25 days, which gives the infections of a day;
- that those who had recovered are immune for good, and that nobody was yet vaccinated;
- that two doses of any make are one course, which 85% accept and which protects 90% after 21 days;
- that a region can give a course to 0.5% of its people a day, and knows the deliveries in advance;
- that 2% of contacts are made in other regions, in proportion to their people;
- that under both ways of sharing, each region gives its doses to the ages that save most lives;
- that only deaths within the 180 days count."""
FOUND, POSITIVE_DAYS, AWAY = 1 / 3, 25, 0.02
PEOPLE, DELIVERIES = "platea.csv", "consegne-vaccini-latest.csv"
CASES = "dpc-covid19-ita-regioni-20210104.csv"
CONTACTS, AGES = "contact_matrix_18.csv", "age_distribution_18.csv"


def scenario(folder: Path, supply: float, days: int = 180) -> num_ics.Scenario:
    """Italy with so many times the real deliveries."""
    people, cases, deliveries = folder / PEOPLE, folder / CASES, folder / DELIVERIES
    courses = {"file": deliveries, "column": "numero_dosi", "times": supply / 2}
    courses |= {"before": "stock", "negative": "subtract"}

    sizes = pd.read_csv(people).groupby("reg")["totale_popolazione"].sum()
    mixing = {a: (AWAY * sizes.drop(a) / sizes.drop(a).sum()).to_dict() for a in sizes.index}
    daily = 1 / FOUND / POSITIVE_DAYS
    fatality = {f"{age}-{age + 9}": 0.004 * 3 ** (age / 10 - 5) for age in range(0, 80, 10)}
    fatality["80+"] = 0.004 * 3**3
    model = {
        "kind": "seir",
        "population": people,
        "contacts": {"file": folder / CONTACTS, "bands": 5, "people": folder / AGES},
        "fatality": fatality,
        "exposed": {"file": cases, "column": "totale_positivi", "times": 3 * daily},
        "infected": {"file": cases, "column": "totale_positivi", "times": 5 * daily},
        "immune": {"file": cases, "column": "dimessi_guariti", "times": 1 / FOUND},
        "r0": 1.3,
        "latent_days": 3,
        "infectious_days": 5,
        "efficacy": 0.9,
        "uptake": 0.85,
        "protection_days": 21,
        "daily_limit": "0.5%",
    }
    return num_ics.Scenario(
        start_date="2021-01-04",
        step_length="1 day",
        steps=days,
        period="1 week",
        horizon=days,
        resources={"courses": {"deliveries": courses}},
        sites=[{"each": {"file": people, "by": "reg"}, "uses": "courses", "model": model}],
        mixing=mixing,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?", help="the folder of the published files")
    parser.add_argument("--quick", action="store_true", help="run five weeks, as a check")
    arguments = parser.parse_args()
    if arguments.folder is None:
        parser.print_help()
        return
    for name in PEOPLE, DELIVERIES, CASES, CONTACTS, AGES:
        if not (arguments.folder / name).is_file():
            parser.error(f"there is no {name} in {arguments.folder}. See --help for its source.")
    print(ASSUMPTIONS, end="\n\n")
    deaths = {}
    for label, supply in {"half": 0.5, "real": 1, "twice": 2}.items():
        italy = scenario(arguments.folder, supply, 35 if arguments.quick else 180)
        deaths[label] = {
            allocator: num_ics.run(italy, allocator=allocator, backend="local").loss
            for allocator in ("population", "market")
        }
    table = pd.DataFrame(deaths).T.rename_axis("deliveries")
    table["averted"] = table["population"] - table["market"]
    table["averted %"] = 100 * table["averted"] / table["population"]
    print("Deaths, by the way of sharing:")
    print(table.round(1).to_string())


if __name__ == "__main__":
    main()
