"""`num-ics allocate` from a CSV file against `baselines/allocate.py`, each as a whole command.

Usage: allocate.py [SITES ...]

Time is CPU time, the least of a few runs, and memory is the peak resident set. Every site has 11
amounts. The other kinds of table are timed at 10,000 sites only.
"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

BASELINE = Path(__file__).parent / "baselines" / "allocate.py"
AMOUNTS, NOISE = 11, 2.0
KINDS = {
    "whole units": {"flags": ["--whole"]},
    "ragged amounts": {"ragged": True},
    "three runs of each amount": {"repeats": 3},
    "1% thresholds, whole units": {"thresholds": 0.01, "flags": ["--whole"]},
    "all thresholds, whole units": {"thresholds": 1, "flags": ["--whole"]},
    "all thresholds, ragged": {"thresholds": 1, "ragged": True},
    "no stderr, so all noise counts": {"stated": False},
}


def samples(sites, ragged=False, repeats=1, thresholds=0, stated=True):
    random = np.random.default_rng(0)
    crews = np.tile(np.arange(AMOUNTS), (sites, 1))
    if ragged:
        crews = (crews + random.uniform(-0.4, 0.4, crews.shape) * (crews > 0)).round(4)
    power = np.where(random.random((sites, 1)) < thresholds, 6, 1)
    size, reach = random.uniform(50, 150, (sites, 1)), random.uniform(2, 8, (sites, 1))
    truth = (size * (1 - np.exp(-((crews / reach) ** power)))).repeat(repeats)
    columns = {
        "site": np.repeat([f"site {n}" for n in range(sites)], AMOUNTS * repeats),
        "crews": crews.repeat(repeats),
        "utility": random.normal(truth, NOISE).round(4),
    }
    return pd.DataFrame(columns | ({"stderr": NOISE} if stated and repeats == 1 else {}))


def run(*arguments):
    """Seconds, gigabytes, and what the command printed."""
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE)
    with child.stdout as stream:
        printed = stream.read().decode()
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, " ".join(printed.split())


def compare(label, sites, folder, *, out=False, flags=(), **kind):
    file, supply = folder / "samples.csv", 3 * sites + 1
    samples(sites, **kind).to_csv(file, index=False)
    plain = [BASELINE, file, supply, *[folder / "awards.csv"] * out]
    ours = ["-m", "num_ics", "allocate", file, "--supply", supply, *flags]
    timed = ours + ["--out", folder / "result", "--overwrite"] * out
    pairs = [(run(*plain), run(*timed)) for _ in range(1 if sites > 10_000 else 2 if kind else 3)]
    (theirs, _, answer), (seconds, memory, summary) = map(min, zip(*pairs, strict=True))

    # The summary leaves out the utility, so one more run gives it. That run is not timed.
    in_full = subprocess.check_output([sys.executable, *map(str, ours), "--json"], text=True)
    utility, gap = map(float, re.search(r'"utility": (\S+), "gap": (\S+),', in_full).groups())
    settled = "whole packages" in summary
    # With no settlement, the two solve the same problem.
    assert settled or abs(utility - float(answer.split()[-1])) < 1
    print(
        f"{sites:>7,} sites, {label}: {seconds:.2f} s against {theirs:.2f} s, "
        f"{seconds / theirs:.2f} times; {memory:.2f} GB; gap {gap:.3g}{', settled' * settled}",
        flush=True,
    )


if __name__ == "__main__":
    for package in ("num_ics", "sites", "coordinator"):  # as pip did for the baseline's libraries
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    print("Targets: 500 sites under 2 s; more at most 3 times the baseline, and under 2 GB.")
    with tempfile.TemporaryDirectory() as name:
        for count in map(int, sys.argv[1:] or (500, 10_000, 100_000)):
            compare("printed", count, Path(name))
            compare("with --out", count, Path(name), out=True)
            for title, options in KINDS.items() if count == 10_000 else ():
                compare(title, count, Path(name), **options)
