import errno
import os
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from sites import compiled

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


@pytest.fixture(params=[True, False], ids=["known internals", "another numba"])
def known_internals(request, monkeypatch):
    if request.param and not compiled._KNOWN_INTERNALS:
        pytest.skip("this release of numba compiles in its own way")
    monkeypatch.setattr(compiled, "_KNOWN_INTERNALS", request.param)
    return request.param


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


def test_a_sound_disk_keeps_the_code(load, caplog, known_internals):
    assert load(2)(3) == 7
    again = load()
    assert again(3) == 7
    assert again.stats.cache_hits
    assert not caplog.records


def test_kept_code_runs_in_a_process_that_has_compiled_nothing(load, tmp_path):
    (tmp_path / "again.py").write_text(
        "import numpy as np\nfrom sites.compiled import kernel\n"
        "@kernel\ndef ones(n, word): return np.ones(n).sum() + (hash(word) == 0)\n"
        "print(ones(3, 'a'), len(ones.stats.cache_hits))"
    )
    line = [sys.executable, tmp_path / "again.py"]
    printed = [subprocess.check_output(line, text=True).strip() for _ in range(2)]
    assert printed == ["3.0 0", "3.0 1"]


def test_an_edit_to_a_callee_in_another_file_is_noticed(load, tmp_path):
    caller = tmp_path / "caller.py"
    caller.write_text(
        "from sites.compiled import kernel\n@kernel\ndef twice(x): return 2 * shift(x)"
    )
    for factor in (2, 10):
        twice = runpy.run_path(str(caller), {"shift": load(factor)}, "__main__")["twice"]
        assert twice(3) == 2 * (3 * factor + 1)


CALLS = """
import numpy as np
from sites.compiled import in_place_kernel, inlined, kernel

@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)

@in_place_kernel
def put(values, place, value=1.0):
    if place >= len(values):
        raise IndexError("no such place")
    values[place] += value

@kernel
def apply(function, x):
    return function(x)

@inlined
def put_half(values, place):
    put(values, place, 0.5)

@kernel
def filled(n, place):
    values = np.zeros(n)
    put(values, 0)
    put(values, np.uint32(1), value=apply(factorial, 4))
    put_half(values, place)
    return values
"""


def test_kernels_call_each_other_as_python_functions_do(load, tmp_path, known_internals):
    (tmp_path / "calls.py").write_text(CALLS)
    kernels = runpy.run_path(str(tmp_path / "calls.py"), run_name="__main__")
    assert kernels["filled"](3, 2).tolist() == [1, 24, 0.5]
    # Only numba's own way compiles a callee as a function that Python could call.
    assert bool(kernels["put"].signatures) != known_internals
    assert kernels["factorial"](5) == 120
    with pytest.raises(IndexError, match="no such place"):
        kernels["filled"](3, 3)
