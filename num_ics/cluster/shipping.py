"""Checks that the nodes of a cluster can run the sites that are sent to them."""

from importlib.metadata import version

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.errors import InputError, SiteError

STARTUP = 180  # seconds for a process to be placed and to load its sites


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
