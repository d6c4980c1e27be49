"""The manual and the example scripts say what the product does."""

import importlib
import inspect
import pydoc
import re
import runpy
from typing import get_args

import pytest
import typer

import num_ics
from num_ics.cli.commands import app
from num_ics.results.tables import TABLES
from num_ics.scenario.loading import examples
from sites.hazards.registry import BUILT_IN, hazard
from sites.settings import Settings

from .snippets import BLOCK, PAGES, ROOT, SCRIPTS, run_script, run_snippets, snippets

PACKAGES = {"coordinator", "sites", "num_ics"}
REFERENCE = runpy.run_path(str(ROOT / "tools/reference.py"))


def quoted(*pages):
    text = BLOCK.sub("", "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages))
    return {word for span in re.findall(r"`(.+?)`", text) for word in re.findall(r"[\w-]+", span)}


def settings_in(annotation):
    """A settings class, its bases, and those of every table inside it."""
    if not (isinstance(annotation, type) and issubclass(annotation, Settings)):
        return set().union(*map(settings_in, get_args(annotation)))
    inner = [*annotation.__bases__, *(f.annotation for f in annotation.model_fields.values())]
    return {annotation}.union(*map(settings_in, inner))


MODELS = [hazard(kind).settings for kind in BUILT_IN]
TOP = [num_ics.Scenario, *(s for m in MODELS for s in (m, m.observation, *m.solvers.values()))]
SETTINGS = sorted(set().union(*map(settings_in, TOP)), key=repr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_snippet_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_snippets(snippets(page.read_text()))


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


def test_a_stale_table_is_rewritten_and_the_prose_is_kept():
    page = "Before\n<!-- keys: num_ics.scenario.options.Faults -->\n| old |\n<!-- end -->\nAfter\n"
    fresh = REFERENCE["regenerated"](page)
    assert "| `retries` | `2` | How many more times" in fresh
    assert re.fullmatch(r"Before\n.*\nAfter\n", fresh, re.DOTALL)
    assert "| old |" not in fresh


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: settings.__name__)
def test_every_key_is_described_in_help_and_on_a_page(settings):
    shown = pydoc.render_doc(settings, renderer=pydoc.plaintext)
    for key, field in settings.model_fields.items():
        assert field.description, f"write a docstring under `{key}`"
        assert f"{key} (" in shown
        assert field.description.splitlines()[0].partition("Default:")[0].strip() in shown
    markers = (m for page in PAGES for m in REFERENCE["GENERATED"].findall(page.read_text()))
    tabled = {name for _, names in markers for name in names.split()}
    if set(REFERENCE["own_keys"](settings)) - {"kind"}:
        assert f"{settings.__module__}.{settings.__name__}" in tabled


def test_help_on_a_scenario_has_the_inner_keys_with_their_defaults():
    words = " ".join(inspect.getdoc(num_ics.Scenario).split())
    for key in ("steps (required): The", "rollouts (`64`): The", "end (never): The", "cap (none):"):
        assert key in words


def test_settings_without_source_still_work_and_list_their_keys():
    names = {"__name__": "typed_at_the_prompt", "Base": num_ics.plugins.ModelSettings}
    exec("class Flood(Base):\n    rain: float = 2.5\n    'Centimetres.'", names)
    assert names["Flood"](kind="flood").rain == 2.5
    assert "rain (`2.5`)" in names["Flood"].__doc__


@pytest.mark.parametrize("kind", sorted(BUILT_IN.keys() - {"table"}))
def test_each_models_page_has_all_its_solvers(kind):
    assert not set(hazard(kind).settings.solvers) - quoted(kind)


@pytest.mark.parametrize("name", TABLES)
def test_every_column_is_described_in_help(name):
    owner = next(kind for kind in (num_ics.Plan, num_ics.Run, num_ics.Study) if hasattr(kind, name))
    for subject in owner, getattr(owner, name):
        shown = pydoc.render_doc(subject, renderer=pydoc.plaintext)
        assert TABLES[name].about in shown
        for column, (kind, meaning) in TABLES[name].columns.items():
            assert meaning
            assert f"{column} ({kind.__name__}): {meaning}" in shown


def undescribed(name, subject):
    """What the docstrings of a function, or of a class and its members, leave out."""
    text = inspect.getdoc(subject) or ""
    if not text or text.startswith(f"{name.rpartition('.')[2]}("):  # a dataclass makes one up
        yield name
    if inspect.isclass(subject):
        ours = [base for base in subject.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
        said = {key for base in ours for key in described(base)}
        wanted = {key for base in ours for key in inspect.get_annotations(base)}
        if subject.__init__.__qualname__ in {f"{base.__name__}.__init__" for base in ours}:
            wanted |= set(list(inspect.signature(subject.__init__).parameters)[1:])
        yield from (f"{name}.{key}" for key in wanted - said if key[0] != "_")
        for key in {key for base in ours for key in vars(base) if key[0] != "_"} - wanted:
            member = getattr(subject, key)
            if inspect.isroutine(member) or inspect.isdatadescriptor(member):
                yield from undescribed(f"{name}.{key}", member)
    elif callable(subject) and subject.__module__.partition(".")[0] in PACKAGES:
        signature = inspect.signature(subject)
        differing = (set(signature.parameters) - {"self"}) ^ set(REFERENCE["entries"](text, "Args"))
        yield from (f"{name}({argument})" for argument in differing)
        if signature.return_annotation is not None and "\nReturns:\n" not in text:
            yield f"what {name} returns"


def described(owner):
    """The names in a class's docstring, and the attributes that have one of their own."""
    text = inspect.cleandoc(owner.__doc__ or "")
    listed = REFERENCE["entries"](text, "Args") | REFERENCE["entries"](text, "Attributes")
    return {
        *listed,
        *re.findall(r'^    (\w+): .*\n    """', inspect.getsource(owner), re.MULTILINE),
    }


@pytest.mark.parametrize("module", ["num_ics", "num_ics.mpc", "num_ics.plots", "num_ics.plugins"])
def test_every_public_name_argument_and_attribute_is_described(module):
    public = importlib.import_module(module)
    subjects = {name: getattr(public, name) for name in public.__all__}
    assert not [gap for name, subject in subjects.items() for gap in undescribed(name, subject)]
    assert f"::: {module}\n" in (ROOT / "docs/api.md").read_text()


def test_a_missing_description_is_noticed():
    def share(supply, whole) -> float:
        """Share it.

        Args:
            supply: Units per step.
        """

    share.__module__ = "num_ics"
    assert list(undescribed("share", share)) == ["share(whole)", "what share returns"]


def test_every_public_name_flag_example_and_column_is_described():
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag for command in commands for p in command.params for flag in p.opts if "--" in flag
    }
    assert not {*num_ics.__all__, *flags, *examples()} - quoted("commands")
    assert not set(TABLES).union(*(table.columns for table in TABLES.values())) - quoted("results")
    for module, page in (("mpc", "mpc"), ("plots", "reports")):
        assert not set(importlib.import_module(f"num_ics.{module}").__all__) - quoted(page)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda s: s.name)
def test_every_example_script_runs_on_the_public_api(script, tmp_path, monkeypatch, capsys):
    source = script.read_text()
    assert not re.search(r"^(from|import) (sites|coordinator|num_ics\.)", source, re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    run_script(script)
    assert capsys.readouterr().out or any(tmp_path.iterdir())
