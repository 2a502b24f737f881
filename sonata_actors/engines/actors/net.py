"""`net` as one actor sees it. Each exchange sends a message on every out-link, and waits for those of the in-links."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from typing import Any

from sonata_actors.engines.actors.inbox import Inboxes
from sonata_actors.engines.actors.neighborhood import Neighborhood
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.calls import bits_sent, encoded
from sonata_actors.engines.codec import decode
from sonata_actors.engines.net import LayeredNet
from sonata_actors.layers.ends import Ends
from sonata_actors.layers.layer import Call, Exchange
from sonata_actors.layers.memory import AgentMemory


class AgentNet(LayeredNet):
    """There is one for each agent and round. Messages travel as bytes, so a sent one can't change."""

    __slots__ = ("_neighborhood", "_transport", "clock")

    turn = 0
    """With a barrier, an agent has one turn in a round."""

    def __init__(self, neighborhood: Neighborhood, transport: Transport, memory: AgentMemory, clock: float) -> None:
        super().__init__(transport.context, transport.counts, memory, neighborhood.agent)
        self._neighborhood, self._transport = neighborhood, transport
        self.clock = clock
        """The agent's simulated seconds since the round began."""

    @property
    def slot(self) -> int:
        """The number of the round in the whole run."""
        return self._context.round

    @property
    def out_neighbors(self) -> list[int]:
        return self._neighborhood.out_neighbors

    @property
    def in_neighbors(self) -> list[int]:
        return self._neighborhood.in_neighbors

    @property
    def out_degree(self) -> int:
        return len(self._neighborhood.routes)

    @property
    def in_degree(self) -> int:
        return len(self.in_neighbors)

    def _ends(self, name: str, channel: str) -> Ends:
        return self._neighborhood.ends(name)

    async def _deliver(self, rows: Any, exchange: Exchange) -> Any:
        wire = exchange.wire
        received, missing = await self._send_and_wait(exchange.call, wire.pack(rows, len(exchange.ends.outgoing.keys)))
        if missing:
            exchange.arrived = exchange.arrived.where(received)
            received = list(filter(None, received))
        return wire.unpack(received, len(exchange.values))

    async def _exchange(self, payloads: Mapping[int, Any], bits: Any) -> dict[int, Any]:
        """Each payload goes to its own neighbour. It meets no layer, and nothing is combined."""
        receivers = self.out_neighbors
        messages = encoded(payloads, receivers)
        self._count_sent(len(messages), bits_sent(payloads, bits), sum(map(len, messages.values())))
        if tape := self._context.tape:
            link_keys = (
                int(receiver) * self._transport.slot.links.agents + self.agent for receiver in messages
            )  # As in `Links`.
            tape.addressed.setdefault(self.exchanges, []).extend(link_keys)
        received, _ = await self._send_and_wait(("exchange",), map(messages.get, receivers))
        self._note(("exchange",), messages, None)
        return {sender: decode(one) for sender, one in zip(self.in_neighbors, received, strict=True) if one}

    async def _send_and_wait(self, call: Call, messages: Iterable[Any]) -> tuple[list[Any], list[int]]:
        """Send a message on each out-link. Returns the one from each in-link, and which of those are lost or late."""
        transport, near = self._transport, self._neighborhood
        inboxes = transport.send(near, self.exchanges, call, messages, self.clock)
        self.exchanges += 1
        if inboxes.missing[near.agent]:
            await transport.until_full(inboxes, near.agent)
        failed = self._end_exchange(inboxes)
        if self._context.real_time:
            await self.wait_for_real_clock()
        return inboxes.take(near.in_links), failed

    def _end_exchange(self, inboxes: Inboxes) -> list[int]:
        """Move the clock to the last arrival, and discard what is late. Returns the in-links of the lost and late.

        A message that fails is awaited until the deadline or, where there is none, until it would have come.
        """
        places, deadline = self._neighborhood.in_links, self.clock + self._transport.deadline
        last_arrival, failed = max([self.clock, *inboxes.arrivals[places]]), []
        for place in inboxes.lost.get(self.agent, ()):
            failed.append(place - places.start)
            self._counts.lost += 1
        for place in range(places.start, places.stop) if last_arrival > deadline else ():
            if inboxes.arrivals[place] > deadline and inboxes.messages[place] is not None:
                inboxes.messages[place] = None
                failed.append(place - places.start)
                self._counts.late += 1
        self.clock = deadline if failed and deadline < math.inf else last_arrival
        return failed

    async def wait_for_real_clock(self) -> None:
        """With `clock = "real"`, sleep until as much time has really passed as this agent's clock shows."""
        if self._context.real_time:
            await asyncio.sleep(self._transport.began + self.clock - self._transport.loop.time())
