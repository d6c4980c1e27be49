"""Time and memory of epidemic sites on an embedded Ray, as sites and periods grow.

Usage: scale.py [--sites 1000 10000] [--people 20] [--rollouts 8] [--skip-periods]

The towns are small, so that the cost of having many is not hidden by that of simulating them.
"""

import argparse
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from itertools import pairwise

import psutil

import num_ics


def towns(count, periods, period=5, people=100, rollouts=None, **model):
    ages = {"teen": people // 5, "adult": people // 2, "elderly": 3 * people // 10}
    model = {"kind": "epidemic", "population": ages, "infected": max(people // 20, 1)} | model
    return num_ics.Scenario(
        steps=periods * period,
        period=period,
        horizon=10,
        resources={"doses": {"supply": count, "whole": True}},
        sites=[{"name": f"town-{n}", "uses": "doses", "model": model} for n in range(count)],
        sampling={"rollouts": rollouts} if rollouts else {},
    )


def memory():
    """Of this process and all of Ray's, in GB, with shared pages counted once."""
    total = 0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 1e9


def cpu_seconds():
    """By process, for this one and all of Ray's."""
    seconds = {}
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.Error):
            seconds[process.pid] = sum(process.cpu_times()[:2])
    return seconds


@contextmanager
def watching():
    """Readings of memory, and the CPU time that each process was last seen to have used."""
    readings, used, done, before = [], {}, threading.Event(), cpu_seconds()

    def watch():
        while not done.wait(2):
            readings.append(memory())
            used.update({pid: now - before.get(pid, 0) for pid, now in cpu_seconds().items()})

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield readings, used
    finally:
        done.set()
        watcher.join()


def sites(counts, **town):
    costs = []
    for count in counts:
        with tempfile.TemporaryDirectory() as out, watching() as (readings, used):
            began = time.perf_counter()
            num_ics.run(towns(count, 3, **town), out, progress=False)
            seconds = time.perf_counter() - began
        costs.append((seconds, cpu := sum(used.values())))
        print(
            f"{count:,} sites, 3 periods: {seconds:.1f} s, {cpu:.1f} s of CPU, "
            f"{max(readings):.2f} GB (target 4)",
            flush=True,
        )
    for (seconds, cpu), (longer, more) in pairwise(costs):
        print(f"  {longer / seconds:.1f} times as long, {more / cpu:.1f} times the CPU (target 12)")


def periods():
    # An illness that lasts, so that every site looks ahead in every period.
    lasting = {
        "recovery_time": 1000,
        "transmission": 0.001,
        "death": {"adult": 1e-4, "elderly": 1e-3},
    }
    with num_ics.Stepper(towns(4, 500, period=1, **lasting), backend="ray") as stepper:
        readings = {}
        while not stepper.finished:
            stepper.advance()
            if stepper.step in (100, 300, 500):
                readings[stepper.step] = 1e3 * memory()
        tables = stepper.result().tables.values()
    kept = sum(table.memory_usage(deep=True).sum() for table in tables) / 1e6
    print("Memory after " + ", ".join(f"{n} periods {mb:.0f} MB" for n, mb in readings.items()))
    print(
        f"  {readings[500] - readings[100]:+.0f} MB from 100 to 500; the tables hold {kept:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--sites", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--people", type=int, default=20)
    parser.add_argument("--rollouts", type=int, default=8)
    parser.add_argument("--skip-periods", action="store_true")
    asked = parser.parse_args()
    num_ics.run(towns(1, 1), backend="local")  # compiles the kernels
    sites(asked.sites, people=asked.people, rollouts=asked.rollouts)
    if not asked.skip_periods:
        periods()
