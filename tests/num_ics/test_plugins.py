"""The package that docs/own-site.md shows, installed by pip and used from a scenario file."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import num_ics

PAGE = (Path(__file__).parents[2] / "docs" / "own-site.md").read_text()
FILES = dict(re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL))


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site-packages")
    for name in ("pyproject.toml", "floods.py"):
        (source / name).write_text(FILES[f"floods/{name}"])
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--quiet"]
    line = [sys.executable, "-m", "pip", "install", *offline, "--target", target / "site-packages"]
    subprocess.run([*line, source], check=True)
    return target / "site-packages"


@pytest.fixture
def rivers(packages, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(packages), prepend=":")
    (tmp_path / "rivers.toml").write_text(FILES["rivers.toml"])
    return tmp_path / "rivers.toml"


def test_a_plugged_in_kind_runs_from_toml_on_both_backends(rivers, command):
    local, on_ray = (
        json.loads(command("run", rivers, "--out", name, "--backend", name, "--json").stdout)
        for name in ("local", "ray")
    )
    assert local == on_ray
    assert local["periods"][0]["allocation"] == {"delta": {"pumps": 4}, "upland": {"pumps": 1}}
    record = num_ics.load_result(rivers.with_name("ray")).record
    assert record["versions"]["floods"] == "1.2"
    assert record["scenario"]["sites"][0]["model"] == {"kind": "flood", "depth": 30, "rain": 2}


def test_it_runs_in_a_study_on_both_backends(rivers, command):
    flags = "--runs", 3, "--compare", "market,equal", "--json"
    local, on_ray = (
        command("study", rivers, "--out", name, "--backend", name, *flags).stdout
        for name in ("local", "ray")
    )
    assert json.loads(local) == json.loads(on_ray)


def test_its_keys_are_checked(rivers, command):
    rivers.write_text(rivers.read_text().replace("depth = 30", "depth = -1, dept = 2"))
    assert "Did you mean `depth`?" in command("plan", rivers, status=2).stderr


@pytest.mark.parametrize("kind", ["flood", "floods:HAZARD", "floods", "./floods.py"])
def test_a_scenario_alone_imports_nothing(tmp_path, command, kind):
    (tmp_path / "floods.py").write_text("open('imported', 'w')")
    (tmp_path / "rivers.toml").write_text(FILES["rivers.toml"].replace('"flood"', f'"{kind}"'))
    assert "install that package" in command("plan", "rivers.toml", status=2).stderr
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (["nowhere:HAZARD"], "cannot be loaded"),
        (["json:dumps"], "no `Hazard`"),
        (["a:B", "c:D"], "Uninstall one"),
    ],
)
def test_a_broken_plug_in_is_named(tmp_path, monkeypatch, leaks, targets, message):
    kind = "broken" + message[:2]
    for number, target in enumerate(targets):
        (folder := tmp_path / f"p{number}-1.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: p{number}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[num_ics.hazards]\n{kind} = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(num_ics.InputError, match=message):
        leaks({"size": 1, "model": {"kind": kind}})
