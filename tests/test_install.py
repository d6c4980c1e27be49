"""How the checkout is installed for editing."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_folder_of_data_does_not_hide_an_editable_install(tmp_path):
    checkout, installed, work = (tmp_path / name for name in ("checkout", "installed", "work"))
    for package in ("num_ics", "sites", "coordinator"):
        (work / package).mkdir(parents=True)
        (checkout / package).mkdir(parents=True)
        shutil.copy(ROOT / package / "__init__.py", checkout / package)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    python("-c", "from setuptools import build_meta; build_meta.build_editable('..')", cwd=checkout)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed)

    (work / "script.py").write_text(
        f"import site; site.addsitedir({str(installed)!r}); import num_ics; print(num_ics.__file__)"
    )
    found = python("-E", "-S", "script.py", cwd=work)  # without the install that runs the tests
    assert Path(found) == checkout / "num_ics" / "__init__.py"
