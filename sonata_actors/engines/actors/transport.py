"""The transport, which carries each message over its link into the receiver's inbox, or loses it."""

import asyncio
import math
from collections.abc import Iterable
from typing import Any

from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import Inboxes
from sonata_actors.engines.actors.neighborhood import Neighborhood
from sonata_actors.engines.engine import Counts, RoundContext
from sonata_actors.errors import ProtocolError
from sonata_actors.layers.layer import Call
from sonata_actors.network.weights import Slot


class Transport:
    """There is one for each round. Time is a number on each message: its sender's clock plus the link's delay."""

    def __init__(self, context: RoundContext, slot: Slot, expected: list[int], readers: int, barrier: Barrier) -> None:
        """`expected` is how many messages each inbox gets in an exchange, and `readers` how many agents take part."""
        self.context, self.slot, self.barrier = context, slot, barrier
        self.timed = context.conditions.timed
        self.deadline = context.conditions.faults.deadline or math.inf
        self.counts = Counts(rounds=1)
        self.exchanges: list[Inboxes] = []
        self.loop = asyncio.get_running_loop()
        self.began = self.loop.time()
        self._expected, self._readers = expected, readers
        self._drawn: dict[int, list[tuple[float, bool]]] = {}
        self._in_flight: list[asyncio.TimerHandle] = []

    def send(self, sender: Neighborhood, number: int, call: Call, messages: Iterable[Any], clock: float) -> Inboxes:
        """Put a message on each out-link in the exchange of this number. None means that nothing is sent there."""
        inboxes = self.join(number, call, sender.agent)
        fates = (self._drawn.get(number) or self._draw(number))[sender.out_links]
        deliver = self._deliver_later if self.context.real_time else self.deliver
        for (receiver, place), message, (delay, lost) in zip(sender.routes, messages, fates):  # noqa: B905 (slower)
            if message is None:
                self.deliver(inboxes, receiver, place, None, False, 0.0, 0.0)
            else:
                deliver(inboxes, receiver, place, message, lost, clock, delay)
        return inboxes

    def deliver(
        self, inboxes: Inboxes, receiver: int, place: int, message: Any, lost: bool, sent: float, delay: float
    ) -> None:
        """Fill one place. Whoever fills an agent's last wakes it, so it wakes only once in an exchange."""
        if lost:
            inboxes.lost.setdefault(receiver, []).append(place)
        else:
            inboxes.messages[place] = message
        inboxes.arrivals[place] = sent + delay
        inboxes.missing[receiver] = missing = inboxes.missing[receiver] - 1
        if not missing:
            self.wake(inboxes, receiver)

    def until_full(self, inboxes: Inboxes, receiver: int) -> asyncio.Future[None]:
        """What a receiver awaits while messages are missing. Meanwhile it doesn't count as active."""
        inboxes.waiters[receiver] = waiter = self.loop.create_future()
        self.barrier.count_down()
        return waiter

    def wake(self, inboxes: Inboxes, receiver: int) -> None:
        if (waiter := inboxes.waiters.get(receiver)) and not waiter.done():  # It is cancelled if the round was.
            self.barrier.active += 1
            waiter.set_result(None)

    def join(self, number: int, call: Call, agent: int) -> Inboxes:
        """Open the exchange of this number if this agent is the first to reach it; else check that its call matches."""
        if number == len(self.exchanges):
            self._open(call, agent)
        if call != (inboxes := self.exchanges[number]).call:
            raise ProtocolError(
                f"exchange {number} is {_describe(call)} for agent {agent}, but {_describe(inboxes.call)} for agent "
                f"{inboxes.opener}; all agents must make the same calls in the same order"
            )
        return inboxes

    def close(self) -> None:
        for timer in self._in_flight:
            timer.cancel()

    def _open(self, call: Call, opener: int) -> None:
        self.exchanges.append(Inboxes(call, opener, len(self.slot.links), self._expected, self._readers))

    def _draw(self, number: int) -> list[tuple[float, bool]]:
        """The delay and the loss of every link in one exchange, sorted by sender, when the first agent sends."""
        drawn, order = self.context.delays_and_losses(self.slot.links, number), self.slot.links.by_sender
        self._drawn[number] = list(zip(drawn.delays[order].tolist(), drawn.lost[order].tolist(), strict=True))
        return self._drawn[number]

    def _deliver_later(
        self, inboxes: Inboxes, receiver: int, place: int, message: Any, lost: bool, sent: float, delay: float
    ) -> None:
        """On the real clock a message really spends its delay in flight, and others overtake it."""

        def arrive() -> None:
            self.deliver(inboxes, receiver, place, message, lost, sent, delay)
            self.barrier.count_down()

        self.barrier.active += 1
        self._in_flight.append(self.loop.call_at(self.began + sent + min(delay, self.deadline), arrive))


def _describe(call: Call) -> str:
    name, *shapes = call
    return f"net.{name}" + (f" of shapes {shapes}" if shapes else "")
