"""The user's code, unpacked by a process that cannot see its files."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from coordinator.errors import InputError
from num_ics.cluster.parcels import pack

# Each answer is given twice: the second time after a further hop, as to a core that a site borrows.
WORKER = """
import sys
from num_ics.cluster.parcels import pack, unpack
while size := sys.stdin.buffer.readline():
    try:
        work = unpack(sys.stdin.buffer.read(int(size)))
        again = pack({"work": work}, warn=False)[0]
        print(repr([work(), unpack(again)()]), flush=True)
    except Exception as error:
        print(repr(repr(error)), flush=True)
"""


@pytest.fixture(scope="module")
def elsewhere():
    """Calls a function in one other process, which all these tests reuse as Ray would."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WORKER], **pipes) as worker:

        def call(work):
            [parcel] = pack({"the work": work})
            worker.stdin.write(b"%d\n%b" % (len(parcel), parcel))
            worker.stdin.flush()
            return eval(worker.stdout.readline())

        yield call


PROJECTS = {
    "cached functions": {
        "own.py": """
            import math
            from functools import cache, cached_property, lru_cache

            root = cache(math.isqrt)

            @lru_cache(maxsize=9)
            def fib(n):
                return n if n < 2 else fib(n - 1) + fib(n - 2)

            class Gauge:
                @cache
                def level(self):
                    return fib(9)

                @cached_property
                def offset(self):
                    return root(64)

            def work():
                return Gauge().level() + Gauge().offset
            """
    },
    "a chain of late imports": {
        "own.py": "def work():\n import second\n return second.value()",
        "second.py": "def value():\n from third import VALUE\n return VALUE",
        "third.py": "import second\nVALUE = 42",
    },
    "relative imports in a package": {
        "own/__init__.py": "from .model import work",
        "own/model.py": "import own\ndef work():\n from .deep import a\n return a.VALUE",
        "own/deep/__init__.py": "",
        "own/deep/a.py": "from ..b import *",
        "own/b.py": "VALUE = 42",
    },
    "packages without __init__.py": {
        "own.py": "def work():\n import loose.deep.a\n return loose.deep.a.VALUE",
        "loose/deep/a.py": "VALUE = 42",
    },
    "import_module": {
        "own.py": "import importlib\ndef work(): return importlib.import_module('second').VALUE",
        "second.py": "VALUE = 42",
    },
    "imports that are never reached": {
        "own.py": "def work(n=42):\n if not n: import broken, absent.too\n return n",
        "broken.py": "def",
    },
    "a value set after the import": {
        "own.py": "import second\nsecond.VALUE = 42\ndef work():\n import third\n return third.V",
        "second.py": "VALUE = 0",
        "third.py": "from second import VALUE as V",
    },
    "a global set on first use": {
        "own.py": "import second\ndef work():\n import second\n second.load()\n return second.V",
        "second.py": "V = None\ndef load():\n global V\n V = 42",
    },
    "a package's data on a shared disk": {
        "own.py": """
            from importlib.resources import files
            def work():
                import tables
                return int((files(tables) / "value.txt").read_text())
            """,
        "tables/__init__.py": "",
        "tables/value.txt": "42",
    },
    "classes and kernels": {
        "own.py": """
            import dataclasses, enum, logging, numba

            logger = logging.getLogger(__name__)
            Kind = enum.Enum("Kind", {"BIG": 21})

            @numba.njit
            def double(x):
                return 2 * x

            @dataclasses.dataclass(frozen=True)
            class Pump:
                kind: Kind = Kind.BIG

                def flow(self):
                    logger.debug("asked")
                    return double(self.kind.value)

            work = Pump().flow
            """
    },
    "one class by two ways": {
        "own.py": """
            from second import Pump
            pump = Pump()
            def work():
                import second
                return 42 * isinstance(pump, second.Pump)
            """,
        "second.py": "class Pump: pass",
    },
}


@pytest.mark.parametrize("case", PROJECTS)
def test_own_code_arrives_whole(project, elsewhere, caplog, case):
    project.write(PROJECTS[case])
    work = import_module("own").work
    assert elsewhere(work) == [42, 42]  # before the driver has made the late imports
    assert work() == 42
    assert elsewhere(work) == [42, 42]
    assert not caplog.records


@pytest.mark.parametrize("value", ["threading.Lock()", "typing.NewType('held', int)"])
@pytest.mark.parametrize("top", ["import second", "import sys"])
def test_a_module_that_cannot_be_copied_goes_as_source(project, elsewhere, caplog, value, top):
    late = "import second" if top == "import sys" else "pass"
    project.write(
        {
            "own.py": f"{top}\ndef work():\n {late}\n return second.held and second.VALUE",
            "second.py": f"import threading, typing\nfrom third import VALUE\nheld = {value}",
            "third.py": "VALUE = 42",
        }
    )
    import_module("second")
    assert elsewhere(import_module("own").work) == [42, 42]
    [warning] = caplog.messages
    assert "second, third afresh" in warning


def test_an_edit_reaches_a_worker_that_has_the_old_code(project, elsewhere):
    project.write({"own.py": "def work():\n import second\n return second.VALUE"})
    for value in (1, 2):
        project.write({"second.py": f"VALUE = {value}"})
        assert elsewhere(import_module("own").work) == [value, value]


def test_an_object_that_cannot_be_pickled_is_named(project, caplog):
    project.write({"own.py": "import threading\nclass Pump: pass"})
    own = import_module("own")
    pump = own.Pump()
    pump.lock = own.threading.Lock()
    with pytest.raises(InputError, match=r'site "a" cannot be sent to Ray: .*lock'):
        pack({'site "a"': pump})
    assert not caplog.records


def test_the_standard_library_behind_a_link_is_not_the_users(tmp_path):
    (tmp_path / "opt").symlink_to(Path(os.__file__).parent)
    script = f"""
import sysconfig
get_path = sysconfig.get_path  # which on Homebrew gives a link to where modules are imported from
sysconfig.get_path = lambda name, *a, **k: (
    {str(tmp_path / "opt")!r} if name == "stdlib" else get_path(name, *a, **k)
)
import fractions, pickle
from num_ics.cluster import parcels, sources
assert not sources.own_modules(), sources.own_modules()
assert len(parcels.pack(dict(a=fractions.Fraction(1, 3)))[0]) < 200
"""
    subprocess.run([sys.executable, "-c", script], check=True)
