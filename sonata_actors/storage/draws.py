"""What was drawn once, before the run: the split and a random graph.

A library's next version may draw others from the same seed. So a checkpoint holds them, with the settings that drew
them, and a simulation with the same settings takes them over.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sonata_actors.network.network import Network
from sonata_actors.network.topology import Schedule
from sonata_actors.problem.problem import Problem


def of(problem: Problem, network: Network) -> dict[str, Any]:
    fit, topology = problem.fit, network.topology
    stored: dict[str, Any] = {"split": None, "graph": None, "always_centre": bool(fit and fit.scaling.always_centre)}
    if fit and fit.drawn_by:
        stored["split"] = {"drawn_by": fit.drawn_by, "owners": fit.owners.astype(np.min_scalar_type(-problem.agents))}
    if network.drawn_by and network.shape.kind and isinstance(topology, Schedule):
        stored["graph"] = {"drawn_by": network.drawn_by, "slots": topology.slots, "keys": topology.keys}
    return stored


def problem_as_stored(problem: Problem, saved: dict[str, Any]) -> Problem:
    """With the stored split, and with the stored run's centring. It has an optimum only if that had one."""
    solve = saved["problem"]["optimum"] is not None
    if not (fit := problem.fit):
        return problem.with_solve(solve)
    split, owners = saved["split"], fit.owners
    if split and split["drawn_by"] == fit.drawn_by and len(split["owners"]) == len(owners):
        owners = split["owners"].astype(np.int64)
    scaling = fit.scaling._replace(always_centre=saved["always_centre"])
    if scaling.centres == fit.scaling.centres and np.array_equal(owners, fit.owners):
        return problem.with_solve(solve)
    return replace(fit, owners=owners, scaling=scaling, solve=solve).problem().with_batch(problem.batch)


def network_as_stored(network: Network, saved: dict[str, Any]) -> Network:
    graph, topology = saved["graph"], network.topology
    if not (graph and graph["drawn_by"] == network.drawn_by and isinstance(topology, Schedule)):
        return network
    if np.array_equal(graph["slots"], topology.slots) and np.array_equal(graph["keys"], topology.keys):
        return network
    return network.with_topology(replace(topology, slots=graph["slots"], keys=graph["keys"]))
