"""A slot's links, cut into the part that each agent is told."""

from dataclasses import dataclass, field

from sonata_actors.engines.actors.inbox import Inbox
from sonata_actors.layers.ends import Ends
from sonata_actors.network.weights import Slot

Routes = tuple[list[Inbox], list[int]]
"""Where each link leads, sorted by sender: the receiver's inbox, and the sender's place in each of its buffers."""


@dataclass(slots=True)
class Neighborhood:
    """What the topology service tells one agent about a slot."""

    agent: int
    slot: Slot
    in_links: slice
    """Where its in-links stand among all the slot's links."""
    out_links: slice
    """Likewise, when those are sorted by sender."""
    out_inboxes: list[Inbox]
    """The inbox of each out-neighbour."""
    out_places: list[int]
    """This agent's place in the buffers of each of those."""
    _ends: dict[str, Ends] = field(default_factory=dict)

    @property
    def in_neighbors(self) -> list[int]:
        return list(self.slot.links.senders[self.in_links].tolist())

    @property
    def out_neighbors(self) -> list[int]:
        links = self.slot.links
        return list(links.receivers[links.by_sender[self.out_links]].tolist())

    def ends(self, name: str) -> Ends:
        """Its links, with the weights of `push` or of `mix`."""
        if name not in self._ends:
            links, weights = self.slot.links, self.slot.push if name == "push" else self.slot.mix
            self._ends[name] = Ends(
                self.agent,
                links.keys_by_sender[self.out_links],
                weights.by_sender[self.out_links],
                links.keys[self.in_links],
                weights.on_links[self.in_links],
                weights.own.item(self.agent),
            )
        return self._ends[name]


def neighborhoods(slot: Slot, routes: Routes) -> list[Neighborhood]:
    """One for each agent."""
    inboxes, places = routes
    return [
        Neighborhood(agent, slot, incoming, outgoing, inboxes[outgoing], places[outgoing])
        for agent, (incoming, outgoing) in enumerate(zip(slot.links.incoming, slot.links.outgoing, strict=True))
    ]
