"""An agent: its local problem, its state, its layers' memory, and the task that plays its rounds."""

import asyncio
from collections.abc import Callable

from sonata_actors.engines.actors.net import AgentNet
from sonata_actors.engines.mistakes import check_state, with_location
from sonata_actors.layers.memory import AgentMemory
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.protocols.me import Me


class Agent:
    __slots__ = ("me", "memory", "net", "next_round", "next_state", "previous", "protocol", "state")

    net: AgentNet
    """Its access to the network in the current round."""
    next_round: asyncio.Future[None]
    """What its task sleeps on between rounds."""

    def __init__(self, protocol: AgentProtocol, me: Me) -> None:
        self.protocol = protocol
        self.me = me
        self.memory = AgentMemory({})
        self.next_state: State | None = None
        """What the round returned. It replaces `state` once every agent has finished."""
        self.previous: tuple[object, State, AgentMemory] | None = None
        """The context of the last round that it took part in, and what it held before that."""
        try:
            self.state = protocol.start(me)
            check_state(self.state, me.x0.shape, protocol.start)
        except (Exception, SystemExit) as error:
            raise with_location(error, me.index, None) from error

    def wake(self, net: AgentNet) -> None:
        """Called by the topology service, to start this agent's round."""
        self.net, self.next_state = net, None
        self.next_round.set_result(None)

    def undo(self, context: object) -> None:
        if self.previous and self.previous[0] is context:
            _, self.state, self.memory = self.previous

    async def run(self, finished: Callable[[], None], failed: Callable[[Exception], None]) -> None:
        """The agent's task: sleep, play the protocol's round, and report how that went, until cancelled."""
        loop, me, play, shape = asyncio.get_running_loop(), self.me, self.protocol.round, self.me.x0.shape
        while True:
            await self.next_round
            self.next_round, net = asyncio.Future(loop=loop), self.net
            if not net.turn:
                self.previous = net.context, self.state, self.memory
                if net.context.layers.names:
                    self.memory = self.memory.copy()
            net.memory = self.memory
            me.enter(net.context.round, net.turn)
            if net.clock:  # Its work takes simulated time.
                await net.wait_for_real_clock()
            try:
                try:
                    state = await play(self.state.copy(), me, net)
                finally:
                    net.require_awaited()
                check_state(state, shape, play)
            except (Exception, SystemExit, asyncio.CancelledError) as error:
                if (task := asyncio.current_task()) and task.cancelling():  # By the engine, not from within.
                    raise
                failed(with_location(error, me.index, net.context.round))
                return
            self.next_state = state
            finished()
