"""The engine with no barrier. Its agents are those of the actors engine; only what wakes them differs."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import starmap
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.asynchronous.inbox import SHARE, TOTAL, Inbox
from sonata_actors.engines.asynchronous.net import TurnNet
from sonata_actors.engines.asynchronous.scheduler import Scheduler, at_rest
from sonata_actors.engines.engine import Counts, LinkTotals, RoundContext
from sonata_actors.problem.problem import LocalProblem
from sonata_actors.protocols.interface import AgentProtocol


class AsynchronousEngine(ActorsEngine):
    def __init__(self, shares: Iterable[LocalProblem], protocol: AgentProtocol, seed: int) -> None:
        super().__init__(shares, protocol, seed)
        self.under_way = at_rest(len(self.agents))
        self._awake: Agent | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._agents_running(self._hand_on, self._fail):
            yield

    async def play(self, context: RoundContext) -> Counts:
        self._work.clear()
        states, self._awake = [agent.state for agent in self.agents], None
        self._scheduler, self._ended = Scheduler(context, self.under_way), asyncio.get_running_loop().create_future()
        try:
            self._hand_on()
            await self._ended
        except BaseException:
            for agent, state in zip(self.agents, states, strict=True):
                agent.state = state
            raise
        self.under_way, self.turns = self._scheduler.finish()
        return self._count_work(self._scheduler.counts)

    def pending(self) -> float:
        arrivals = (message[0] for in_flight, *_ in self.under_way["inboxes"] for message in in_flight)
        return float(max(0.0, max([*self.under_way["due"], *arrivals]) - self.under_way["now"]))

    def link_totals(self, agents: int) -> list[LinkTotals]:
        found = []
        for sender, channels in enumerate(self.under_way["totals"]):
            for push, (channel, totals) in enumerate(channels.items()):
                for receiver, total in totals.items():
                    newest = Inbox(*self.under_way["inboxes"][receiver]).newest.get((channel, sender))
                    seen = newest[-1] if newest else bytes(len(total))
                    found.append(LinkTotals(push, sender, receiver, np.frombuffer(total), np.frombuffer(seen)))
        return found

    def waiting(self) -> list[Array]:
        parts: dict[str, list[Array]] = defaultdict(list)
        for totals, inbox in zip(self.under_way["totals"], starmap(Inbox, self.under_way["inboxes"]), strict=True):
            for channel, sent in totals.items():
                parts[channel] += map(np.frombuffer, sent.values())
            for channel, mass in inbox.mass.items():
                parts[channel].append(mass)
            for messages, counted, sign in ((inbox.in_flight, SHARE, 1), (inbox.newest.values(), TOTAL, -1)):
                for _, _, (channel, _), kind, content in messages:
                    parts[channel] += [sign * np.frombuffer(content)] * (kind == counted)
        return [np.sum(some, axis=0) for some in parts.values() if some]

    def _hand_on(self) -> None:
        """Called by an agent's task as its turn ends, to wake the agent that is due next."""
        if self._ended.done():  # The round was cancelled.
            return
        if self._awake:
            self._awake.state = self._awake.next_state or {}
            self._scheduler.end_turn()
        if due := self._scheduler.begin_turn():
            net: Any = TurnNet(self._scheduler, *due)
            self._awake = self.agents[due[0]]
            self._awake.wake(net)
        else:
            self._ended.set_result(None)

    def _fail(self, error: Exception) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
