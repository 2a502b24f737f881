"""`net` as one actor sees it. Each exchange sends a message on every out-link, and waits for those of the in-links."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sonata_actors.engines.actors.inbox import LOST, Buffer, Inbox
from sonata_actors.engines.actors.neighborhood import Neighborhood
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.calls import bits_sent, encoded
from sonata_actors.engines.codec import decode
from sonata_actors.engines.net import LayeredNet
from sonata_actors.layers.ends import Ends
from sonata_actors.layers.layer import Call, Exchange
from sonata_actors.layers.memory import LinkMemory


class AgentNet(LayeredNet):
    """There is one for each agent and round. Messages travel as bytes, so a sent one can't change."""

    __slots__ = ("_inbox", "_neighborhood", "_transport", "clock")

    turn = 0
    """With a barrier, an agent has one turn in a round."""

    def __init__(
        self, neighborhood: Neighborhood, inbox: Inbox, transport: Transport, memory: LinkMemory, clock: float
    ) -> None:
        super().__init__(transport.context, transport.counts, memory, neighborhood.agent)
        self._neighborhood, self._inbox, self._transport = neighborhood, inbox, transport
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
        return len(self._neighborhood.out_places)

    @property
    def in_degree(self) -> int:
        return len(self.in_neighbors)

    def _ends(self, name: str, channel: str) -> Ends:
        return self._neighborhood.ends(name)

    async def _deliver(self, rows: Any, exchange: Exchange) -> Any:
        wire, width = exchange.wire, len(exchange.values)
        received = await self._send_and_wait(exchange.call, wire.pack(rows, self.out_degree))
        if None in received:
            exchange.arrived = np.array([message is not None for message in received])
            received = [message or bytes(8 * width) for message in received]
        return wire.unpack(received, width)

    async def _exchange(self, payloads: Mapping[int, Any], bits: Any) -> dict[int, Any]:
        """Each payload goes to its own neighbour. It meets no layer, and nothing is combined."""
        receivers = self.out_neighbors
        messages = encoded(payloads, receivers)
        self._count_sent(len(messages), bits_sent(payloads, bits), sum(map(len, messages.values())))
        if tape := self._context.tape:
            link_keys = (int(receiver) * self._transport.agents + self.agent for receiver in messages)  # As in `Links`.
            tape.addressed.setdefault(self.exchanges, []).extend(link_keys)
        received = await self._send_and_wait(("exchange",), map(messages.get, receivers))
        self._note(("exchange",), messages, None)
        return {sender: decode(one) for sender, one in zip(self.in_neighbors, received, strict=True) if one}

    async def _send_and_wait(self, call: Call, messages: Iterable[Any]) -> list[Any]:
        """Send a message on each out-link. Returns the one from each in-link, or None where none came in time."""
        transport, number = self._transport, self.exchanges
        transport.send(self._neighborhood, number, call, messages, self.clock)
        self.exchanges += 1
        buffer = self._inbox[number]
        if buffer.missing:
            await transport.until_full(buffer)
        self._drop_lost_and_late(buffer)
        if self._context.real_time:
            await self.wait_for_real_clock()
        received, buffer.messages = buffer.messages, []
        return received

    def _drop_lost_and_late(self, buffer: Buffer) -> None:
        """Replace lost and late messages with None, and move the clock to the end of the exchange.

        That is the last arrival. A message that fails is awaited until the deadline or, where there is none, until it
        would have come.
        """
        messages, deadline = buffer.messages, self.clock + self._transport.deadline
        last_arrival = max(self.clock, *buffer.arrivals) if messages else self.clock
        lost, late = messages.count(LOST), 0
        for _ in range(lost):
            messages[messages.index(LOST)] = None
        if last_arrival > deadline:
            for place, arrival in enumerate(buffer.arrivals):
                if arrival > deadline and messages[place] is not None:
                    messages[place], late = None, late + 1
        self._counts.lost += lost
        self._counts.late += late
        self.clock = deadline if (lost or late) and deadline < math.inf else last_arrival

    async def wait_for_real_clock(self) -> None:
        """With `clock = "real"`, sleep until as much time has really passed as this agent's clock shows."""
        if self._context.real_time:
            await asyncio.sleep(self._transport.began + self.clock - self._transport.loop.time())
