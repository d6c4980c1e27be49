"""Run many towns in three regions on Ray. If it is cut short, the same line goes on with it."""

import argparse

import num_ics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--address", help="HOST:PORT of a cluster; without it, an embedded Ray")
parser.add_argument("--out", default="results/cluster")
parser.add_argument("--quick", action="store_true", help="3 towns in place of 60")
options = parser.parse_args()

count, regions = 3 if options.quick else 60, ["north", "centre", "south"]
population = {"teen": 20, "adult": 50, "elderly": 30}
scenario = num_ics.Scenario(
    steps=20,
    period=5,
    horizon=20,
    resources={"doses": {"supply": count, "whole": True}},
    regions=[{"name": name, "supply": 1, "cap": count // 2} for name in regions],
    sites=[
        {
            "name": f"town-{n}",
            "uses": "doses",
            "region": regions[n % 3],
            "model": {"kind": "epidemic", "population": population, "infected": 1 + n % 7},
        }
        for n in range(count)
    ],
    faults={"deadline": 600, "on_failure": "stale"},
)

run = num_ics.run(scenario, options.out, address=options.address, resume=True)
print(run.regions.pivot(index="step", columns="region", values="price"))
