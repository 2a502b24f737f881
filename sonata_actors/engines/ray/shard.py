"""A shard: the actors engine for some of the agents, inside one Ray actor. It holds only their data."""

import asyncio
import dataclasses
from contextlib import AsyncExitStack
from typing import Any

import numpy as np

from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.actors.topology import TopologyService
from sonata_actors.engines.codec import decode, encode
from sonata_actors.engines.engine import Turn, sums_as_lists, sums_from_lists
from sonata_actors.engines.mistakes import blame
from sonata_actors.engines.ray.frames import Border
from sonata_actors.errors import InputError, ProtocolError


class Hosted(ActorsEngine):
    border: Border

    def _topology_service(self) -> TopologyService:
        return self.border

    async def _round_closed(self) -> None:
        """Here an agent may wait for another shard, so a pause in the work is not yet the end of the round."""
        await self.barrier.closed
        while any(agent.next_state is None for agent in self.border.awake):
            self.barrier.closed = asyncio.Future()
            await self.barrier.closed


class Shard:
    """Its methods are what the driver and the peers call. They take and return msgpack, but for setting up."""

    async def set_up(self, number: int, peers: list[Any], setting: bytes, stored: bytes) -> None:
        from ray import cloudpickle

        np.seterr(all="ignore")
        shares, protocol, seed, placement = cloudpickle.loads(setting)
        self._engine = engine = Hosted(shares, protocol, seed)
        state, sums = decode(stored)
        engine.load(state, sums_from_lists(sums))
        engine.border = Border(
            engine.agents, engine.barrier, number, placement, lambda peer, *frame: peers[peer].receive.remote(*frame)
        )
        self._before: tuple[int, list[Any]] = -1, []
        self._tasks = AsyncExitStack()
        await self._tasks.enter_async_context(engine.running())

    async def play(self, conditions: bytes | None, *turn: Any) -> bytes:
        """The round's tally and the agents' new state, or what went wrong."""
        from ray import cloudpickle

        engine = self._engine
        if conditions:
            self._conditions = cloudpickle.loads(conditions)
        self._before = turn[0], [agent.sums for agent in engine.agents]
        try:
            tally = await engine.play(Turn(self._conditions, *turn))
            state = {key: engine.read(key) for key in engine.names()}
            report = {"tally": dataclasses.astuple(tally), "state": state}
            return encode(report | {"awake": bool(engine.border.awake), "addressed": engine.addressed})
        except Exception as error:
            known = error if isinstance(error, ProtocolError) else blame(error, "a worker", turn[0])
            return encode({"error": str(known), "input": isinstance(known, InputError)})

    async def receive(self, round: int, number: int, frame: bytes) -> None:
        try:
            self._engine.border.receive(round, number, frame)
        except ProtocolError as error:
            self._engine.barrier.fail(ProtocolError(f"in round {round}, {error}"))

    async def standing(self, round: int) -> bytes:
        """How far each agent has got in this round."""
        transport = self._engine.border.transport
        return encode(self._engine.standing() if transport and transport.turn.round == round else [])

    async def sums(self, rounds: int) -> bytes:
        """As they stood after this many rounds, even if this shard has finished one more that others haven't."""
        if self._before[0] == rounds:
            for agent, sums in zip(self._engine.agents, self._before[1], strict=True):
                agent.sums = sums
        return encode(sums_as_lists(self._engine.sums()))
