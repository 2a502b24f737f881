"""Which shard hosts each agent."""

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sonata_actors.arrays import Indices
from sonata_actors.network.topology import Topology


def place(topology: Topology, shards: int) -> Indices:
    """Equal runs of an order that keeps neighbours close, so that few links cross between shards."""
    links = topology.union(0, topology.period or 1)
    as_numbered = np.arange(links.agents) * shards // links.agents
    reordered = as_numbered[np.argsort(reverse_cuthill_mckee(links.matrix()))]
    return min(
        as_numbered, reordered, key=lambda shard: np.count_nonzero(shard[links.senders] != shard[links.receivers])
    )
