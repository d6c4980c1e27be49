"""Pickles that carry the user's own code to nodes that share no files with the driver.

A module that the driver has imported is copied as it stands in memory, so that a worker sees the
same code and the same values as the local backend. One that has not been imported yet, or that
holds something that cannot be copied, travels as source.
"""

import io
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property, lru_cache
from importlib.util import module_from_spec
from types import FunctionType, MethodType, ModuleType
from typing import Any

import ray
from ray import cloudpickle
from threadpoolctl import threadpool_limits

from coordinator.errors import InputError
from num_ics.cluster import sources
from num_ics.cluster.sources import Source

logger = logging.getLogger(__name__)

_Pickler: Any = cloudpickle.Pickler  # which has no annotations
_CachedFunction: type = type(cache(len))
_REMADE = ("__builtins__", "__loader__", "__path__", "__spec__")  # by the worker, for each module


def pack(things: Mapping[str, Any], *, warn: bool = True) -> list[bytes]:
    """A parcel for each named thing: its pickle, along with the user's code that it needs."""
    own, shipment = sources.own_modules(), uuid.uuid4().hex
    parcels, reasons = [], dict[str, str]()
    for name, thing in things.items():
        afresh = set[str]()  # imported here, and yet sent as source
        while True:
            packer = _Packer(own, afresh)
            try:
                parcels.append(packer.pack(thing, shipment))
                break
            except Exception as error:
                if not (suspects := _with_imports(packer.met) - afresh):
                    raise InputError(
                        f"{name} cannot be sent to Ray: {error}. Keep open files and locks out of "
                        "it, or use the local backend."
                    ) from None
                reasons[", ".join(sorted(suspects & own.keys()))] = str(error)
                afresh |= suspects
    if not warn:
        return parcels
    for modules, reason in reasons.items():
        logger.warning(
            f"Ray's workers import {modules} afresh, and miss any change made since the import "
            f"here, because a value cannot be copied ({reason}). Make that value inside a function."
        )
    return parcels


def check_sendable(name: str, thing: Any) -> None:
    """Refuse what cannot be packed, or what cannot be rebuilt from its pickle."""
    pack({name: thing})
    with suppress(pickle.PicklingError, TypeError):  # which `pack` got round by sending source
        pickled = cloudpickle.dumps(thing)
        try:
            pickle.loads(pickled)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to Ray: unpickling raises {error!r}."
            ) from error


def unpack(parcel: bytes) -> Any:
    """What was packed. Its modules take the place of any that an earlier `pack` sent."""
    shipment, copied, texts, pickles = pickle.loads(parcel)
    sources.received.accept(shipment, [*copied, *texts], texts)
    reader = pickle.Unpickler(io.BytesIO(pickles))
    try:
        thing = reader.load()
        for name in copied:
            sys.modules.setdefault(name, reader.load())
    except ImportError as error:
        raise InputError(
            f"node {ray.util.get_node_ip_address()} lacks a package that a site needs: {error}. "
            "Install it on every node."
        ) from None
    return thing


@lru_cache(maxsize=1)
def fetch(reference: Any) -> Any:
    """A parcel in Ray's store, unpacked once for all the tasks that a worker does with it."""
    thing = unpack(ray.get(reference))
    threadpool_limits(1)  # only now, as unpacking loads the libraries
    return thing


class _Packer(_Pickler):  # type: ignore[misc]
    """One try at a parcel. After a failure, `met` has the modules that may be the cause."""

    def __init__(self, own: Mapping[str, ModuleType], afresh: set[str]) -> None:
        self._stream = io.BytesIO()
        super().__init__(self._stream)
        self.met = set[str]()
        self._wanted = set(afresh)  # the modules that may be imported on the worker
        self._copied = {name: module for name, module in own.items() if name not in afresh}
        self._shells = {
            name: _Call(_empty_module, sources.outline(module))
            for name, module in self._copied.items()
        }
        # Left to itself, cloudpickle gives a module and its functions separate sets of globals.
        for name, module in self._copied.items():
            self.globals_ref[id(vars(module))] = _Call(vars, self._shells[name])

    def pack(self, thing: Any, shipment: str) -> bytes:
        copied, texts, done = [], {}, set[str]()
        with _by_value(self._copied.values()):
            self.dump(thing)
            while name := min(self._wanted - done, default=None):
                done.add(name)
                if name in self._copied:
                    self.met = set()
                    self.dump(self._copied[name])
                    copied.append(name)
                elif source := sources.read(name):
                    texts[name] = source
                    self._wanted |= source.imports()
        return pickle.dumps((shipment, copied, texts, self._stream.getvalue()))

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType) and self._copied.get(obj.__name__) is obj:
            self.met.add(obj.__name__)
            values = {key: value for key, value in vars(obj).items() if key not in _REMADE}
            return _same, (self._shells[obj.__name__],), values
        home = getattr(obj, "__module__", None)
        own = isinstance(home, str) and home in self._copied
        if own:
            self.met.add(str(home))
        if isinstance(obj, cached_property):  # which holds a lock in Python 3.11
            return type(obj), (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, _CachedFunction) and (own or not _is_importable(obj)):
            cached: Any = obj
            return _cached, (cached.__wrapped__, cached.cache_parameters()), vars(obj)
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType) and reduced is not NotImplemented:
            package = obj.__globals__.get("__package__")
            self._wanted.update(sources.imports_in(obj.__code__, package))
        elif own and reduced is NotImplemented and _goes_by_name(obj):
            raise pickle.PicklingError(f"{obj!r} is known only by its name")
        return reduced


class _Call:
    """Arrives as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _empty_module(outline: Source) -> ModuleType:
    return module_from_spec(outline.spec())


def _same(module: ModuleType) -> ModuleType:
    return module


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _is_importable(function: Any) -> bool:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError):
        return False
    return bool(function.__module__ != "__main__")


def _goes_by_name(thing: Any) -> bool:
    """Whether pickle would leave it for the worker to look up, as it does a `NewType`."""
    if isinstance(thing, type | FunctionType | MethodType) or not hasattr(thing, "__qualname__"):
        return False
    return isinstance(thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str)


def _with_imports(modules: Iterable[str]) -> set[str]:
    """Those of these modules that have a source, and all the user's modules that they import."""
    found, seen = set[str](), set[str]()
    waiting = {name for module in modules for name in sources.lineage(module)}
    while waiting:
        seen.add(name := waiting.pop())
        if source := sources.read(name):
            found.add(name)
            waiting |= source.imports() - seen
    return found


@contextmanager
def _by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    known = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in known]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
