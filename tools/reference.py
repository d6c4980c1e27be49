"""Writes the manual's tables of keys and columns from the code. `make docs` runs it.

A page asks for a table with a pair of comments, and what lies between them is replaced:

    <!-- keys: sites.hazards.lattice.settings.Alp -->    the keys that this class declares
    <!-- tables: num_ics.results.tables.STUDY_TABLES -->  these result tables and their columns
    <!-- end -->

A key's row comes from its attribute docstring. The default is the field's, unless the docstring
ends with one in words, as in "Default: the site's name."
"""

import inspect
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from pkgutil import resolve_name

from num_ics.results.tables import Table
from sites.key_help import meaning_and_default
from sites.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = re.compile(r"^<!-- (keys|tables): (\S+) -->\n.*?^<!-- end -->$", re.M | re.S)


def regenerated(page: str) -> str:
    """The text of a page with all its generated parts up to date."""

    def part(match: re.Match[str]) -> str:
        what, name = match.groups()
        write = _keys if what == "keys" else _tables
        return f"<!-- {what}: {name} -->\n\n{write(resolve_name(name))}\n\n<!-- end -->"

    return GENERATED.sub(part, page)


def _keys(settings: type[Settings]) -> str:
    rows = []
    for key in inspect.get_annotations(settings):
        if key in settings.model_fields:
            meaning, default = meaning_and_default(settings.model_fields[key])
            rows.append((f"`{key}`", default, meaning))
    return _markdown(("Key", "Default", "Meaning"), rows)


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
