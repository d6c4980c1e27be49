"""Checks that the nodes of a cluster can run the sites that are sent to them."""

from collections.abc import Mapping
from importlib.metadata import version

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.errors import InputError, SiteError

STARTUP = 180  # seconds for a process to be placed and to load its sites


def check_nodes(plugins: Mapping[str, str]) -> None:
    """Every node that can take work has this very version of num-ics, and of these packages."""
    ours = {"num-ics": version("num-ics"), **plugins}

    # It is nested so that it travels as code, and runs even on a node that lacks num-ics.
    def installed() -> dict[str, str]:
        from importlib import metadata, util

        found = (each for name in ours for each in list(metadata.distributions(name=name))[:1])
        return {each.name: each.version for each in found} if util.find_spec("num_ics") else {}

    nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    if not nodes:
        raise InputError("the cluster has no node with a CPU. Start a worker node.")
    probe = ray.remote(num_cpus=0)(installed)
    places = (NodeAffinitySchedulingStrategy(node["NodeID"], soft=True) for node in nodes)
    try:
        answers = [probe.options(scheduling_strategy=place).remote() for place in places]
        found = ray.get(answers, timeout=STARTUP)
    except ray.exceptions.RayError as error:
        raise SiteError(f"the cluster's nodes do not start work: {error}") from None
    for node, theirs in zip(nodes, found, strict=True):
        for name, wanted in ours.items():
            # A plug-in that a node lacks is sent there, or is named as missing when a site arrives.
            if (has := theirs.get(name, wanted if name in plugins else None)) != wanted:
                there = f"{name} {has}" if has else f"no {name}"
                raise InputError(
                    f"node {node['NodeManagerAddress']} has {there}, "
                    f"and the driver has {wanted}. Install the same version on every node."
                )
