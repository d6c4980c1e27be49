import errno
import os
import runpy

import numba
import pytest
from numba.core import caching

KERNELS = """
from sites.compiled import kernel

@kernel
def scale(x):
    return {factor} * x

@kernel
def shift(x):
    return scale(x) + 1
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr("sites.compiled._warned", False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    file = tmp_path / "kernels.py"

    def load(factor=None):
        if factor:
            file.write_text(KERNELS.format(factor=factor))
        return runpy.run_path(str(file), run_name="__main__")["shift"]

    return load


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize(
    ("owner", "method", "code"),
    [
        (caching.IndexDataCacheFile, "_save_data", errno.ENOSPC),
        (caching.IndexDataCacheFile, "_save_index", errno.EDQUOT),
        (caching.IndexDataCacheFile, "_load_index", errno.EACCES),
        (caching._CacheLocator, "ensure_cache_path", errno.EROFS),
    ],
)
def test_a_fault_of_the_disk_costs_one_warning(
    load, tmp_path, monkeypatch, caplog, owner, method, code
):
    monkeypatch.setattr(owner, method, failing(code))
    assert load(2)(3) == 7
    [warning] = caplog.messages
    assert str(tmp_path / "cache") in warning


def test_a_failed_save_does_not_bring_back_older_code(load, monkeypatch):
    assert load(2)(3) == 7
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", failing(errno.ENOSPC))
        assert load(10)(3) == 31
    assert load()(3) == 31


def test_a_sound_disk_keeps_the_code(load, caplog):
    assert load(2)(3) == 7
    again = load()
    assert again(3) == 7
    assert again.stats.cache_hits
    assert not caplog.records
