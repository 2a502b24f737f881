"""A network that a student builds: its agents' starting values, its links and its protocol."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import networkx as nx

from sonata_actors.errors import InputError, agents_named
from sonata_actors.playground import commands, scenes
from sonata_actors.playground.twin import Twin

ROUNDS = 40
"""That are played after each edit, so that the whole trajectory follows it."""

_SHAPES: dict[str, Callable[[int], "nx.Graph[int]"]] = {
    "ring": nx.cycle_graph,
    "line": nx.path_graph,
    "star": lambda agents: nx.star_graph(agents - 1),
    "complete": nx.complete_graph,
}


@dataclass(frozen=True)
class Design:
    values: tuple[float, ...]
    links: frozenset[tuple[int, int]]
    """Each is (sender, receiver)."""
    protocol: str = "average"

    @classmethod
    def of(cls, values: list[float], graph: "nx.Graph[int]") -> "Design":
        return cls(tuple(values), frozenset(graph.to_directed().edges))

    def twins(self) -> list[Twin]:
        arguments = list(self.values), sorted(self.links), self.protocol
        return [Twin(scenes.built(*arguments), self.protocol, f"built{arguments!r}")]

    def edited(self, edit: commands.Edit) -> "Design":
        agents = len(self.values)
        for agent in (getattr(edit, name, 0) for name in ("agent", "sender", "receiver")):
            if agent >= agents:
                raise InputError(f"there is no agent {agent}")
        match edit:
            case commands.StartAt():
                return replace(self, values=(*self.values[: edit.agent], edit.value, *self.values[edit.agent + 1 :]))
            case commands.UseProtocol():
                return replace(self, protocol=edit.name)
            case commands.Reshape():
                return replace(self, links=frozenset(_SHAPES[edit.name](agents).to_directed().edges))
            case commands.Wire():
                return _connected(self._wired(edit))
            case commands.Grow(do="add"):
                if agents == commands.MOST_BUILT:
                    raise InputError(f"a network that is built here has at most {agents} agents")
                return Design(
                    (*self.values, 5.0), self.links | {(edit.agent, agents), (agents, edit.agent)}, self.protocol
                )
        if agents == 2:
            raise InputError("a network needs two agents")
        return self._without(edit.agent)

    def _wired(self, edit: commands.Wire) -> "Design":
        if edit.sender == edit.receiver:
            raise InputError("a link joins two different agents")
        both = [(edit.sender, edit.receiver), (edit.receiver, edit.sender)]
        return replace(self, links=self.links.difference(both).union(both[: edit.ways]))

    def _without(self, gone: int) -> "Design":
        """Those after it move up a number."""
        rest = _connected(replace(self, links=frozenset(link for link in self.links if gone not in link)), gone)
        links = frozenset((sender - (sender > gone), receiver - (receiver > gone)) for sender, receiver in rest.links)
        return Design(self.values[:gone] + self.values[gone + 1 :], links, self.protocol)


def _connected(design: Design, gone: int | None = None) -> "Design":
    graph = nx.DiGraph(list(design.links))
    graph.add_nodes_from(agent for agent in range(len(design.values)) if agent != gone)
    if apart := sorted(graph.nodes - max(nx.strongly_connected_components(graph), key=len)):
        raise InputError(
            f"news could then not travel both to and from {agents_named(apart)}, so no mean could be found; add "
            'another link first. To see what happens then, click the link and "Cut" it'
        )
    return design
