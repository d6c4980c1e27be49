"""Early stopping against full sampling, in studies of the bundled examples on the same disasters.

    python benchmarks/effort.py [EXAMPLE[:schedule] ...] [--runs N]

Each study compares the three usual allocators, and its cost is CPU time. The plain way to save, a
quarter of the rollouts everywhere, is measured too. So are the two rules alone, whose steps on the
ground no way of sampling can save.
"""

import argparse
import time

import num_ics
from sites.intervals import Estimate

EXAMPLES = ("four-fires", "two-fires", "five-towns", "forest", "two-fires:schedule")
EXAMPLES += ("random-fires", "fire-season")
METHODS = {
    "full": {"sampling.stop": "never"},
    "early": {"sampling.stop": "early"},
    "a quarter": {"sampling.stop": "never", "sampling.rollouts": 16},
}


def studied(scenario, runs, **options):
    began = time.process_time()
    study = num_ics.study(scenario, runs=runs, backend="local", progress=False, **options)
    return time.process_time() - began, study


def compare(case, runs):
    name, _, bids = case.partition(":")
    scenario = num_ics.load(name).changed({"market.bids": bids or "constant"})
    studied(scenario.changed(METHODS["early"]), 1)  # or the first method would pay for the imports
    print(f"{case}, {runs} runs")
    for method, changes in METHODS.items():
        seconds, study = studied(scenario.changed(changes), runs)
        losses = study.runs.query("allocator == 'market'")["loss"].to_numpy()
        if method == "full":
            cost, full = seconds, losses
            row = study.summary.query("allocator == 'market'").iloc[0]
            low, high = row["loss_low"], row["loss_high"]
            print(f"  full: {seconds:.1f} s, loss {full.mean():.5g} ({low:.5g} to {high:.5g})")
            continue
        more, least, most = Estimate.of(losses - full)
        place = "within" if low <= losses.mean() <= high else "outside"
        print(
            f"  {method}: {seconds / cost:.2f} of the cost, loss {losses.mean():.5g}, {place} the "
            f"interval; paired difference {more:.3g} ({least:.3g} to {most:.3g})",
            flush=True,
        )
    seconds, _ = studied(scenario, runs, compare=["equal", "need"])
    print(f"  the two rules alone: {seconds / cost:.2f} of the cost")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=EXAMPLES)
    parser.add_argument("--runs", type=int, default=10)
    given = parser.parse_args()
    for example in given.examples:
        compare(example, given.runs)
