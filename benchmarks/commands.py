"""Whole commands, cold and warm, with the share of their time that is spent in simulation.

    python benchmarks/commands.py [NAME ...] [--against FOLDER]

A cold command has no compiled code yet. `--against` times a checkout of another commit as well, and
says whether it prints the same result. The town then takes ten minutes each time, so it is left out
of that comparison unless it is named. "ray" is the demo as `make demo` runs it.
"""

import argparse
import json
import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIOS = {
    "town.toml": """
steps = 20
period = 5
horizon = 20
resources.doses = { supply = 500, whole = true }

[[sites]]
name = "town"
uses = "doses"

[sites.model]
kind = "epidemic"
population = { teen = 15000, adult = 65000, elderly = 20000 }
school_size = 30
infected = 1000
""",
    "map.toml": """
steps = 60
period = 10
horizon = 40
resources.crews = { supply = 12, whole = true }

[[sites]]
name = "range"
uses = "crews"
model = { kind = "wildfire", size = [1000, 1000], wind_speed = 6, wind_from = 90 }
""",
}
COMMANDS = {
    "demo": "run demo --backend local",
    "study": "study four-fires --runs 5 --supply 8,12 --backend local",
    "map": "plan map.toml",
    "country": "run country --backend local",
    "town": "plan town.toml",
    "ray": "run demo",
}


def inside(arguments):
    """Run the command in this process, and leave the CPU time of two of its parts in a file."""
    from numba.core import event

    import num_ics  # noqa: F401
    from sites.agent import SiteAgent
    from sites.bidding.lookahead import LookAhead

    spent, open_parts = {"simulation": 0.0, "compiling": 0.0}, []

    def enter():
        open_parts.append([time.process_time(), 0.0])

    def leave(part):
        began, within = open_parts.pop()
        seconds = time.process_time() - began
        spent[part] += seconds - within
        if open_parts:
            open_parts[-1][1] += seconds

    class Compiling(event.Listener):  # which includes loading compiled code from the disk
        def on_start(self, _):
            enter()

        def on_end(self, _):
            leave("compiling")

    def timed(method):
        def call(*given, **named):
            enter()
            try:
                return method(*given, **named)
            finally:
                leave("simulation")

        return call

    event.register("numba:compiler_lock", Compiling())
    LookAhead._blocks = timed(LookAhead._blocks)
    for name in ("act", "prepare", "exchange", "orders", "_optimised"):
        setattr(SiteAgent, name, timed(getattr(SiteAgent, name)))
    sys.argv = ["num-ics", *arguments]
    try:
        runpy.run_module("num_ics", run_name="__main__")
    finally:
        Path("parts.json").write_text(json.dumps(spent))


def measure(name, checkout, folder):
    """Seconds by the clock and of CPU, those of the parts, and the result's tables."""
    program = ["-m", "num_ics"] if name == "ray" else [str(Path(__file__).resolve()), "--inside"]
    command = [sys.executable, *program, *COMMANDS[name].split(), "--out", "out", "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/cache"}
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    clock, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(done.stderr)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    parts = {} if name == "ray" else json.loads((folder / "parts.json").read_text())
    table = "runs.csv" if name == "study" else "allocations.csv"
    tables = [
        path.read_text()
        for path in (folder / "out" / table, folder / "out" / "losses.csv")
        if path.exists()
    ]
    return clock, cpu, parts, tables


def cold_and_warm(name, checkout, label):
    """Print both, and give the seconds of each with the tables. Ray's CPU time is not known."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for file, text in SCENARIOS.items():
            Path(folder, file).write_text(text)
        for state in ("cold", "warm"):
            clock, cpu, parts, tables = measure(name, checkout, Path(folder))
            line = f"  {label}, {state}: {clock:.1f} s by the clock"
            if parts:
                rest = cpu - sum(parts.values())
                line += f", {cpu:.1f} s of CPU: {parts['simulation'] / cpu:.0%} simulation, "
                line += f"{parts['compiling']:.1f} s compiling or loading, {rest:.1f} s else"
            print(line, flush=True)
            seconds.append(cpu if parts else clock)
    return seconds, tables


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(COMMANDS))
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    for name in given.names or COMMANDS:
        print(f"num-ics {COMMANDS[name]}")
        now, tables = cold_and_warm(name, Path(__file__).resolve().parents[1], "this checkout")
        if given.against and (name != "town" or given.names):
            before, earlier = cold_and_warm(name, given.against.resolve(), "the other")
            cold, warm = (old / new for old, new in zip(before, now, strict=True))
            verdict = "the same" if tables == earlier else "other"
            print(f"  {cold:.2f} times as fast cold and {warm:.2f} warm, with {verdict} results")


if __name__ == "__main__":
    inside(sys.argv[2:]) if sys.argv[1:2] == ["--inside"] else main()
