"""Runs the snippets of a manual and its example scripts: today's, and the first release's."""

import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pytest

import num_ics
from num_ics.cli.commands import app
from num_ics.scenario.setup import Setup

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SMALL = {
    "run": ["--backend", "local"],
    "study": ["--backend", "local", "--runs", "2"],
    "train": ["--steps", "1", "--runs", "2"],
}


class Snippet(NamedTuple):
    language: str
    file: str  # the name under which the reader is to save it, if any
    text: str


def snippets(page):
    """The blocks in a page's text. Each `num-ics` command of a shell block is a snippet."""
    found = []
    for language, file, text in BLOCK.findall(page):
        if language == "sh" and not file:
            lines = re.findall(r"^num-ics (.*)", text, re.MULTILINE)
            commands = (shlex.join(shlex.split(line, comments=True)) for line in lines)
            found += [Snippet("num-ics", "", command) for command in commands]
        elif file or language in ("toml", "python"):
            found.append(Snippet(language, file, text))
    return found


def run_snippets(found):
    """Do as a reader would, in the working folder."""
    names = {"__name__": "snippet"}
    for language, file, text in found:
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text)
        if language == "toml" and text.startswith("# fragment"):
            assert tomllib.loads(text)
        elif language == "toml":
            assert Setup(num_ics.Scenario(**tomllib.loads(text))).agents
        elif language == "python":
            _skip_without_extras(text)
            exec(text, names)
        elif language == "num-ics":
            words = shlex.split(text)
            assert not app([*words, *SMALL.get(words[0], [])], standalone_mode=False)


def run_script(script):
    """Run it at its smallest, in the working folder."""
    source = script.read_text()
    _skip_without_extras(source)
    flags = ["--quick"] * ("--quick" in source) + ["--out", "out"] * ("--out" in source)
    with patch.object(sys, "argv", [script.name, *flags]):
        runpy.run_path(str(script), run_name="__main__")


def _skip_without_extras(source):
    if "import starsim" in source:
        pytest.importorskip("starsim", reason="needs the `starsim` extra")
