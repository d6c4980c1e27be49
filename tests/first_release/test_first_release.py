"""What was written for the first release still works, unchanged.

The archive is `git archive 3881a2c '*.md' examples num_ics/examples`. Never change it.
That release's folders and policy files are in `num_ics/stored/format-1`, where
`num_ics/results/test_folders.py` opens and resumes them.
"""

import json
import zipfile
from pathlib import Path

import pytest

import num_ics
from num_ics.cli.commands import app
from num_ics.scenario.loading import examples
from num_ics.scenario.setup import Setup
from sites.hazards.registry import BUILT_IN, hazard

from ..snippets import PAGES, ROOT, SCRIPTS, Snippet, run_script, run_snippets, snippets
from .surface import REQUIRED, surface

HERE = Path(__file__).parent
RELEASE = zipfile.Path(HERE / "3881a2c.zip")
SURFACE = json.loads((HERE / "surface.json").read_text())
BUNDLED = [folder.name for folder in (RELEASE / "num_ics/examples").iterdir()]


def programs():
    """Each page's snippets in one language, with the files that the page has the reader save."""
    for page in [RELEASE / "README.md", *(RELEASE / "docs").iterdir()]:
        found = snippets(page.read_text(encoding="utf-8"))
        for language in sorted({each.language for each in found if not each.file}):
            program = [each for each in found if each.file or each.language == language]
            yield pytest.param(program, id=f"{page.name}-{language}")


def is_within(program, page):
    """Whether the page has all these snippets, to the letter and in this order."""
    rest = iter(page)
    return all(snippet in rest for snippet in program)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    RELEASE.root.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def todays_pages():
    return [snippets(page.read_text()) for page in PAGES]


@pytest.mark.parametrize("program", list(programs()))
def test_its_snippets_run_here_unless_todays_manual_runs_them(
    program, todays_pages, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    if not any(is_within(program, page) for page in todays_pages):
        run_snippets(program)


def test_a_snippet_that_is_edited_dropped_or_moved_no_longer_counts_as_run():
    first, second, other = (Snippet("python", "", text) for text in ("a = 1", "print(a)", "a = 2"))
    assert is_within([first, second], [other, first, second])
    for page in [other, second], [first], [second, first]:
        assert not is_within([first, second], page)


@pytest.mark.parametrize("name", [script.name for script in (RELEASE / "examples").iterdir()])
def test_its_scripts_run_here_unless_they_are_todays_too(
    name, release, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    script = release / "examples" / name
    if script.read_text() not in {todays.read_text() for todays in SCRIPTS}:
        run_script(script)
        assert capsys.readouterr().out or any(tmp_path.iterdir())


@pytest.mark.parametrize("name", BUNDLED)
def test_its_examples_are_still_bundled_and_its_copies_of_them_load(name, release):
    assert name in examples()
    assert Setup(num_ics.load(release / "num_ics/examples" / name)).agents


def test_its_demo_gives_the_numbers_in_its_readme(release):
    run = num_ics.run(release / "num_ics/examples/demo", backend="local", progress=False)
    awards = run.allocations.groupby("site", sort=False)["amount"].agg(["first", "max", "last"])
    lines = [line.split() for line in (release / "README.md").read_text().splitlines()]
    printed = {words[0]: words[2:] for words in lines if words and words[0] in awards.index}
    assert len(printed) == 4
    for site, loss in run.to_dict()["site_losses"].items():
        assert [f"{number:.3g}" for number in (*awards.loc[site], loss)] == printed[site]


@pytest.fixture(scope="module")
def todays_surface():
    stored, kinds = ROOT / "tests/num_ics/stored/format-1", ["run", "plan", "market", "study"]
    results = {kind: num_ics.load_result(stored / kind) for kind in kinds}
    return surface(app, {kind: hazard(kind).settings for kind in BUILT_IN}, results)


@pytest.mark.parametrize("subject", SURFACE)
def test_its_names_flags_keys_and_defaults_hold(subject, todays_surface):
    then, now = SURFACE[subject], todays_surface[subject]
    assert not then.keys() - now.keys(), "gone"
    optional = {name: default for name, default in then.items() if default != REQUIRED}
    assert {name: now[name] for name in optional} == optional
    assert not {name for name in now.keys() - then.keys() if now[name] == REQUIRED}, "now required"
