"""A bounded recording of a run, for its replay.

A frame keeps a few agents' states. Links and messages are functions of the seed, so they are not
stored, but worked out again when a replay is asked for.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from sonata_actors.arrays import Array, Indices
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.network import Network

MOST_AGENTS = 48
MOST_LINKS = 600
MOST_COORDINATES = 12
MOST_EXCHANGES = 8
MOST_FRAMES = 240
OPENING = 12
"""The first rounds, where most happens, are all kept."""


class Frame(NamedTuple):
    """The state after `round` rounds, and what it takes to replay the last of them."""

    round: int
    conditions_index: int
    """Which of the trace's conditions held."""
    exchanges_before: int
    exchanges: int
    addressed: dict[int, list[int]]
    """For each `net.exchange`, the keys of the links that carried a message; `push` and `mix` use them all."""
    errors: Array
    x: Array
    y: Array | None
    phi: Array | None


class MembersChange(NamedTuple):
    round: int
    left: list[int]
    joined: list[int]


@dataclass
class Trace:
    agents: Indices
    conditions: list[Conditions] = field(default_factory=list)
    """One for each change of the faults, the cuts or the members."""
    kept: list[Frame] = field(default_factory=list)
    spacing: int = 1
    """Rounds between the frames that are kept."""
    _latest: Frame | None = None

    @classmethod
    def of(cls, network: Network) -> "Trace":
        """Every agent if there are few; else agent 0 and those nearest to it."""
        links = network.slot(0).links
        near = breadth_first_order(links.matrix(), 0, directed=False, return_predecessors=False)
        order = np.concatenate([near, np.setdiff1d(np.arange(min(network.agents, MOST_AGENTS)), near)])[:MOST_AGENTS]
        rank = np.full(network.agents, MOST_AGENTS)
        rank[order] = np.arange(len(order))
        links_among_first = np.bincount(
            np.maximum(rank[links.senders], rank[links.receivers]), minlength=len(order)
        ).cumsum()
        return cls(np.sort(order[links_among_first[: len(order)] <= MOST_LINKS]))

    def note(self, conditions: Conditions, whole: Frame) -> None:
        """Take a frame that has all agents. The latest is always held, and earlier ones ever more thinly."""
        if not self.conditions or self.conditions[-1] is not conditions:
            self.conditions.append(conditions)
        if not self._latest and self.kept and not self._wants(self.kept[-1].round):
            self.kept.pop()  # A restored trace ends with the frame at which it was saved.
        self._latest = whole
        if self._wants(whole.round):
            self.kept.append(self._cropped(whole))
        if len(self.kept) > MOST_FRAMES:
            self.spacing *= 2
            self.kept = [frame for frame in self.kept if self._wants(frame.round)]

    def frames(self) -> list[Frame]:
        latest = self._latest
        return self.kept + ([self._cropped(latest)] if latest and not self._wants(latest.round) else [])

    def changes(self) -> list[MembersChange]:
        return [
            MembersChange(now.membership.since, sorted(now.away - before.away), sorted(before.away - now.away))
            for before, now in pairwise(self.conditions)
            if now.away != before.away
        ]

    def _wants(self, round: int) -> bool:
        return round < OPENING or round % self.spacing == 0

    def _cropped(self, whole: Frame) -> Frame:
        shown, (errors, x, y, phi) = self.agents, whole[5:]
        y = None if y is None else y[shown, :MOST_COORDINATES]
        phi = None if phi is None else phi.take(shown)
        x = x[shown, :MOST_COORDINATES]
        return Frame(whole.round, len(self.conditions) - 1, *whole[2:5], errors.take(shown), x, y, phi)

    def copy(self) -> "Trace":
        """As it stands now, whatever is noted later."""
        return Trace(self.agents, self.conditions.copy(), self.frames(), self.spacing)


class Replay(NamedTuple):
    """One round among the traced agents, who are numbered by their place in the trace."""

    dropped: list[list[int]]
    """[sender, receiver] for each link that both ends knew to be down."""
    messages: list[list[Any]]
    """[exchange, sender, receiver, sent, arrival, outcome], with outcome 0 delivered, 1 lost, 2 late."""
    worked: Array
    """When each agent's work ended, in seconds from the round's start."""
    finished: Array
    absent: list[int]
    seconds: float


def replay(trace: Trace, frame: Frame) -> Replay:
    conditions, round = trace.conditions[frame.conditions_index], frame.round - 1
    place = np.full(conditions.network.agents, -1)
    place[trace.agents] = np.arange(len(trace.agents))
    planned, links = conditions.planned(round).links, conditions.slot(round).links
    down = planned.where(~np.isin(planned.keys, links.keys))
    ends = np.c_[place[down.senders], place[down.receivers]]

    worked = clocks = conditions.work_seconds(round)
    messages = []
    for exchange in range(frame.exchanges if conditions.timed else min(frame.exchanges, MOST_EXCHANGES)):
        used = links.where(np.isin(links.keys, frame.addressed[exchange])) if exchange in frame.addressed else links
        drawn = conditions.delays_and_losses(used, round, exchange, frame.exchanges_before)
        after, arrived = conditions.finish_exchange(used, drawn, clocks)
        sent, outcome = clocks[used.senders], np.where(drawn.lost, 1, np.where(arrived, 0, 2))
        shown = (place[used.senders] >= 0) & (place[used.receivers] >= 0) & (exchange < MOST_EXCHANGES)
        columns = (place[used.senders], place[used.receivers], sent, sent + drawn.delays, outcome)
        messages += [[exchange, *row] for row in zip(*(column[shown].tolist() for column in columns), strict=True)]
        clocks = after

    absent = conditions.absent(round)
    away = [] if absent is None else np.flatnonzero(absent[trace.agents]).tolist()
    return Replay(
        ends[(ends >= 0).all(axis=1)].tolist(),
        messages,
        worked[trace.agents],
        clocks[trace.agents],
        away,
        float(clocks.max()),
    )
