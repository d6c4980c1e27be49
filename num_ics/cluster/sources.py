"""Tells the user's own modules from installed ones, and follows their imports as source."""

import dis
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_NEVER_SENT = ("num_ics", "sites", "coordinator", "__main__")
# `sysconfig` and the import system may reach the standard library by different symbolic links.
_LIBRARIES = {
    Path(folder).resolve()
    for folder in (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
} | {Path(os.__file__).parent}


@dataclass(frozen=True)
class Source(SourceLoader):
    """A module's text, which can be imported where its file is missing."""

    name: str
    file: str | None  # None for a package without `__init__.py`
    folders: list[str] | None  # None for a module that is no package
    text: bytes = b""

    def get_filename(self, fullname: str | None = None) -> str:
        return self.file or self.name

    def get_data(self, path: str) -> bytes:
        return self.text if path == self.get_filename() else Path(path).read_bytes()

    def get_resource_reader(self, fullname: str) -> Any:
        """For `importlib.resources`, which finds a package's data where files are shared."""
        beside = str(Path(self.folders[0], "__init__.py")) if self.folders else self.get_filename()
        return SourceFileLoader(fullname, beside).get_resource_reader(fullname)

    def spec(self) -> ModuleSpec:
        """How to import it. It keeps the driver's paths, which serve where files are shared."""
        spec = ModuleSpec(self.name, self, origin=self.file)
        spec.submodule_search_locations, spec.has_location = self.folders, bool(self.file)
        return spec

    def imports(self) -> set[str]:
        """The modules that it may import, at its top or in a function."""
        try:
            code = compile(self.text, self.get_filename(), "exec", dont_inherit=True)
        except (SyntaxError, ValueError):  # which shows if the module is ever imported
            return set()
        return set(imports_in(code, self.spec().parent))


class Received(MetaPathFinder):
    """Serves a worker's imports from the modules that the driver sent last."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self._shipment, self._names = "", set[str]()

    def accept(self, shipment: str, names: Iterable[str], sources: Mapping[str, Source]) -> None:
        """Forget every other version of the modules `names`, of which `sources` are some."""
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        stale = set(names) - self._names
        if shipment != self._shipment:
            stale |= self._names
            self._shipment, self._names, self.sources = shipment, set(), {}
        for name in stale:
            sys.modules.pop(name, None)
        self._names.update(names)
        self.sources.update(sources)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return self.sources[fullname].spec() if fullname in self.sources else None


received = Received()


def own_modules() -> dict[str, ModuleType]:
    """The user's modules that this process has imported."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__name__") == name
        and _is_own(outline(module))
    }


def outline(module: ModuleType) -> Source:
    """Where an imported module came from, without its text."""
    known = vars(module)  # and not `getattr`, on which a lazy module would act
    try:
        folders = list(known["__path__"])
    except (KeyError, TypeError):  # no package, or a stand-in for one such as `torch.classes`
        folders = None
    return Source(known["__name__"], known.get("__file__"), folders)


def read(name: str) -> Source | None:
    """The source of one of the user's modules, found without importing anything."""
    if name in received.sources:
        return received.sources[name]
    if (found := _locate(name)) is None or not _is_own(found):
        return None
    try:
        text = Path(found.file).read_bytes() if found.file else b""
    except OSError:
        return None
    return Source(name, found.file, found.folders, text)


def imports_in(code: CodeType, package: str | None) -> Iterator[str]:
    """Each name that the code may import as a module, after the packages that hold it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    names = []
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            module = "." * level.argval + step.argval
            names.append(module)
            dot = "." if step.argval else ""
            names += [module + dot + member for member in members.argval or ()]
    if {"import_module", "__import__"} & {*code.co_names}:
        names += [text for text in code.co_consts if isinstance(text, str)]
    for name in names:
        with suppress(ImportError):  # a relative import outside a package
            yield from lineage(resolve_name(name, package))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from imports_in(inner, package)


def lineage(name: str) -> list[str]:
    """For "a.b.c", the modules that importing it runs: "a", "a.b" and "a.b.c"."""
    parts = name.split(".")
    return [".".join(parts[: n + 1]) for n in range(len(parts))]


def _locate(name: str) -> Source | None:
    if isinstance(module := sys.modules.get(name), ModuleType):
        return outline(module)
    package, _, last = name.rpartition(".")
    if not last.isidentifier():
        return None
    if package:
        parent = received.sources.get(package) or _locate(package)
        spec = PathFinder.find_spec(last, parent.folders) if parent and parent.folders else None
    else:
        spec = None if name in sys.modules else find_spec(name)
    if spec is None:
        return None
    folders = spec.submodule_search_locations
    return Source(name, spec.origin, None if folders is None else list(folders))


def _is_own(module: Source) -> bool:
    if module.name.partition(".")[0] in _NEVER_SENT:
        return False
    if module.file:
        return module.file.endswith(".py") and not _is_installed(module.file)
    return bool(module.folders) and not any(map(_is_installed, module.folders or ()))


@cache  # as each parcel asks about thousands of modules
def _is_installed(place: str) -> bool:
    path = Path(place)
    return bool(
        {"site-packages", "dist-packages"} & {*path.parts}
        or _LIBRARIES & {*path.parents}
        or _LIBRARIES & {*path.resolve().parents}
    )
