"""What MkDocs and mkdocstrings need in order to build pages that are written for GitHub."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")  # a link from a page to a file outside docs/


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the home page, and a listing of each outside file that a page links to."""
    readme = re.sub(r"\]\((?!\w+:|#)", "](../", (ROOT / "README.md").read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=readme.replace("](../docs/", "](")))
    pages = (page.content_string for page in files.documentation_pages())
    for name in sorted({name for text in pages for name in _OUTSIDE.findall(text)}):
        listing, hidden = _listing(ROOT / name), InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"{name}.md", content=listing, inclusion=hidden))
    return files


def _listing(path: Path) -> str:
    """A page that shows a file, or each file in a folder."""
    parts = [f"# {path.name}"]
    for file in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        title = file.relative_to(ROOT).as_posix()
        parts.append(
            f'````{file.suffix[1:] or "text"} title="{title}"\n{file.read_text("utf-8")}````'
        )
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links to the README at the home page, and to outside files at their listings."""
    return _OUTSIDE.sub(r"](\1.md)", markdown.replace("](../README.md#", "](index.md#"))


class ResultTables(griffe.Extension):
    """Describes a result's tables, whose docstrings are made only when the code runs."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if str(attr.value) == "TableAttribute()":
            from num_ics.results.tables import TABLES

            text = f"{TABLES[attr.name].about} See [its columns](results.md#{attr.name})."
            attr.docstring = griffe.Docstring(text, parent=attr)
            attr.annotation, attr.value, attr.labels = "DataFrame", None, {"table"}
