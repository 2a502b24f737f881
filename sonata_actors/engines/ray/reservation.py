"""Reserving CPUs for the shards, without ever waiting for CPUs that others hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RESERVE_SECONDS = 3.0


@contextmanager
def reserved(ray: Any, shards: int) -> Iterator[list[dict[str, Any]]]:
    """Each shard's options for `ray.remote`. Either all get their fraction of the CPUs, or all run with none reserved.

    Another run may take the CPUs between our counting and reserving them, as in a parallel sweep on one cluster.
    """
    from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy as InGroup

    nodes = sum(node["Alive"] for node in ray.nodes())
    if cpus := cpu_fraction(ray.available_resources().get("CPU", 0), nodes, shards):
        group = ray.util.placement_group([{"CPU": cpus}] * shards, strategy="SPREAD")
        try:
            if group.wait(RESERVE_SECONDS):
                yield [{"num_cpus": cpus, "scheduling_strategy": InGroup(group, shard)} for shard in range(shards)]
                return
        finally:
            if ray.is_initialized():  # Ray shuts itself down when the program ends, possibly before this.
                ray.util.remove_placement_group(group)
    yield [{"num_cpus": 0, "scheduling_strategy": "SPREAD"}] * shards


def cpu_fraction(free: float, nodes: int, shards: int) -> float:
    """A CPU each, or a fraction that fits however the free CPUs lie among the nodes.

    A shard can't span nodes, so each node may leave just under one fraction unused.
    """
    return min(1.0, int(100 * free / (shards + nodes - 1)) / 100)
