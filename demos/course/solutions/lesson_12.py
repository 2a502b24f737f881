"""Solutions to lesson 12. To check one, paste it over the function of the same name in the lesson."""

import networkx as nx


def rounds_to_spread(graph, values):
    """An agent waits for the nearest holder of the maximum, along the links' direction. The last to hear ends it."""
    holders = [agent for agent in graph if values[agent] == max(values)]
    return max(nx.multi_source_dijkstra_path_length(graph, holders).values())


def has_the_maximum(self, state, me):
    """A shortest path visits no agent twice, so it has at most m − 1 links. A one-way ring needs all of them.

    A quiet spell is no help: an agent may hear nothing new until the very last of those rounds.
    """
    return state["rounds"] >= me.agents - 1


def count_agents(minima):
    """All m draws exceed t with the chance exp(−mt). So their least is exponential too, with the mean 1/m.

    Average first and invert afterwards, because the inverse of a single minimum has no finite mean.
    """
    return 1 / minima.mean()
