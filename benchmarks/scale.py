"""Time and memory of epidemic sites on an embedded Ray, as sites and periods grow."""

import tempfile
import threading
import time
from contextlib import contextmanager, suppress

import psutil

import num_ics

TOWN = {"kind": "epidemic", "population": {"teen": 20, "adult": 50, "elderly": 30}, "infected": 5}


def towns(count, periods, period=5, **model):
    sites = [{"name": f"town-{n}", "uses": "doses", "model": TOWN | model} for n in range(count)]
    resources = {"doses": {"supply": count, "whole": True}}
    return num_ics.Scenario(
        steps=periods * period, period=period, horizon=10, resources=resources, sites=sites
    )


def memory():
    """Of this process and all of Ray's, in GB, with shared pages counted once."""
    total = 0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 1e9


@contextmanager
def watching():
    readings, done = [], threading.Event()

    def watch():
        while not done.wait(1):
            readings.append(memory())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield readings
    finally:
        done.set()
        watcher.join()


def sites():
    seconds = {}
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as out, watching() as readings:
            began = time.perf_counter()
            num_ics.run(towns(count, 3), out)
            seconds[count] = time.perf_counter() - began
        print(
            f"{count} sites, 3 periods: {seconds[count]:.1f} s, {max(readings):.2f} GB (target 4)"
        )
    print(f"  {seconds[1000] / seconds[100]:.1f} times as long (target 12)")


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
    num_ics.run(towns(1, 1), backend="local")  # compiles the kernels
    sites()
    periods()
