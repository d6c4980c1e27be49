"""The manual and the example scripts say what the product does."""

import importlib
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import num_ics
from num_ics.cli.commands import app
from num_ics.results.tables import COLUMNS
from num_ics.scenario.loading import examples
from num_ics.scenario.setup import Setup
from sites.hazards.registry import BUILT_IN, hazard

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = runpy.run_path(str(ROOT / "tools/reference.py"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SMALL = {
    "run": ["--backend", "local"],
    "study": ["--backend", "local", "--runs", "2"],
    "train": ["--steps", "1", "--runs", "2"],
}


def quoted(*pages):
    text = BLOCK.sub("", "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages))
    return {word for span in re.findall(r"`(.+?)`", text) for word in re.findall(r"[\w-]+", span)}


def keys(annotation):
    """Those of a settings class, and of every table inside it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(keys(field.annotation) for field in fields.values()))
    return set().union(*map(keys, get_args(annotation)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_snippet_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "snippet"}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(text)
        if language == "toml" and text.startswith("# fragment"):
            assert tomllib.loads(text)
        elif language == "toml":
            assert Setup(num_ics.Scenario(**tomllib.loads(text))).agents
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in re.findall(r"^num-ics (.*)", text, re.MULTILINE):
                words = shlex.split(line, comments=True)
                assert not app([*words, *SMALL.get(words[0], [])], standalone_mode=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_up_to_date(page):
    assert REFERENCE["regenerated"](page.read_text()) == page.read_text(), "run `make docs`"


def test_the_scenario_reference_has_exactly_the_schemas_keys():
    rows = re.findall(
        r"^\| (`.*?) \|",
        (ROOT / "docs/scenario.md").read_text().split("## Limits")[0],
        re.MULTILINE,
    )
    listed = {key for row in rows for key in re.findall(r"`(\w+)`", row)}
    assert listed == keys(num_ics.Scenario) | keys(hazard("table").settings)


@pytest.mark.parametrize("kind", sorted(BUILT_IN.keys() - {"table"}))
def test_each_models_page_has_all_its_keys(kind):
    model = hazard(kind).settings
    wanted = set(model.solvers).union(
        *map(keys, [model, model.observation, *model.solvers.values()])
    )
    assert not wanted - quoted(kind, "files", "graphs", "maps", "learning")


def test_every_public_name_flag_example_and_column_is_described():
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag for command in commands for p in command.params for flag in p.opts if "--" in flag
    }
    assert not {*num_ics.__all__, *flags, *examples()} - quoted("commands")
    assert not set(COLUMNS).union(*COLUMNS.values()) - quoted("results")
    for module, page in (("mpc", "mpc"), ("plots", "reports")):
        assert not set(importlib.import_module(f"num_ics.{module}").__all__) - quoted(page)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_every_example_script_runs_on_the_public_api(script, tmp_path, monkeypatch, capsys):
    source = script.read_text()
    assert not re.search(r"^(from|import) (sites|coordinator|num_ics\.)", source, re.MULTILINE)
    flags = ["--quick"] * ("--quick" in source) + ["--out", "out"] * ("--out" in source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *flags])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())
