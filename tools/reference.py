"""Writes the manual's tables of keys and columns from the code. `make docs` runs it.

A page asks for a table with a pair of comments, and what lies between them is replaced:

    <!-- keys: sites.hazards.lattice.settings.Alp -->
    <!-- end -->

`keys:` gives the keys that these settings classes declare, without those that they inherit.
`tables:` gives each result table in a dict, with its columns. `attributes:` gives the attributes
and properties of a class.

A key's row comes from its attribute docstring. The default is the field's, unless the docstring
ends with one in words, as in "Default: the site's name."
"""

import inspect
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

from num_ics.results.tables import Table
from sites.key_help import meaning_and_default
from sites.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = re.compile(r"^<!-- (keys|tables|attributes): (.+?) -->\n(?s:.*?)^<!-- end -->$", re.M)


def regenerated(page: str) -> str:
    """The text of a page with all its generated parts up to date."""

    def part(match: re.Match[str]) -> str:
        what, names = match.groups()
        write = {"keys": _keys, "tables": _tables, "attributes": _attributes}[what]
        text = write(*map(resolve_name, names.split()))
        return f"<!-- {what}: {names} -->\n\n{text}\n\n<!-- end -->"

    return GENERATED.sub(part, page)


def entries(docstring: str, section: str) -> dict[str, str]:
    """The meaning of each name in a section, such as "Args", of a Google-style docstring."""
    body = re.search(rf"^{section}:\n((    .*\n?)+)", docstring, re.M)
    return dict(re.findall(r"^    \**(\w+): (.+(?:\n {8}.+)*)", body[1], re.M)) if body else {}


def own_keys(settings: type[Settings]) -> list[str]:
    """The keys that this class declares itself."""
    return [key for key in inspect.get_annotations(settings) if key in settings.model_fields]


def _keys(*classes: type[Settings]) -> str:
    rows = []
    for settings in classes:
        for key in own_keys(settings):
            meaning, default = meaning_and_default(settings.model_fields[key])
            rows.append((f"`{key}`", default, meaning))
    return _markdown(("Key", "Default", "Meaning"), rows)


def _attributes(owner: type) -> str:
    meanings = entries(inspect.getdoc(owner) or "", "Attributes")
    for name, member in vars(owner).items():
        if isinstance(member, property | cached_property) and not name.startswith("_"):
            meanings[name] = member.__doc__ or ""
    return _markdown(("Attribute", "Meaning"), ((f"`{n}`", text) for n, text in meanings.items()))


def _tables(tables: Mapping[str, Table]) -> str:
    sections = []
    for name, table in tables.items():
        rows = [(f"`{c}`", kind.__name__, meaning) for c, (kind, meaning) in table.columns.items()]
        sections += [f"### `{name}`", table.about, _markdown(("Column", "Type", "Meaning"), rows)]
    return "\n\n".join(sections)


def _markdown(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


if __name__ == "__main__":
    for path in sorted(DOCS.glob("*.md")):
        text = path.read_text(encoding="utf-8")
        if (fresh := regenerated(text)) != text:
            path.write_text(fresh, encoding="utf-8")
            print(f"Rewrote {path.relative_to(DOCS.parent)}")
