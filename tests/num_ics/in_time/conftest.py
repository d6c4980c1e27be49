import runpy
from functools import partial
from pathlib import Path

import pytest

import num_ics

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="session")
def script():
    """The names of a benchmark or an example, by its path in the repository."""
    return lambda path: runpy.run_path(str(ROOT / path))


@pytest.fixture(scope="session")
def run():
    return partial(num_ics.run, backend="local", progress=False)


@pytest.fixture(scope="session")
def wards():
    """Sites a, b, c, … that want beds, each given as its demand or as its keys."""

    def make(*sites, beds, **keys):
        entries = [site if isinstance(site, dict) else {"demand": site} for site in sites]
        steps = max(len(entry["demand"]) for entry in entries)
        entries = [
            {"name": name, "uses": "beds"}
            | {"model": {"kind": "demand", "demand": entry["demand"], "beyond": "zero"}}
            | {key: value for key, value in entry.items() if key != "demand"}
            for name, entry in zip("abcdefgh", entries, strict=False)
        ]
        clock = {"steps": steps, "period": 1, "horizon": steps}
        return num_ics.Scenario(**clock | {"resources": {"beds": beds}, "sites": entries} | keys)

    return make


@pytest.fixture(scope="session")
def by_step():
    """A column of a table, with a row for each site and a column for each step."""
    return lambda table, column: table.pivot_table(column, "site", "step").to_numpy().tolist()
