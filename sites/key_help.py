"""Lets `help` show scenario keys, though Python drops the docstrings of attributes."""

import ast
import inspect
import json
import sys
from functools import cache
from itertools import pairwise
from textwrap import indent
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_HEADING, _TAB = "\n\nKeys:\n", "    "


def add_keys_to_docstring(settings: type[BaseModel]) -> None:
    """List each key with its default and meaning, and the keys of each inner table once."""
    keys, written = "", _docstrings(settings.__module__)
    for key, field in settings.model_fields.items():
        field.description = field.description or written.get((settings.__name__, key))
        meaning, default = meaning_and_default(field)
        inner = "".join(k for k in _inner_keys(field.annotation) if indent(k, _TAB) not in keys)
        keys += indent(f"{key} ({default}):\n{indent(meaning, _TAB)}\n{inner}", _TAB)
    settings.__doc__ = inspect.cleandoc(settings.__doc__ or "") + _HEADING + keys


def meaning_and_default(field: FieldInfo) -> tuple[str, str]:
    """A key's two texts. A docstring that ends with "Default: …" words the default itself."""
    meaning, _, default = (field.description or "").partition("Default:")
    default = " ".join(default.split()).removesuffix(".")
    if isinstance(field.default, str | int | float | tuple) and field.default != ():
        default = default or f"`{json.dumps(field.default, default=str)}`"
    return meaning.strip(), "required" if field.is_required() else default or "none"


def _inner_keys(annotation: Any) -> list[str]:
    if isinstance(annotation, type(BaseModel)):
        return [(annotation.__doc__ or "").partition(_HEADING)[2]]
    return [keys for inner in get_args(annotation) for keys in _inner_keys(inner)]


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """The docstrings of a module's attributes, by class and attribute.

    Pydantic's `use_attribute_docstrings` finds them too, but would slow every start.
    """
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, SyntaxError, TypeError):  # no source, as at the prompt
        return {}
    found = {}
    for owner in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for pair in pairwise(owner.body):
            match pair:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[owner.name, key] = inspect.cleandoc(text)
    return found
