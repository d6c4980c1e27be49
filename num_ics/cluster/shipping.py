"""Gets sites to nodes that share no files with the driver, and checks that they can run there."""

import sys
import sysconfig
from collections import Counter
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import ray
from ray import cloudpickle
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.errors import InputError, SiteError

STARTUP = 180  # seconds for a process to be placed and to load its sites
_OURS = ("num_ics", "sites", "coordinator")


def pack(parcels: Mapping[str, Any]) -> list[bytes]:
    """Pickle each named thing along with the code of the user's own modules, which nodes lack."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _own_modules() if module.__name__ not in known]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return [_dumps(name, parcel) for name, parcel in parcels.items()]
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _dumps(name: str, parcel: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(parcel))
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to Ray: {error}. Keep open files and locks out of it, "
            "or use the local backend."
        ) from None


def _own_modules() -> Iterator[ModuleType]:
    standard = Path(sysconfig.get_path("stdlib"))
    for name, module in list(sys.modules.items()):
        if not isinstance(module, ModuleType) or name.partition(".")[0] in _OURS:
            continue
        file = Path(vars(module).get("__file__") or "")
        installed = standard in file.parents or {"site-packages", "dist-packages"} & {*file.parts}
        if file.suffix == ".py" and not installed and module.__name__ == name:
            yield module


def check_nodes() -> None:
    """Every node that can take work has this very version of the package."""

    def installed() -> str | None:  # nested, so that it travels as code and needs no import of ours
        from importlib import metadata, util

        try:
            return metadata.version("num-ics") if util.find_spec("num_ics") else None
        except metadata.PackageNotFoundError:
            return None

    nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    if not nodes:
        raise InputError("the cluster has no node with a CPU. Start a worker node.")
    probe = ray.remote(num_cpus=0)(installed)
    places = (NodeAffinitySchedulingStrategy(node["NodeID"], soft=True) for node in nodes)
    try:
        found = ray.get(
            [probe.options(scheduling_strategy=at).remote() for at in places], timeout=STARTUP
        )
    except ray.exceptions.RayError as error:
        raise SiteError(f"the cluster's nodes do not start work: {error}") from None
    for node, theirs in zip(nodes, found, strict=True):
        if theirs != version("num-ics"):
            has = f"num-ics {theirs}" if theirs else "no num-ics"
            raise InputError(
                f"node {node['NodeManagerAddress']} has {has}, "
                f"and the driver has {version('num-ics')}. Install the same version on every node."
            )


def check_requests(requests: Mapping[str, Mapping[str, float]]) -> None:
    """Each of these fits on some node, and all fit at once. Ray itself would wait for ever."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    total: Counter[str] = Counter()
    for name, request in requests.items():
        if any(amount > 1 and amount % 1 for amount in request.values()):
            raise InputError(
                f"{name}, key `requires`: Ray takes only whole numbers above 1. Round it."
            )
        if not any(all(node.get(k, 0) >= v for k, v in request.items()) for node in nodes):
            raise InputError(
                f"{name}, key `requires`: no node of the cluster has {dict(request)}. "
                "Ask for less, or add such a node."
            )
        total.update(request)
    for resource, amount in total.items():
        if amount > (there := sum(node.get(resource, 0) for node in nodes)) + 1e-9:
            raise InputError(
                f"key `requires`: the sites hold {amount:g} {resource} together, and the cluster "
                f"has {there:g}. Ask for less, or add nodes."
            )


def options(request: Mapping[str, float], cpus: float) -> dict[str, Any]:
    """A site's `requires` as Ray's options. It gets `cpus` unless it names a number."""
    rest = dict(request)
    return {
        "num_cpus": rest.pop("CPU", cpus),
        "num_gpus": rest.pop("GPU", 0),
        "memory": rest.pop("memory", None),
        "resources": rest,
    }
