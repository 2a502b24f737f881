"""`net` in one turn of one agent. Each call sends, and combines what has already arrived."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.payloads import Call, as_rows, layout_of, pack, unpack
from sonata_actors.engines.actors.sums import RunningSums
from sonata_actors.engines.asynchronous.inbox import PAYLOAD, SHARE, TOTAL, VALUE
from sonata_actors.engines.calls import Calls, bits_sent, encoded
from sonata_actors.engines.codec import binary_size, decode

if TYPE_CHECKING:
    from sonata_actors.engines.asynchronous.scheduler import Scheduler


class TurnNet(Calls):
    __slots__ = ("_agent", "_made", "_receivers", "_scheduler", "round", "slot", "turn")

    clock = 0.0

    def __init__(self, scheduler: "Scheduler", agent: int, turn: int) -> None:
        self._scheduler, self._agent, self._call = scheduler, agent, None
        self._receivers = scheduler.receivers[scheduler.out_links[agent]]
        self._made: list[Call] = []
        self.slot, self.round = scheduler.context.round, scheduler.context.protocols_round
        self.turn = turn
        """How many the agent has taken before in this round."""

    @property
    def out_neighbors(self) -> list[int]:
        return list(self._receivers)

    @property
    def in_neighbors(self) -> list[int]:
        links = self._scheduler.links
        return list(links.senders[links.starts[self._agent] : links.starts[self._agent + 1]].tolist())

    @property
    def out_degree(self) -> int:
        return len(self._receivers)

    @property
    def in_degree(self) -> int:
        return len(self.in_neighbors)

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, call = pack(name, values)
        vector: Array = np.frombuffer(payload)
        channel = _channel(call, self._made.count(call))
        self._made.append(call)
        for _ in range(times):
            given, (vector, kept) = vector, (self._push if name == "push" else self._mix)(vector, channel)
            self._note(call, given, vector, kept)
        counts, sent = self._scheduler.counts, times * len(self._receivers)
        counts.bytes += sent * binary_size(len(payload))
        counts.bits += sent * 8 * len(payload)
        return unpack(vector, layout_of(call))

    def _push(self, vector: Array, channel: str) -> tuple[Array, float]:
        """Send each out-neighbour its share, keep one's own, and add whatever has arrived. Also returns that share."""
        scheduler, agent = self._scheduler, self._agent
        shares = scheduler.shares[scheduler.out_links[agent]] * vector
        if scheduler.context.recovering:
            totals = scheduler.totals[agent]
            sums = RunningSums(bytes(vector.nbytes), totals.get(channel, {}).copy(), {})
            scheduler.send(agent, channel, TOTAL, sums.add(self._receivers, shares))
            totals[channel] = sums.sent
        else:
            scheduler.send(agent, channel, SHARE, map(np.ndarray.tobytes, shares))
        kept = scheduler.kept[agent]
        return vector * kept + scheduler.inboxes[agent].mass.pop(channel, 0.0), kept

    def _mix(self, vector: Array, channel: str) -> tuple[Array, float]:
        """Send the value, and average it equally with the newest unread one from each sender."""
        own = vector.tobytes()
        self._scheduler.send(self._agent, channel, VALUE, repeat(own))
        rows = as_rows([own, *self._scheduler.inboxes[self._agent].read(channel).values()], len(own))
        return _equal_weights(len(rows)).dot(rows), 1 / len(rows)

    async def _exchange(self, payloads: Mapping[int, Any], bits: Any) -> dict[int, Any]:
        """All of a protocol's exchanges share one channel, so an agent can read first and answer in a later call."""
        scheduler, messages = self._scheduler, encoded(payloads, self._receivers)
        scheduler.counts.bytes += sum(map(len, messages.values()))
        scheduler.counts.bits += bits_sent(payloads, bits)
        scheduler.send(self._agent, "exchange", PAYLOAD, map(messages.get, self._receivers))
        arrived = scheduler.inboxes[self._agent].read("exchange")
        self._note(("exchange",), messages, None)
        return {sender: decode(arrived[sender]) for sender in sorted(arrived)}

    def _note(self, call: Call, *row: Any) -> None:
        if self._agent in (tape := self._scheduler.context.tape).agents:
            tape.note(self, self._scheduler.calls[self._agent] - 1, call, self._agent, *row)


@lru_cache(256)
def _channel(call: Call, earlier: int) -> str:
    """A call meets the other agents' calls of the same name and shapes, the first the first, and so on."""
    return f"{call[0]} {earlier} of {list(call[1:])}"


@lru_cache(1024)
def _equal_weights(values: int) -> Array:
    return np.full(values, 1 / values)
