import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import num_ics


class Leak(num_ics.Simulation):
    """Loses size / (1 + award) a step on average, so that every optimum can be found by hand."""

    def __init__(self, size, noise=0.0, hook=None):
        self.size, self.noise, self.stochastic, self._hook = size, noise, noise > 0, hook

    def start(self, key):
        return {"age": np.array(0), "size": np.array(float(self.size))}

    def step(self, state, award, key):
        loss = self._loss(state, award, key)
        step = num_ics.Step(state | {"age": state["age"] + 1}, loss, award)
        return (self._hook and self._hook("step", int(state["age"]), step)) or step

    def forecast(self, state, amounts, keys, horizon, discount):
        if self._hook:
            self._hook("forecast", int(state["age"]), None)
        weight = sum(discount**t for t in range(horizon))
        return weight * np.array([[self._loss(state, y, key) for key in keys] for y in amounts])

    def need(self, state):
        return float(state["size"])

    def observe(self, state, observed):
        return state | {"size": np.array(float(observed["size"]))}

    def _loss(self, state, award, key):
        luck = self.noise * np.random.default_rng(key).normal() if self.noise else 0
        return float(state["size"] * (1 + luck) / (1 + award.sum()))


@pytest.fixture(scope="session")
def leak():
    return Leak


@pytest.fixture(scope="session")
def leaks():
    """A scenario of sites a, b, c, …, each given as a size or as its keys."""

    def make(*sites, supply=4, noise=0.0, resource=None, **keys):
        entries = [site if isinstance(site, dict) else {"size": site} for site in sites]
        entries = [
            {"name": name, "uses": "pumps", "model": Leak(entry["size"], noise, entry.get("hook"))}
            | {key: value for key, value in entry.items() if key not in ("size", "hook")}
            for name, entry in zip("abcdefghijklmnop", entries, strict=False)
        ]
        resources = {"pumps": {"supply": supply, "whole": True} | (resource or {})}
        clock = {"steps": 6, "period": 2, "horizon": 1, "sampling": {"rollouts": 8}}
        return num_ics.Scenario(**clock | {"resources": resources, "sites": entries} | keys)

    return make


@pytest.fixture(scope="session")
def assert_same():
    def check(result, other):
        assert result.tables.keys() == other.tables.keys()
        for name, table in result.tables.items():
            pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, obj=name)

    return check


@pytest.fixture
def no_report(monkeypatch):
    """Spares the seconds that a report takes to draw, where a test reads only tables."""
    monkeypatch.setattr("num_ics.report.page.write_report", lambda result, path: None)


@pytest.fixture
def command(tmp_path):
    """Runs `num-ics` in a process of its own, in an empty folder."""

    def call(*arguments, status=0):
        line = [sys.executable, "-P", "-m", "num_ics", *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path, timeout=600)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return call


TOWNS = """
seed = 3
steps = 12
period = 2
horizon = 6

[sampling]
rollouts = 8

[resources.doses]
supply = 3
whole = true

[[sites]]
name = "east"
uses = "doses"

[sites.model]
kind = "epidemic"
population = { adult = 20, elderly = 20 }
infected = 4
transmission = 0.05

[[sites]]
name = "west"
uses = "doses"
solver = { kind = "oldest-first" }
model = { kind = "epidemic", contacts = "contacts.csv", infected = 2, death = { adult = 0.1 } }
"""


@pytest.fixture
def towns(tmp_path):
    """A small scenario file, with a data file beside it."""
    pairs = "".join(f"p{n},p{(n + k) % 30}\n" for n in range(30) for k in (1, 2, 7))
    (tmp_path / "contacts.csv").write_text(f"source,target\n{pairs}")
    (tmp_path / "towns.toml").write_text(TOWNS)
    return tmp_path / "towns.toml"


@pytest.fixture(scope="session")
def awards():
    """A result's awards, with a row for each period and a column for each site."""

    def of(result):
        return result.allocations.pivot_table("amount", "step", "site").to_numpy().tolist()

    return of


@pytest.fixture
def grass_fire(tmp_path):
    """A `fireline` scenario on a located map, with a wind that turns from west to south."""
    header = "ncols 60\nnrows 50\nxllcorner 600000\nyllcorner 5720000\ncellsize 30"
    np.savetxt(tmp_path / "fuel.asc", np.full((50, 60), 102), "%d", header=header, comments="")
    (tmp_path / "fuel.prj").write_text("EPSG:32611")
    winds = "".join(f"2024-07-01 {12 + n}:00,12,{180 if n else 270}\n" for n in range(4))
    (tmp_path / "weather.csv").write_text(f"date,WS,WD\n{winds}")
    model = {"kind": "fireline", "vegetation": tmp_path / "fuel.asc", "fuels": "scott-burgan"}
    model |= {"weather": tmp_path / "weather.csv", "moisture": "D2L2", "outbreak": [[35, 15]]}
    return num_ics.Scenario(
        **{"steps": 4, "period": 2, "horizon": 4, "sampling": {"rollouts": 8}},
        **{"step_length": "30 minutes", "start_date": "2024-07-01T12:00"},
        resources={"crews": {"supply": 2, "whole": True}},
        sites=[{"name": "grass", "uses": "crews", "model": model | {"line_rate": 400}}],
    )
