import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Each worker of `make test` has one core, for which the threads of BLAS and torch would fight.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Imports and compiling make millions of objects. Searching them often takes a tenth of the time.
gc.set_threshold(50_000)

# Files are handed to the workers in this order, and the rest after them. So one worker starts Ray's
# processes while the other compiles each model once, and what is left at the end is short.
LONG_FIRST = [
    "num_ics/cluster/test_cluster.py",
    "sites/hazards/epidemic/",
    "sites/hazards/",
    "test_manual.py",
    "first_release/",
    "num_ics/cluster/",
    "num_ics/",
]


def pytest_collection_modifyitems(items):
    places = [str(Path(__file__).parent / place) for place in LONG_FIRST]

    def turn(item):
        matches = (n for n, place in enumerate(places) if str(item.path).startswith(place))
        return next(matches, len(places))

    items.sort(key=turn)
    gc.freeze()  # what has been imported by now stays


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's files, which the project may not redistribute."""
    folder = os.environ.get("NUM_ICS_REFERENCE_DATA")
    if not folder:
        pytest.skip("NUM_ICS_REFERENCE_DATA does not name the folder of third-party data")
    return Path(folder)


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Writes text or bytes to a file, and gives its path."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="data.csv"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
