"""Schedule bids beside constant ones on the bundled examples, in paired runs: loss and CPU time."""

import sys
import time

import num_ics
from sites.intervals import Estimate

RUNS = {"four-fires": 30, "two-fires": 30, "five-towns": 30}


def losses(example, bids, runs):
    scenario = num_ics.load(example).changed({"market.bids": bids})
    options = {"compare": "market", "backend": "local", "progress": False}
    num_ics.plan(scenario, progress=False)  # so that compiling is not timed
    began = time.process_time()
    study = num_ics.study(scenario, runs=runs, **options)
    return study.runs["loss"].to_numpy(), time.process_time() - began


if __name__ == "__main__":
    for example in sys.argv[1:2] or RUNS:
        runs = int(sys.argv[2]) if sys.argv[2:] else RUNS[example]
        (constant, quick), (schedule, slow) = (
            losses(example, b, runs) for b in ("constant", "schedule")
        )
        mean, low, high = Estimate.of(schedule - constant)
        print(
            f"{example}, {runs} runs: constant {constant.mean():.4g}, "
            f"schedule {schedule.mean():.4g}, difference {mean:.3g} ({low:.3g} to {high:.3g}); "
            f"{slow / quick:.1f} times the cost ({slow / runs:.1f} s a run)",
            flush=True,
        )
