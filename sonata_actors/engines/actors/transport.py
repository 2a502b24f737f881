"""The transport, which carries each message over its link into the receiver's inbox, or loses it."""

import asyncio
import math
from collections.abc import Iterable
from typing import Any

from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import LOST, Buffer, Inbox
from sonata_actors.engines.actors.neighborhood import Neighborhood
from sonata_actors.engines.engine import Counts, RoundContext
from sonata_actors.engines.payloads import Layout, layout_of
from sonata_actors.errors import ProtocolError
from sonata_actors.layers.layer import Call
from sonata_actors.network.links import Links


class Transport:
    """There is one for each round. Time is a number on each message: its sender's clock plus the link's delay."""

    def __init__(self, context: RoundContext, links: Links, inboxes: dict[int, Inbox], barrier: Barrier) -> None:
        self.context = context
        self.deadline = context.conditions.faults.deadline or math.inf
        self.counts = Counts(rounds=1)
        self.timed = context.conditions.timed
        self.calls: list[Call] = []
        """Of each exchange. The first agent to reach one opens it, and the calls of the rest must match."""
        self.openers: list[int] = []
        self.layouts: list[Layout] = []
        """One for each exchange, looked up once for all agents."""
        self.loop = asyncio.get_running_loop()
        self.began = self.loop.time()
        self.barrier = barrier
        self.agents = links.agents
        self._links = links
        self._inboxes = inboxes
        self._drawn: dict[int, tuple[list[float], list[bool]]] = {}
        self._in_flight: list[asyncio.TimerHandle] = []

    def send(self, sender: Neighborhood, number: int, call: Call, messages: Iterable[Any], clock: float) -> None:
        """Put a message on each out-link in the exchange of this number. None means that nothing is sent there."""
        self.join(number, call, sender.agent)
        delays, losses = self._delays_and_losses(number)
        delays, losses = delays[sender.out_links], losses[sender.out_links]
        links = zip(sender.out_inboxes, sender.out_places, messages, delays, losses, strict=False)
        for inbox, place, message, delay, lost in links:
            if message is None:
                self.deliver(inbox[number], place, None, 0.0)
            elif self.context.real_time:
                self._deliver_later(inbox[number], place, LOST if lost else message, clock, delay)
            else:
                self.deliver(inbox[number], place, LOST if lost else message, clock + delay)

    def deliver(self, buffer: Buffer, place: int, message: Any, arrival: float) -> None:
        """Fill one place. Whoever fills the last wakes the receiver, so it wakes only once in an exchange."""
        buffer.messages[place] = message
        buffer.arrivals[place] = arrival
        buffer.missing -= 1
        if not buffer.missing and buffer.waiter:
            self.wake(buffer.waiter)

    def until_full(self, buffer: Buffer) -> asyncio.Future[None]:
        """What a receiver awaits while messages are missing. Meanwhile it doesn't count as active."""
        buffer.waiter = asyncio.Future(loop=self.loop)
        self.barrier.count_down()
        return buffer.waiter

    def wake(self, waiter: asyncio.Future[None]) -> None:
        if not waiter.done():  # It is cancelled if the round was.
            self.barrier.active += 1
            waiter.set_result(None)

    def join(self, number: int, call: Call, agent: int) -> None:
        """Open the exchange of this number if this agent is the first to reach it; else check that its call matches."""
        if number == len(self.calls):
            self._open(call, agent)
        if call != self.calls[number]:
            raise ProtocolError(
                f"exchange {number} is {_describe(call)} for agent {agent}, but {_describe(self.calls[number])} for "
                f"agent {self.openers[number]}; all agents must make the same calls in the same order"
            )

    def close(self) -> None:
        for timer in self._in_flight:
            timer.cancel()

    def _open(self, call: Call, opener: int) -> None:
        """Give every inbox an empty buffer for the next exchange. Those of earlier rounds are used again."""
        number, in_degrees = len(self.calls), self._links.in_degree.tolist()
        self.calls.append(call)
        self.openers.append(opener)
        self.layouts.append(layout_of(call))
        for agent, inbox in self._inboxes.items():
            if number == len(inbox):
                inbox.append(Buffer())
            inbox[number].expect(in_degrees[agent])

    def _delays_and_losses(self, number: int) -> tuple[list[float], list[bool]]:
        """For every link in one exchange, sorted by sender. They are drawn once, when the first agent sends."""
        if number not in self._drawn:
            drawn, order = self.context.delays_and_losses(self._links, number), self._links.by_sender
            self._drawn[number] = drawn.delays[order].tolist(), drawn.lost[order].tolist()
        return self._drawn[number]

    def _deliver_later(self, buffer: Buffer, place: int, message: Any, sent: float, delay: float) -> None:
        """On the real clock a message really spends its delay in flight, and others overtake it."""

        def arrive() -> None:
            self.deliver(buffer, place, message, sent + delay)
            self.barrier.count_down()

        self.barrier.active += 1
        self._in_flight.append(self.loop.call_at(self.began + sent + min(delay, self.deadline), arrive))


def _describe(call: Call) -> str:
    name, *shapes = call
    return f"net.{name}" + (f" of shapes {shapes}" if shapes else "")
