"""The topology service: the task that rewires the links for each slot and tells each agent its own."""

import asyncio
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.agent import Agent
from sonata_actors.engines.actors.barrier import Barrier
from sonata_actors.engines.actors.inbox import Briefing, Inbox
from sonata_actors.engines.actors.transport import Transport
from sonata_actors.engines.engine import Turn
from sonata_actors.network.weights import Slot, Weights


class TopologyService:
    transport: Transport

    def __init__(self, agents: list[Agent], barrier: Barrier) -> None:
        self.inbox: asyncio.Queue[Turn] = asyncio.Queue()
        self.awake = agents
        self._agents = agents
        self._inboxes = [agent.inbox for agent in agents]
        self._barrier = barrier
        self._wired: tuple[Slot, list[Briefing]] | None = None

    async def serve(self) -> None:
        while True:
            turn = await self.inbox.get()
            try:
                self._open(turn)
            except Exception as error:
                self._barrier.fail(error)
                return
            self._barrier.rest()

    def _open(self, turn: Turn) -> None:
        conditions = turn.conditions
        slot, absent = conditions.slot(turn.round), conditions.absent(turn.round)
        if self._wired is None or self._wired[0] is not slot:
            self._wired = slot, wire(slot, self._inboxes)
        briefings = self._wired[1]
        seconds = conditions.work_seconds(turn.round).tolist() if conditions.timed else [0.0] * len(briefings)

        self.transport = Transport(turn, slot.links, self._inboxes, self._barrier)
        self.awake = self._agents if absent is None else [agent for agent in self._agents if not absent[agent.me.index]]
        self._barrier.busy += len(self.awake)
        for agent in self.awake:
            agent.brief(briefings[agent.me.index], self.transport, seconds[agent.me.index])


def wire(slot: Slot, inboxes: list[Inbox]) -> list[Briefing]:
    """Each agent's briefing. The slot lists links by receiver; senders need them the other way round."""
    links = slot.links
    by_sender = np.argsort(links.senders, kind="stable")
    receivers = links.receivers[by_sender]
    places = by_sender - links.starts[receivers]
    targets = tuple(receivers.tolist())
    routes = list(zip([inboxes[agent].trays for agent in targets], places.tolist(), by_sender.tolist(), strict=True))

    incoming, outgoing = links.starts.tolist(), [0, *np.cumsum(links.out_degree).tolist()]
    columns = (
        range(links.agents),
        _pieces(tuple(links.senders.tolist()), incoming),
        _pieces(targets, outgoing),
        _pieces(routes, outgoing),
        _pieces(slot.push.on_links[by_sender, None], outgoing),
        _rows(slot.push),
        _rows(slot.mix),
    )
    return list(map(Briefing._make, zip(*columns, strict=True)))


def _pieces(whole: Sequence[Any] | Array, bounds: list[int]) -> list[Any]:
    return [whole[start:stop] for start, stop in pairwise(bounds)]


def _rows(weights: Weights) -> list[Array]:
    """For each agent, the weights of its in-links followed by its own."""
    links = weights.links
    bounds = links.starts + np.arange(links.agents + 1)
    joined = np.empty(bounds[-1])
    joined[np.arange(len(links)) + links.receivers] = weights.on_links
    joined[bounds[1:] - 1] = weights.own
    return _pieces(joined, bounds.tolist())
