"""The engine with no barrier. Its agents are those of the actors engine; only what wakes them differs."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import starmap
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.asynchronous.inbox import SHARE, Inbox
from sonata_actors.engines.asynchronous.net import TurnNet
from sonata_actors.engines.asynchronous.scheduler import Scheduler, no_mail
from sonata_actors.engines.engine import Counts, EngineState, RoundContext
from sonata_actors.engines.timing import Timing
from sonata_actors.problem.local_problem import LocalProblem
from sonata_actors.protocols.interface import AgentProtocol


class AsynchronousEngine(ActorsEngine):
    def __init__(self, problems: Iterable[LocalProblem], protocol: AgentProtocol, seed: int) -> None:
        super().__init__(problems, protocol, seed)
        self._mail = self._previous_mail = no_mail(len(self.agents))
        """It is replaced in each round, and never changed."""
        self._awake: Agent | None = None
        self._scheduler: Scheduler | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._agents_running(self._hand_on, self._fail):
            yield

    async def play(self, context: RoundContext) -> Counts:
        self._work.clear()
        self._previous_mail, self._context, self._awake = self._mail, None, None
        self._scheduler = scheduler = Scheduler(context, self._mail)
        self._context, self._ended = scheduler.context, asyncio.get_running_loop().create_future()
        self._hand_on()
        await self._ended
        self._mail = scheduler.finish()
        return self._count_work(scheduler.counts)

    def undo(self) -> None:
        super().undo()
        self._mail, self._scheduler = self._previous_mail, None

    def save(self) -> EngineState:
        return super().save()._replace(mail=self._mail)

    def load(self, saved: EngineState) -> None:
        super().load(saved)
        self._mail, self._scheduler = saved.mail or no_mail(len(self.agents)), None

    def pending_seconds(self) -> float:
        arrivals = (message[0] for in_flight, *_ in self._mail["inboxes"] for message in in_flight)
        return float(max(0.0, max([*self._mail["due"], *arrivals]) - self._mail["now"]))

    def shares_in_transit(self) -> dict[str, Array]:
        totals: dict[str, Array] = {}
        for inbox in starmap(Inbox, self._mail["inboxes"]):
            flying = [(on, np.frombuffer(share)) for _, _, on, _, kind, share in inbox.in_flight if kind == SHARE]
            for channel, share in [*inbox.mass.items(), *flying]:
                totals[channel] = share + totals.get(channel, 0.0)
        return totals

    def unclaimed_push(self) -> tuple[int, str] | None:
        for agent in np.flatnonzero(self._scheduler.turns).tolist() if self._scheduler else ():
            inbox = Inbox(*self._mail["inboxes"][agent])
            for channel in [*inbox.mass, *(channel for channel in inbox.unread if channel.startswith("push"))]:
                return agent, channel
        return None

    def _hand_on(self) -> None:
        """Called by an agent's task as its turn ends, to wake the agent that is due next."""
        if self._ended.done() or not self._scheduler:  # The round was cancelled.
            return
        if self._awake:
            self._awake.state = self._awake.next_state or {}
            self._scheduler.end_turn(self._awake.net.finish())
        if due := self._scheduler.begin_turn():
            self._awake = self.agents[due[0]]
            net: Any = TurnNet(self._scheduler, *due)
            if net.context.conditions.per_epoch:
                net.timing = Timing(net, self._awake.me, self._scheduler.work_seconds(*due))
            self._awake.wake(net)
        else:
            self._ended.set_result(None)

    def _fail(self, error: Exception) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)
