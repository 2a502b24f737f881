"""An agent: its share of the problem, its state, its inbox, and the task that lives its rounds."""

import asyncio

from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import Briefing, Inbox
from sonata_actors.engines.actors.net import AgentNet
from sonata_actors.engines.actors.sums import RunningSums
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.engine import Channel
from sonata_actors.engines.mistakes import blame, check_state
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.protocols.me import Me


class Agent:
    __slots__ = ("inbox", "me", "net", "next_state", "protocol", "state", "sums")

    net: AgentNet

    def __init__(self, protocol: AgentProtocol, me: Me) -> None:
        self.protocol = protocol
        self.me = me
        self.inbox = Inbox()
        self.sums: dict[Channel, RunningSums] = {}
        self.next_state: State | None = None
        try:
            self.state = protocol.start(me)
            check_state(self.state, me.x0.shape, protocol.start)
        except Exception as error:
            raise blame(error, me.index, None) from error

    def brief(self, briefing: Briefing, transport: Transport, work_seconds: float) -> None:
        """Open a round for this agent, and wake it."""
        self.net = AgentNet(briefing, self.inbox, transport, self.sums)
        self.net.clock = work_seconds
        self.next_state = None
        self.inbox.briefing.set_result(briefing)

    async def live(self, barrier: Barrier) -> None:
        """Wait to be briefed, run the protocol's round, rest at the barrier; until cancelled."""
        loop, me = asyncio.get_running_loop(), self.me
        while True:
            await self.inbox.briefing
            self.inbox.briefing = loop.create_future()
            net = self.net
            me.enter(net.round)
            try:
                if net.clock:
                    await net.work(net.clock)
                try:
                    state = await self.protocol.round(dict(self.state), me, net)
                finally:
                    net.require_awaited()
                check_state(state, me.x0.shape, self.protocol.round)
            except Exception as error:
                barrier.fail(blame(error, me.index, net.round))
                return
            self.next_state = state
            barrier.rest()

    def commit(self) -> None:
        """The barrier has closed with no failure, so the round counts."""
        assert self.next_state is not None
        self.state, self.sums = self.next_state, self.net.sums
