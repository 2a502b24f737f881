"""A shard's topology service and transport: those of the actors engine, with links that leave the shard.

A peer looks like one more agent. Its inbox has a place for each link that leads there, and when that is full it leaves
as one msgpack packet.
"""

from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np

from sonata_actors.arrays import Indices
from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import Inboxes
from sonata_actors.engines.actors.topology import TopologyService
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.codec import decode, encode
from sonata_actors.engines.engine import RoundContext
from sonata_actors.layers.layer import Call
from sonata_actors.network.links import Links


class ShardTopologyService(TopologyService):
    """Both ends work out the crossing links from the slot, in the same order, so a packet needs no addresses."""

    def __init__(
        self,
        agents: list[Agent],
        barrier: Barrier,
        shard: int,
        placement: Indices,
        post: Callable[[int, int, int, bytes], object],
    ) -> None:
        super().__init__(agents, barrier)
        self.shard = shard
        self.post = post
        self._placement = placement
        self._early: list[tuple[int, int, bytes]] = []

    def places(self, origin: int, destination: int) -> list[int]:
        """Of the links that lead from one shard to another."""
        if (origin, destination) not in self._places:
            crossing = (self._origins == origin) & (self._destinations == destination)
            self._places[origin, destination] = np.flatnonzero(crossing).tolist()
        return self._places[origin, destination]

    def receive(self, round: int, number: int, packet: bytes) -> None:
        """A packet waits until its round has begun here, and all earlier exchanges are open."""
        self._early.append((round, number, packet))
        self._unpack()

    def _start_round(self, context: RoundContext) -> None:
        super()._start_round(context)
        self._unpack()

    def _unpack(self) -> None:
        transport = self.transport
        self._early.sort(key=lambda waiting: waiting[:2])
        while transport and self._early and self._early[0][:2] <= (transport.context.round, len(transport.exchanges)):
            _, number, packet = self._early.pop(0)
            peer, (name, *shapes), opener, messages, sent_at = decode(packet)
            inboxes, places = transport.join(number, (name, *map(tuple, shapes)), opener), self.places(peer, self.shard)
            routes = zip(transport.slot.links.receivers[places].tolist(), places, strict=True)
            for route, message, clock in zip(routes, messages, sent_at or repeat(0.0), strict=False):
                transport.deliver(inboxes, [route], [message], clock)

    def _addressees(self, links: Links) -> tuple[Indices, list[int]]:
        """A peer's number follows those of the agents."""
        self._places: dict[tuple[int, int], list[int]] = {}
        self._origins, self._destinations = self._placement[links.senders], self._placement[links.receivers]
        addressees = np.where(self._destinations == self.shard, links.receivers, links.agents + self._destinations)
        ours = (self._origins == self.shard) | (self._destinations == self.shard)
        return addressees, np.bincount(addressees[ours], minlength=links.agents).tolist()

    def _new_transport(self, *arguments: Any) -> Transport:
        transport = ShardTransport(*arguments)
        transport.topology = self
        return transport


class ShardTransport(Transport):
    topology: ShardTopologyService

    def _open(self, call: Call, opener: int) -> None:
        super()._open(call, opener)
        self.exchanges[-1].readers += sum(map(bool, self._expected[self.slot.links.agents :]))

    def wake(self, inboxes: Inboxes, receiver: int) -> None:
        if (peer := receiver - self.slot.links.agents) < 0:
            super().wake(inboxes, receiver)
            return
        shard, places = self.topology.shard, self.topology.places(self.topology.shard, peer)
        messages = [inboxes.messages[place] for place in places]
        sent_at = [inboxes.sent_at[place] for place in places] if self.timed else []
        packet = encode([shard, inboxes.call, inboxes.opener, messages, sent_at])
        inboxes.take(slice(0))
        self.topology.post(peer, self.context.round, self.exchanges.index(inboxes), packet)
