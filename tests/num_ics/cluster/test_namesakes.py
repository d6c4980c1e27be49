"""Folders and modules of the user's that are named like our packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import num_ics

ROOT = str(Path(num_ics.__file__).parents[1])
# However the tests are run, our packages are then found only if nothing on the path has the name.
EDITABLE = f"""
import sys
from importlib.machinery import PathFinder

class Editable:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name in ("num_ics", "sites", "coordinator"):
            others = [folder for folder in sys.path if folder != {ROOT!r}]
            return PathFinder.find_spec(name, others) or PathFinder.find_spec(name, [{ROOT!r}])

sys.meta_path.insert(0, Editable)
"""


@pytest.fixture
def python(tmp_path):
    """Runs Python in a working folder that has data in `sites/` and `coordinator/`."""
    (tmp_path / "hook").mkdir()
    (tmp_path / "hook" / "sitecustomize.py").write_text(EDITABLE)
    for name in ("sites", "coordinator"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "level.txt").write_text("5")
        (tmp_path / name / "convert.py").write_text("")

    def call(*arguments, editable=True):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "hook") if editable else ROOT}
        line = [sys.executable, *arguments]
        return subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True)

    return call


@pytest.mark.parametrize("editable", [True, False])
def test_a_folder_of_data_does_no_harm(python, tmp_path, editable):
    (tmp_path / "script.py").write_text("import sites, num_ics; num_ics.InputError, num_ics.Step")
    for line in (["script.py"], ["-m", "num_ics", "--help"]):
        done = python(*line, editable=editable)
        assert done.returncode == 0, done.stderr


def test_a_package_of_the_users_is_named(python, tmp_path):
    assert "sites hides the `sites` package" in python("-c", "import sites.convert, num_ics").stderr
    (tmp_path / "sites" / "__init__.py").write_text("")
    assert "__init__.py hides the `sites` package" in python("-c", "import num_ics").stderr


ON_RAY = """
from pathlib import Path
import numpy as np
import num_ics
from num_ics.cluster.connection import at_home, connected, quiet

class Gauge(num_ics.Simulation):
    stochastic = False
    def start(self, key):
        return {"level": np.array(float(Path("sites/level.txt").read_text()))}
    def step(self, state, award, key):
        return num_ics.Step(state, float(state["level"]), award)
    def need(self, state):
        return 1.0

scenario = num_ics.Scenario(
    steps=2, period=1, horizon=1, resources={"pumps": {"supply": 1}},
    sites=[{"name": "a", "uses": "pumps", "model": Gauge()}],
)

def check(**where):
    study = num_ics.study(scenario, runs=2, compare="equal", **where)
    assert study.tables["runs"]["loss"].tolist() == [10, 10]
    assert num_ics.run(scenario, **where).loss == 10

with connected(None):
    check()
with quiet() as home:
    from ray.cluster_utils import Cluster
    with at_home(home):
        cluster = Cluster(True, head_node_args={"num_cpus": 1, "include_dashboard": False})
    try:
        check(address=cluster.address)
    finally:
        cluster.shutdown()
"""


def test_a_folder_of_data_does_no_harm_on_workers(python, tmp_path):
    (tmp_path / "script.py").write_text(ON_RAY)
    done = python("script.py")
    assert done.returncode == 0, done.stderr
