"""A shard's topology service and transport: those of the actors engine, with links that leave the shard.

A peer looks like one more inbox. Its buffer has a place for each link that leads there, and when the buffer
is full it leaves as one msgpack packet.
"""

import asyncio
from collections.abc import Callable
from functools import partial

import numpy as np

from sonata_actors.arrays import Indices
from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import LOST, Buffer, Inbox
from sonata_actors.engines.actors.neighborhood import Routes
from sonata_actors.engines.actors.topology import TopologyService
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.codec import decode, encode
from sonata_actors.engines.engine import RoundContext
from sonata_actors.layers.layer import Call
from sonata_actors.network.links import Links
from sonata_actors.network.weights import Slot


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
        self.outboxes: dict[int, tuple[Inbox, int]] = {}
        """For each peer: what stands in for its inbox, and how many links lead there."""
        self._placement = placement
        self._entries: dict[int, list[tuple[Inbox, int]]] = {}
        self._early: list[tuple[int, int, bytes]] = []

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
        while transport and self._early and self._early[0][:2] <= (transport.context.round, len(transport.calls)):
            _, number, packet = self._early.pop(0)
            peer, (name, *shapes), opener, messages, arrivals = decode(packet)
            transport.join(number, (name, *map(tuple, shapes)), opener)
            for link, (inbox, place) in enumerate(self._entries[peer]):
                message = LOST if messages[link] is False else messages[link]
                transport.deliver(inbox[number], place, message, arrivals[link] if arrivals else 0.0)

    def _new_transport(self, context: RoundContext, slot: Slot) -> Transport:
        return ShardTransport(self, context, slot.links, self._inboxes, self._barrier)

    def _routes(self, slot: Slot) -> Routes:
        links = slot.links
        senders, receivers = links.senders[links.by_sender], links.receivers[links.by_sender]
        places = links.by_sender - links.starts[receivers]
        origin, destination = self._placement[senders], self._placement[receivers]
        routes: list[tuple[Inbox, int]] = [([], 0)] * len(links)  # Those of other shards' agents are never used.
        self.outboxes, self._entries = {}, {}

        arriving = np.flatnonzero(destination == self.shard)
        for link, agent, place, peer in zip(
            *(each.tolist() for each in (arriving, receivers[arriving], places[arriving], origin[arriving])),
            strict=True,
        ):
            routes[link] = self._inboxes[agent], place
            self._entries.setdefault(peer, []).append(routes[link])
        for peer in np.unique(destination[(origin == self.shard) & (destination != self.shard)]).tolist():
            leaving = np.flatnonzero((origin == self.shard) & (destination == peer)).tolist()
            inbox, _ = self.outboxes[peer] = [], len(leaving)
            for place, link in enumerate(leaving):
                routes[link] = inbox, place
        return [inbox for inbox, _ in routes], [place for _, place in routes]


class ShardTransport(Transport):
    def __init__(
        self,
        topology: ShardTopologyService,
        context: RoundContext,
        links: Links,
        inboxes: dict[int, Inbox],
        barrier: Barrier,
    ) -> None:
        super().__init__(context, links, inboxes, barrier)
        self._topology = topology

    def _open(self, call: Call, opener: int) -> None:
        number = len(self.calls)
        super()._open(call, opener)
        for peer, (outbox, size) in self._topology.outboxes.items():
            outbox[number:] = [buffer := Buffer()]
            buffer.expect(size)
            buffer.waiter = asyncio.Future(loop=self.loop)
            buffer.waiter.add_done_callback(partial(self._send_packet, peer, number, buffer))

    def _send_packet(self, peer: int, number: int, buffer: Buffer, full: asyncio.Future[None]) -> None:
        messages = [False if message is LOST else message for message in buffer.messages]
        arrivals = buffer.arrivals if self.context.conditions.timed else []
        packet = encode([self._topology.shard, self.calls[number], self.openers[number], messages, arrivals])
        self._topology.post(peer, self.context.round, number, packet)
        self.barrier.count_down()
