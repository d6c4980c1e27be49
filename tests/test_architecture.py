import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import num_ics
from sites.hazards.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
LAYERS = ["coordinator", "sites", "num_ics"]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


@cache
def imports(module):
    """Wherever they stand: at the top, inside a function, or under `TYPE_CHECKING`."""
    tree = ast.parse(FILES[module].read_text())
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in named}
    return found


def packages(module):
    return {name.partition(".")[0] for name in imports(module)}


def test_imports_run_one_way():
    for module in FILES:
        above = LAYERS[LAYERS.index(module.partition(".")[0]) + 1 :]
        assert not packages(module) & set(above), module


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_kind_is_known_only_to_its_folder_and_the_registry(kind):
    home = f"sites.hazards.{kind}"
    for module in FILES.keys() - {"num_ics"}:  # which offers the environments by name
        assert module.startswith(home) or not any(m.startswith(home) for m in imports(module)), (
            module
        )


def test_there_is_no_import_cycle():
    graph = {module: imports(module) & FILES.keys() for module in FILES}
    assert set(TopologicalSorter(graph).static_order()) == FILES.keys()


def test_only_one_corner_imports_ray():
    assert {m.rpartition(".")[0] for m in FILES if "ray" in packages(m)} == {"num_ics.cluster"}


def test_every_public_name_exists_and_says_what_it_is():
    assert sorted(name for names in num_ics._NAMES.values() for name in names) == num_ics.__all__
    assert all(getattr(num_ics, name).__doc__ for name in num_ics.__all__)


def test_what_every_site_needs_loads_no_slow_library():
    script = """
import sys, sites.agent
assert not {"pandas", "scipy.linalg", "scipy.spatial", "scipy.special"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_plain_import_is_light_and_reaches_the_modules_and_the_version():
    script = """
import sys, num_ics
assert not {"numpy", "importlib.metadata"} & (set(sys.modules) - started)
assert num_ics.plots.prices and num_ics.mpc.Controller
assert {"plots", "mpc", "__version__"} <= set(dir(num_ics))
from importlib.metadata import version
assert num_ics.__version__ == version("num-ics")
"""
    line = [sys.executable, "-c", f"import sys; started = set(sys.modules){script}"]
    subprocess.run(line, check=True)
