"""What the market loses beside the `equal` and `need` rules, in paired runs of three cases.

It also counts how often a settlement decides the award, where otherwise prices do.
"""

import sys

from support import print_allocators

import num_ics

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 100

towns = num_ics.load("five-towns").changed({"sites.*.solver": {"kind": "oldest-first"}})
cases = zip(towns.sites, (8, 0, 1, 12, 0), strict=True)
uneven = {f"sites.{site.name}.model.infected": count for site, count in cases} | {"horizon": 30}

for title, scenario, target in [
    ("four fires", num_ics.load("four-fires"), "0.40 of each"),
    ("five towns, uneven outbreaks", towns.changed(uneven), "0.75 of equal, 1.00 of need"),
    ("five towns, as in the paper", towns, "no worse than equal beyond the interval"),
]:
    study = num_ics.study(scenario, runs=RUNS)
    print(f"{title}, {RUNS} runs (target: {target})")
    print_allocators(study)

print("Markets that a settlement decided, with seeds 0 to 2")
for example in ("four-fires", "two-fires", "five-towns"):
    runs = (num_ics.run(example, seed=seed, backend="local", progress=False) for seed in range(3))
    settled = [each for run in runs for each in run.markets["settled"]]
    print(f"  {example}: {sum(settled)} of {len(settled)}")
