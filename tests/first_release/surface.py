"""Lists what the product offers by name. `surface.json` is this list for the first release."""

import importlib
import inspect
from typing import get_args

import typer
from pydantic import BaseModel

REQUIRED = "required"


def surface(app, models, results):
    """Each function, class, command, table of a scenario and table of results, with what it has.

    Args:
        app: The command line.
        models: The settings class of each kind of site.
        results: A result of each kind, by the kind's name.

    Returns:
        For each subject, its parameters, flags, keys or members, with their defaults. The entry
        "#0" is the name of a function's first positional parameter.
    """
    found = {}
    for module in map(importlib.import_module, ["num_ics", "num_ics.mpc", "num_ics.plots"]):
        found[module.__name__] = dict.fromkeys(module.__all__, "")
        for name in module.__all__:
            found |= _public(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"num-ics {name}"] = {
            flag: REQUIRED if option.required else ""
            for option in command.params
            for flag in option.opts + option.secondary_opts
        }
    found |= _keys("scenario", importlib.import_module("num_ics").Scenario)
    for kind, model in models.items():
        found |= _keys(f"{kind} model", model) | _keys(f"{kind} observed", model.observation)
        for name, solver in model.solvers.items():
            found |= _keys(f"{kind} solver {name}", solver)
    for kind, result in results.items():
        found[f"{kind} as JSON"] = dict.fromkeys(_fields("", result.to_dict()), "")
        for name, table in result.tables.items():
            found[f"result.{name}"] = dict.fromkeys(table.columns, "")
    return found


def _fields(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield path + key
            yield from _fields(f"{path}{key}.", inner)
    elif isinstance(value, list) and value:
        yield from _fields(path, value[0])


def _default(value):
    return repr(value) if isinstance(value, bool | int | float | str | None) else ""


def _parameters(function):
    found = {}
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found[each.kind.description] = ""
            continue
        found[name] = REQUIRED if each.default is each.empty else _default(each.default)
        if each.kind is not each.KEYWORD_ONLY:
            found[f"#{place}"] = name
    return found


def _public(name, subject):
    if inspect.isfunction(subject):
        return {f"{name}()": _parameters(subject)}
    if not inspect.isclass(subject):
        return {}
    packages = ("num_ics", "sites", "coordinator")
    ours = [base for base in subject.__mro__ if base.__module__.partition(".")[0] in packages]
    members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    found = {name: dict.fromkeys(sorted(key for key in members if key[0] != "_"), "")}
    for key in sorted({*found[name], "__init__"} & members):
        if inspect.isfunction(member := getattr(subject, key, None)):
            found[f"{name}.{key}()"] = _parameters(member)
    return found


def _keys(path, annotation):
    found = {}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        found[path] = {}
        for key, field in annotation.model_fields.items():
            found[path][key] = REQUIRED if field.is_required() else _default(field.default)
            found |= _keys(f"{path}.{key}", field.annotation)
    for inner in get_args(annotation):
        for place, keys in _keys(path, inner).items():
            found[place] = keys | found.get(place, {})
    return found
