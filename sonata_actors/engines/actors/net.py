"""`net` as one agent sees it. `push`, `mix` and `exchange` each send, wait, and combine what came."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.inbox import LOST, Buffer, Inbox
from sonata_actors.engines.actors.neighborhood import Neighborhood
from sonata_actors.engines.actors.payloads import Call, as_rows, layout_of, pack, unpack
from sonata_actors.engines.actors.sums import RunningSums
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.calls import Calls, bits_sent, encoded
from sonata_actors.engines.codec import binary_size, decode
from sonata_actors.engines.engine import Channel


class AgentNet(Calls):
    """There is one for each agent and round. Messages travel as bytes, so a sent one can't change."""

    __slots__ = ("_inbox", "_neighborhood", "_pushes", "_transport", "clock", "exchanges", "round", "sums")

    turn = 0
    """With a barrier, an agent has one turn in a round."""

    def __init__(
        self,
        neighborhood: Neighborhood,
        inbox: Inbox,
        transport: Transport,
        sums: dict[Channel, RunningSums],
        clock: float,
    ) -> None:
        self._neighborhood, self._inbox, self._transport = neighborhood, inbox, transport
        self._call = None
        self.round = transport.context.protocols_round
        self.clock = clock
        """The agent's simulated seconds since the round began."""
        self.exchanges = self._pushes = 0
        self.sums = {channel: kept.copy() for channel, kept in sums.items()} if sums else {}
        """A copy, so that a round which fails changes nothing."""

    @property
    def slot(self) -> int:
        """The number of the round in the whole run."""
        return self._transport.context.round

    @property
    def out_neighbors(self) -> list[int]:
        return list(self._neighborhood.out_neighbors)

    @property
    def in_neighbors(self) -> list[int]:
        return list(self._neighborhood.in_neighbors)

    @property
    def out_degree(self) -> int:
        return len(self._neighborhood.out_neighbors)

    @property
    def in_degree(self) -> int:
        return len(self._neighborhood.in_neighbors)

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        """The values travel together, as one vector."""
        payload, call = pack(name, values)
        vector: Array = np.frombuffer(payload)
        sums = self._next_sums(len(vector)) if name == "push" and self._transport.context.recovering else None
        for _ in range(times):
            given = vector
            if sums:
                vector = await self._with_running_sums(vector, call, sums)
            else:
                vector = await self._weighted_sum(name, vector, call)
            self._note(call, given, vector)
        counts, sent = self._transport.counts, times * len(self._neighborhood.out_neighbors)
        counts.sent += sent
        counts.bytes += sent * binary_size(len(payload))
        counts.bits += sent * 8 * len(payload)
        return unpack(vector, layout_of(call))

    async def _weighted_sum(self, name: str, vector: Array, call: Call) -> Array:
        """Send the vector to every out-neighbour, and add up those that come in, and one's own, by their weights."""
        own, neighborhood = vector.tobytes(), self._neighborhood
        received = await self._send_and_wait(call, repeat(own))
        if name == "push":  # What a missing message carried is gone: zeros take its place.
            weights, substitute = neighborhood.push_in, bytes(len(own))
        else:  # The weights must still sum to 1, so the receiver's own value takes its place.
            weights, substitute = neighborhood.mix_in(neighborhood.agent), own
        messages = [message or substitute for message in received]
        combined: Array = weights.dot(as_rows([*messages, own], len(own)))
        return combined

    async def _with_running_sums(self, vector: Array, call: Call, sums: RunningSums) -> Array:
        """Add each out-neighbour's share to its link's total, send the totals, and take what is new in return."""
        neighborhood = self._neighborhood
        totals = sums.add(neighborhood.out_neighbors, neighborhood.push_out.dot(vector[None]))
        received = await self._send_and_wait(call, totals)
        kept = vector * neighborhood.push_in.item(-1)
        return kept + sums.take_new(neighborhood.in_neighbors, received)

    async def _exchange(self, payloads: Mapping[int, Any], bits: Any) -> dict[int, Any]:
        """Each payload goes to its own neighbour, and nothing is combined."""
        neighborhood, transport = self._neighborhood, self._transport
        messages = encoded(payloads, neighborhood.out_neighbors)
        link_keys = [int(receiver) * transport.agents + neighborhood.agent for receiver in messages]  # As in `Links`.
        transport.addressed.setdefault(self.exchanges, []).extend(link_keys)
        transport.counts.sent += len(messages)
        transport.counts.bytes += sum(map(len, messages.values()))
        transport.counts.bits += bits_sent(payloads, bits)
        received = await self._send_and_wait(("exchange",), map(messages.get, neighborhood.out_neighbors))
        self._note(("exchange",), messages, None)
        by_sender = zip(neighborhood.in_neighbors, received, strict=True)
        return {sender: decode(message) for sender, message in by_sender if message}

    async def _send_and_wait(self, call: Call, messages: Iterable[Any]) -> list[Any]:
        """Send a message on each out-link. Returns the one from each in-link, or None where none came in time."""
        transport, number = self._transport, self.exchanges
        transport.send(self._neighborhood, number, call, messages, self.clock)
        self.exchanges += 1
        buffer = self._inbox[number]
        if buffer.missing:
            await transport.until_full(buffer)
        self._drop_lost_and_late(buffer)
        if transport.context.real_time:
            await self.wait_for_real_clock()
        received, buffer.messages = buffer.messages, []
        return received

    def _drop_lost_and_late(self, buffer: Buffer) -> None:
        """Replace lost and late messages with None, and move the clock to the end of the exchange.

        That is the last arrival. A message that fails is awaited until the deadline or, where there is none, until it
        would have come.
        """
        messages, counts, deadline = buffer.messages, self._transport.counts, self.clock + self._transport.deadline
        last_arrival = max(self.clock, *buffer.arrivals) if messages else self.clock
        lost, late = messages.count(LOST), 0
        for _ in range(lost):
            messages[messages.index(LOST)] = None
        if last_arrival > deadline:
            for place, arrival in enumerate(buffer.arrivals):
                if arrival > deadline and messages[place]:
                    messages[place], late = None, late + 1
        counts.lost += lost
        counts.late += late
        counts.delivered += len(messages) - messages.count(None)
        self.clock = deadline if (lost or late) and deadline < math.inf else last_arrival

    async def wait_for_real_clock(self) -> None:
        """With `clock = "real"`, sleep until as much time has really passed as this agent's clock shows."""
        if self._transport.context.real_time:
            await asyncio.sleep(self._transport.began + self.clock - self._transport.loop.time())

    def _note(self, call: Call, sent: Any, received: Any) -> None:
        """Of the exchange that has just ended."""
        if (agent := self._neighborhood.agent) in (tape := self._transport.context.tape).agents:
            tape.note(self, self.exchanges - 1, call, agent, sent, received)

    def _next_sums(self, width: int) -> RunningSums:
        """Each `push` of the round has running sums of its own."""
        channel = (self._pushes, width)
        self._pushes += 1
        if channel not in self.sums:
            self.sums[channel] = RunningSums(bytes(8 * width), {}, {})
        return self.sums[channel]
