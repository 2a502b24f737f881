"""The actors engine: it starts the tasks, asks for each round, and waits at the barrier."""

import asyncio
import gc
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import numpy as np

from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.sums import gather, scatter, waiting
from sonata_actors.engines.actors.topology import TopologyService
from sonata_actors.engines.engine import Channel, Engine, LinkSums, Tally, Turn
from sonata_actors.engines.mistakes import defined_at
from sonata_actors.errors import ProtocolError, count, listing
from sonata_actors.problem.problem import Problem
from sonata_actors.protocols.interface import AgentProtocol, State
from sonata_actors.protocols.me import Me, Work


class ActorsEngine(Engine):
    def __init__(self, problem: Problem, protocol: AgentProtocol, seed: int) -> None:
        self._work = Work()
        self._agents = [Agent(protocol, Me(problem, index, seed, self._work)) for index in range(problem.agents)]
        self._barrier = Barrier()
        self.setup = Tally(gradients=self._work.gradients, local_solves=self._work.local_solves)

    @asynccontextmanager
    async def running(self, real_time: bool = False) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        self._service = TopologyService(self._agents, self._barrier)
        tasks = [loop.create_task(self._service.serve(), name="topology service")]
        for agent in self._agents:
            agent.inbox.briefing = asyncio.Future(loop=loop)
            tasks.append(loop.create_task(agent.live(self._barrier, real_time), name=f"agent {agent.me.index}"))
        # A round makes some short-lived objects for each agent and link, which the collector needn't walk.
        thresholds = gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], 100 * len(self._agents)), *thresholds[1:])
        try:
            yield
        finally:
            gc.set_threshold(*thresholds)
            if self._service.transport:
                self._service.transport.close()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def play(self, turn: Turn) -> Tally:
        self._work.gradients = self._work.local_solves = 0
        self._barrier.open()
        self._service.inbox.put_nowait(turn)
        await self._barrier.closed

        awake, transport = self._service.awake, self._service.transport
        assert transport
        tally = transport.tally
        tally.exchanges = exchanges = len(transport.exchanges)
        for agent in awake:
            if agent.next_state is None or agent.net.exchanges != exchanges:
                raise ProtocolError(_out_of_step(awake, turn.round))
        for agent in awake:  # Only now does the round count.
            agent.state, agent.sums = agent.next_state or {}, agent.net.sums
        tally.seconds = max([agent.net.clock for agent in awake], default=0.0) if transport.timed else 0.0
        tally.gradients, tally.local_solves = self._work.gradients, self._work.local_solves
        return tally

    def names(self) -> list[str]:
        return list({key: None for agent in self._agents for key in agent.state})

    def read(self, key: str) -> Any:
        entries = [agent.state.get(key) for agent in self._agents]
        try:
            rows = np.array(entries)
        except ValueError:
            return entries
        return rows if rows.dtype.kind in "biufc" else entries

    def sums(self) -> dict[Channel, LinkSums]:
        channels = sorted({channel for agent in self._agents for channel in agent.sums})
        return {
            channel: gather(
                {agent.me.index: agent.sums[channel] for agent in self._agents if channel in agent.sums},
                len(self._agents),
                channel[1],
            )
            for channel in channels
        }

    def waiting_weight(self) -> float:
        first = [sums for agent in self._agents for (push, _), sums in agent.sums.items() if push == 0]
        return math.fsum(waiting(first))

    def load(self, state: State, sums: dict[Channel, LinkSums]) -> None:
        held = {channel: scatter(link_sums, len(self._agents)) for channel, link_sums in sums.items()}
        for index, agent in enumerate(self._agents):
            entries = {key: rows[index] for key, rows in state.items() if rows[index] is not None}
            agent.state = {
                key: entry.copy() if isinstance(entry, np.ndarray) else entry for key, entry in entries.items()
            }
            agent.sums = {channel: by_agent[index] for channel, by_agent in held.items()}


def _out_of_step(agents: list[Agent], round: int) -> str:
    """Who waits for whom, when agents have made different numbers of exchanges."""
    made = {agent.me.index: agent.net.exchanges for agent in agents}
    fewest = min(agents, key=lambda agent: agent.net.exchanges)
    waits = [
        f"agent {agent.me.index} waits in exchange {agent.net.exchanges - 1} (at {agent.net.site}) for "
        + listing(f"agent {other}" for other in agent.net.in_neighbors if made[other] < agent.net.exchanges)
        for agent in agents
        if agent.next_state is None
    ]
    most = max(made, key=made.__getitem__)
    return (
        f"agents are out of step in round {round}: agent {fewest.me.index} finished after "
        f"{count(fewest.net.exchanges, 'exchange')}, but {'; '.join(waits[:2]) or f'agent {most} made {made[most]}'}. "
        f"In {defined_at(fewest.protocol.round)} all agents must make the same calls; "
        "one with nothing to send calls `await net.exchange({})`"
    )
