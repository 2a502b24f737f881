"""`net` as one agent sees it: `push`, `mix` and `exchange`, all made of one send and one wait."""

import asyncio
import math
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.inbox import LOST, Briefing, Inbox, Tray
from sonata_actors.engines.actors.sums import RunningSums
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.calls import Calls
from sonata_actors.engines.codec import binary_size, decode, encode
from sonata_actors.engines.engine import Channel
from sonata_actors.errors import ProtocolError, listing, quote

Shapes = list[tuple[int, ...]]


class AgentNet(Calls):
    """For one agent and one round. Payloads travel as bytes, so a sent one can't change."""

    __slots__ = ("_briefing", "_inbox", "_pushes", "_transport", "clock", "exchanges", "sums")

    def __init__(
        self, briefing: Briefing, inbox: Inbox, transport: Transport, sums: dict[Channel, RunningSums]
    ) -> None:
        super().__init__()
        self.clock = 0.0
        self.exchanges = 0
        self.sums = {channel: kept.copy() for channel, kept in sums.items()} if sums else {}
        self._briefing = briefing
        self._inbox = inbox
        self._transport = transport
        self._pushes = 0

    @property
    def round(self) -> int:
        return self._transport.turn.round

    @property
    def out_neighbors(self) -> list[int]:
        return list(self._briefing.out_neighbors)

    @property
    def in_neighbors(self) -> list[int]:
        return list(self._briefing.in_neighbors)

    @property
    def out_degree(self) -> int:
        return len(self._briefing.out_neighbors)

    @property
    def in_degree(self) -> int:
        return len(self._briefing.in_neighbors)

    async def _push(self, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, shapes = _pack(values)
        briefing, size = self._briefing, len(payload)
        self._pushes += 1
        if self._transport.turn.recovering:
            sums = self.sums.setdefault((self._pushes - 1, size // 8), RunningSums(size // 8))
            flat: Array = np.frombuffer(payload)
            for _ in range(times):
                letters = await self._trade(
                    ("push", shapes), sums.put(briefing.out_neighbors, briefing.push_out * flat), size
                )
                flat = briefing.push_in[-1] * flat + sums.take(briefing.in_neighbors, letters)
            return _unpack(flat, shapes)
        for _ in range(times):
            letters = await self._trade(("push", shapes), repeat(payload), size)
            flat = _combine(briefing.push_in, letters, payload, missing=bytes(size))
            payload = flat.tobytes()
        return _unpack(flat, shapes)

    async def _mix(self, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, shapes = _pack(values)
        for _ in range(times):
            letters = await self._trade(("mix", shapes), repeat(payload), len(payload))
            flat = _combine(self._briefing.mix_in, letters, payload, missing=payload)
            payload = flat.tobytes()
        return _unpack(flat, shapes)

    async def _exchange(self, payloads: Mapping[int, Any]) -> dict[int, Any]:
        neighbors, tally = self._briefing.out_neighbors, self._transport.tally
        if not isinstance(payloads, Mapping):
            raise ProtocolError(f"net.exchange takes a dict from neighbour to payload, not {quote(payloads)}")
        if strangers := payloads.keys() - neighbors:
            raise ProtocolError(
                f"it sent to {quote(strangers.pop())}, which is not a neighbour in this slot; "
                f"net.out_neighbors is [{listing(neighbors)}]"
            )
        packed = {neighbor: encode(payload) for neighbor, payload in payloads.items()}
        tally.sent += len(packed)
        tally.bytes += sum(map(len, packed.values()))
        letters = await self._trade(("exchange", None), map(packed.get, neighbors), None)
        return {
            sender: decode(letter)
            for sender, letter in zip(self._briefing.in_neighbors, letters, strict=True)
            if letter
        }

    async def work(self, seconds: float) -> None:
        """Move the clock on to `seconds` into the round; on the real clock, also wait until then."""
        self.clock = seconds
        transport = self._transport
        if transport.turn.real_time:
            await asyncio.sleep(transport.began + seconds - transport.loop.time())

    async def _trade(self, call: tuple[str, Any], letters: Iterable[Any], size: int | None) -> list[Any]:
        """Send the letters, of `size` bytes each, and wait for those coming in. None is one that didn't."""
        transport, tally, number = self._transport, self._transport.tally, self.exchanges
        if size is not None:
            tally.sent += len(self._briefing.routes)
            tally.bytes += len(self._briefing.routes) * binary_size(size)
        transport.send(self._briefing, number, call, letters, self.clock)
        self.exchanges += 1

        tray = self._inbox.trays[number]
        if tray.missing:
            tray.waiter = transport.loop.create_future()
            transport.barrier.rest()
            await tray.waiter
        if transport.timed:
            await self.work(self._sort_out(tray))
        received, tray.letters = tray.letters, []
        tally.delivered += len(received) - received.count(None)
        return received

    def _sort_out(self, tray: Tray) -> float:
        """Discard lost and late letters, and say when the exchange ended for this agent.

        That is at the last arrival. A letter that fails is awaited until the deadline or, with none,
        until it would have come.
        """
        tally, limit = self._transport.tally, self.clock + self._transport.deadline
        end = max(self.clock, *tray.arrivals) if tray.arrivals else self.clock
        if end <= limit and LOST not in tray.letters:
            return end
        for place, letter in enumerate(tray.letters):
            if letter is LOST or tray.arrivals[place] > limit:
                tray.letters[place] = None
                tally.lost += letter is LOST
                tally.late += letter is not LOST
        return limit if limit < math.inf else end


def _pack(values: tuple[Any, ...]) -> tuple[bytes, Shapes]:
    arrays = [np.asarray(value, np.float64) for value in values]
    return b"".join([array.tobytes() for array in arrays]), [array.shape for array in arrays]


def _combine(weights: Array, letters: list[Any], own: bytes, missing: bytes) -> Array:
    """The weighted sum of the letters and one's own payload, as one product over the joined bytes."""
    if None in letters:
        letters = [letter or missing for letter in letters]
    letters.append(own)
    combined: Array = weights.dot(np.ndarray((len(letters), len(own) // 8), np.float64, b"".join(letters)))
    return combined


def _unpack(flat: Array, shapes: Shapes) -> tuple[Any, ...]:
    flat.setflags(write=False)
    values, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape)
        values.append(flat[start:stop].reshape(shape) if shape else flat[start])
        start = stop
    return tuple(values)
