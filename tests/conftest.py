import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's files, which the project may not redistribute."""
    folder = os.environ.get("NUM_ICS_REFERENCE_DATA")
    if not folder:
        pytest.skip("NUM_ICS_REFERENCE_DATA does not name the folder of third-party data")
    return Path(folder)
