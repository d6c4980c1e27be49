"""Run many towns in three regions on Ray. If it is cut short, run it again to go on."""

import argparse

import num_ics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--address", help="HOST:PORT of a cluster; without it, Ray is started here")
parser.add_argument("--out", help="results/cluster, or with --quick results/cluster-quick")
parser.add_argument("--quick", action="store_true", help="2 towns in one region, for 10 steps")
options = parser.parse_args()
out = options.out or ("results/cluster-quick" if options.quick else "results/cluster")

count, steps, regions = 60, 20, ["north", "centre", "south"]
if options.quick:
    count, steps, regions = 2, 10, ["north"]
population = {"teen": 20, "adult": 50, "elderly": 30}
scenario = num_ics.Scenario(
    steps=steps,
    period=5,
    horizon=20,
    resources={"doses": {"supply": count, "whole": True}},
    regions=[{"name": name, "supply": 1, "cap": count // 2} for name in regions],
    sites=[
        {
            "name": f"town-{n}",
            "uses": "doses",
            "region": regions[n % len(regions)],
            "model": {"kind": "epidemic", "population": population, "infected": 1 + n % 7},
        }
        for n in range(count)
    ],
    faults={"deadline": 600, "on_failure": "stale"},
)

run = num_ics.run(scenario, out, address=options.address, resume=True)
print(run.regions.pivot(index="step", columns="region", values="price"))
