"""The engine with no barrier. Its agents are those of the actors engine; only what wakes them differs."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.asynchronous.net import TurnNet
from sonata_actors.engines.asynchronous.scheduler import Scheduler, at_rest
from sonata_actors.engines.engine import Counts, RoundContext
from sonata_actors.problem.problem import Share
from sonata_actors.protocols.interface import AgentProtocol


class AsynchronousEngine(ActorsEngine):
    def __init__(self, shares: Iterable[Share], protocol: AgentProtocol, seed: int) -> None:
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
