"""The transport: it carries each letter over its link into the receiver's inbox, or loses it."""

import asyncio
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import LOST, Briefing, Inbox, Tray
from sonata_actors.engines.engine import Tally, Turn
from sonata_actors.errors import ProtocolError
from sonata_actors.network.links import Links


class Exchange(NamedTuple):
    """Opened by the first agent to reach it, which all others must match."""

    call: tuple[str, Any]
    opener: int
    delays: list[float]
    lost: list[bool]


class Transport:
    """For one round. Time is a number on each letter: its sender's clock plus the link's delay."""

    def __init__(self, turn: Turn, links: Links, inboxes: list[Inbox], barrier: Barrier) -> None:
        self.turn = turn
        self.timed = turn.conditions.timed
        self.deadline = turn.conditions.faults.deadline or math.inf
        self.tally = Tally(rounds=1)
        self.exchanges: list[Exchange] = []
        self.loop = asyncio.get_running_loop()
        self.began = self.loop.time()
        self.barrier = barrier
        self._links = links
        self._inboxes = inboxes
        self._sizes: list[int] = links.in_degree.tolist()
        self._in_flight: list[asyncio.TimerHandle] = []
        for inbox in inboxes:
            inbox.trays.clear()

    def send(self, sender: Briefing, number: int, call: tuple[str, Any], letters: Iterable[Any], clock: float) -> None:
        """Post a letter on each of the sender's out-links; None says that there is nothing to wait for."""
        if number == len(self.exchanges):
            self._open(call, sender.agent)
        exchange = self.exchanges[number]
        if call != exchange.call:
            raise ProtocolError(
                f"exchange {number} is {_describe(call)} here, but {_describe(exchange.call)} for agent "
                f"{exchange.opener}; all agents must make the same calls in the same order"
            )
        timed, real_time = self.timed, self.turn.real_time
        for (trays, place, link), letter in zip(sender.routes, letters, strict=False):
            tray = trays[number]
            if timed and letter is not None:
                tray.arrivals[place] = arrival = clock + exchange.delays[link]
                letter = LOST if exchange.lost[link] else letter
                if real_time:
                    self._fly(tray, place, letter, min(arrival, clock + self.deadline))
                    continue
            tray.letters[place] = letter
            tray.missing -= 1
            if not tray.missing and tray.waiter:
                self._wake(tray.waiter)

    def close(self) -> None:
        for timer in self._in_flight:
            timer.cancel()

    def _open(self, call: tuple[str, Any], opener: int) -> None:
        fates = self.turn.fates(self._links, len(self.exchanges)) if self.timed else None
        delays, lost = (fates.delays.tolist(), fates.lost.tolist()) if fates else ([], [])
        self.exchanges.append(Exchange(call, opener, delays, lost))
        for inbox, size in zip(self._inboxes, self._sizes, strict=True):
            inbox.trays.append(Tray(size))

    def _wake(self, waiter: asyncio.Future[None]) -> None:
        if not waiter.done():
            self.barrier.busy += 1
            waiter.set_result(None)

    def _fly(self, tray: Tray, place: int, letter: Any, arrival: float) -> None:
        """On the real clock a letter really spends its delay in flight, and others overtake it."""

        def land() -> None:
            tray.letters[place] = letter
            tray.missing -= 1
            if not tray.missing and tray.waiter:
                self._wake(tray.waiter)
            self.barrier.rest()

        self.barrier.busy += 1
        self._in_flight.append(self.loop.call_at(self.began + arrival, land))


def _describe(call: tuple[str, Any]) -> str:
    name, shapes = call
    return f"net.{name}" + (f" of shapes {shapes}" if shapes else "")
