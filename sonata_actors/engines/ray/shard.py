"""A shard: the actors engine for some of the agents, inside one Ray actor. It holds only their data."""

import asyncio
import dataclasses
from contextlib import AsyncExitStack
from typing import Any

import numpy as np

from sonata_actors.engines.actors.engine import ActorsEngine
from sonata_actors.engines.actors.topology import TopologyService
from sonata_actors.engines.codec import encode
from sonata_actors.engines.engine import RoundContext, sums_as_lists, sums_from_lists
from sonata_actors.engines.mistakes import with_location
from sonata_actors.engines.ray.private import restore_home
from sonata_actors.engines.ray.transport import ShardTopologyService
from sonata_actors.engines.states import decode_exactly, encode_exactly
from sonata_actors.engines.tape import Tape
from sonata_actors.errors import InputError, ProtocolError


class ShardEngine(ActorsEngine):
    topology: ShardTopologyService

    def _topology_service(self) -> TopologyService:
        return self.topology

    async def _round_closed(self) -> None:
        """Here an agent may wait for another shard, so a pause in the work is not yet the end of the round."""
        await self.barrier.closed
        while any(agent.next_state is None for agent in self.topology.present):
            self.barrier.closed = asyncio.Future()
            await self.barrier.closed


class Shard:
    """Its methods are what the driver and the peers call. They take and return msgpack, but for setting up."""

    async def set_up(self, number: int, peers: list[Any], setting: bytes, stored: bytes) -> None:
        from ray import cloudpickle

        restore_home()
        np.seterr(all="ignore")
        shares, protocol, seed, placement = cloudpickle.loads(setting)
        self._engine = engine = ShardEngine(shares, protocol, seed)
        state, sums = decode_exactly(stored)
        engine.load(state, sums_from_lists(sums))
        engine.topology = ShardTopologyService(
            engine.agents, engine.barrier, number, placement, lambda peer, *frame: peers[peer].receive.remote(*frame)
        )
        self._before: tuple[int, list[Any]] = -1, []
        self._tasks = AsyncExitStack()
        await self._tasks.enter_async_context(engine.running())

    async def play(self, conditions: bytes | None, taped: tuple[list[int], int], *context: Any) -> bytes:
        """The round's counts and the agents' new state, or what went wrong."""
        from ray import cloudpickle

        engine = self._engine
        if conditions:
            self._conditions = cloudpickle.loads(conditions)
        self._before = context[0], [agent.sums for agent in engine.agents]
        try:
            counts = await engine.play(RoundContext(self._conditions, *context)._replace(tape=(tape := Tape(*taped))))
            report = {"counts": dataclasses.astuple(counts), "state": engine.states(), "tape": encode(tape.entries())}
            return encode_exactly(report | {"present": bool(engine.topology.present), "addressed": engine.addressed})
        except Exception as error:
            known = error if isinstance(error, ProtocolError) else with_location(error, "a worker", context[0])
            return encode({"error": str(known), "input": isinstance(known, InputError)})

    async def receive(self, round: int, number: int, frame: bytes) -> None:
        try:
            self._engine.topology.receive(round, number, frame)
        except ProtocolError as error:
            self._engine.barrier.fail(ProtocolError(f"in round {round}, {error}"))

    async def progress(self, round: int) -> bytes:
        """How far each agent has got in this round."""
        transport = self._engine.topology.transport
        return encode(self._engine.progress() if transport and transport.context.round == round else [])

    async def sums(self, rounds: int) -> bytes:
        """As they stood after this many rounds, even if this shard has finished one more that others haven't."""
        if self._before[0] == rounds:
            for agent, sums in zip(self._engine.agents, self._before[1], strict=True):
                agent.sums = sums
        return encode(sums_as_lists(self._engine.sums()))
