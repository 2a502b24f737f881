"""A bounded recording of a run, for its replay.

A frame keeps a few agents' states. `records/replay.py` works out its links and messages again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from sonata_actors.arrays import Array, Indices, Mask
from sonata_actors.network.conditions import Conditions
from sonata_actors.network.links import Links
from sonata_actors.network.network import Network

MOST_AGENTS = 48
MOST_LINKS = 600
MOST_OUTSIDE = 4
"""Messages to each traced agent, in one exchange, from agents that are not traced."""
MOST_COORDINATES = 12
MOST_EXCHANGES = 8
MOST_FRAMES = 240
OPENING = 12
"""The first rounds, where most happens, are all kept."""
TURNS_ROUNDS = 6
"""With no barrier, a frame has the turns of so many rounds, since one is too short to show the agents drift apart."""


class Turns(NamedTuple):
    """A round with no barrier, in simulated seconds."""

    round: int
    exchanges_before: int
    began: float
    end: float
    turns: list[list[Any]]
    """[agent, start, end, and how many calls the agent had made in the round before and after the turn]. Where work is
    charged by the pass, the seconds from the start to each of its calls follow."""
    unused: list[list[int]]
    """[the number of the sender's call, the link key] wherever a `net.exchange` sent nothing."""


class Sent(NamedTuple):
    """What some agents passed to one exchange, and what it gave them: a row for each, of each value's first numbers."""

    exchange: int
    call: str
    labels: list[str]
    sizes: list[int]
    agents: list[int]
    given: Any
    """For `net.exchange`, each agent's list of [receiver, the payload as text]."""
    received: Any
    kept: list[float] | None
    """With no barrier, the weight that each gave its own value."""
    arrivals: Sequence[Any] = ()
    """Under attacks, noise or a robust rule: [sender, receiver, what arrived, the fraction of each number that the rule
    kept or None], for each link."""


class Clocks(NamedTuple):
    """The times of a round with a barrier, where work was charged by the pass or calls travelled together."""

    agents: Indices
    sent: Array
    """For each of the first exchanges, when each of these agents sent."""
    finished: Array
    work: list[list[Any]]
    """[agent, start, end], of the work that was charged by the pass."""
    seconds: float


class Frame(NamedTuple):
    """The state after `round` rounds, and what it takes to replay the last of them."""

    round: int
    conditions_index: int
    """Which of the trace's conditions were in force."""
    exchanges_before: int
    exchanges: int
    addressed: dict[int, list[int]]
    """For each `net.exchange`, the link keys that carried a message; `push` and `mix` use every link."""
    errors: Array
    x: Array
    y: Array | None
    phi: Array | None
    turns: Sequence[Any] = ()
    """With no barrier, the `Turns` of the last few rounds."""
    sent: Sequence[Any] = ()
    """The contents of its exchanges, as `Sent`."""
    ledger: Sequence[Any] = ()
    """The accounts of `running/ledger.py`."""
    clocks: Sequence[Any] | None = None
    """Its `Clocks`, if those don't follow from the seed."""


Details = Callable[[], tuple[list[Any], list[Any], Clocks | None]]
"""Gives the last three fields of the latest frame. They take some work, so they are asked for only if it is kept."""


class MembersChange(NamedTuple):
    round: int
    left: list[int]
    joined: list[int]


def changes_of_members(eras: Iterable[Conditions]) -> list[MembersChange]:
    return [
        MembersChange(now.membership.since, sorted(now.away - before.away), sorted(before.away - now.away))
        for before, now in pairwise(eras)
        if now.away != before.away
    ]


def shown_links(links: Links, traced: Indices) -> Mask:
    """Those whose messages a replay shows: all among the traced agents, and a few more to each of them."""
    outside = ~np.isin(links.senders, traced)
    so_far = np.cumsum(outside)
    few = so_far - np.r_[0, so_far][links.starts[links.receivers]] <= MOST_OUTSIDE
    shown: Mask = np.isin(links.receivers, traced) & (~outside | few)
    return shown


@dataclass
class Trace:
    agents: Indices
    conditions: list[Conditions] = field(default_factory=list)
    """Of each era of the run, up to that of the latest frame."""
    kept: list[Frame] = field(default_factory=list)
    spacing: int = 1
    """Rounds between the frames that are kept."""
    pending: Frame | None = None
    """The latest frame, with all agents. It is cropped only if it is asked for."""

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

    def note(self, whole: Frame, turns: Turns | None, details: Details) -> None:
        """Take a frame that has all agents. The latest is always kept, and earlier ones ever more thinly."""
        if turns:
            before = self.pending or self.kept[-1]
            earlier = before.turns if before.conditions_index == whole.conditions_index else ()
            whole = whole._replace(turns=[*earlier, turns][-TURNS_ROUNDS:])
        if not self.pending and self.kept and not self._wants(self.kept[-1].round):
            self.kept.pop()  # A restored trace ends with the frame at which it was saved.
        self.pending = whole
        if self._wants(whole.round):
            self.kept.append(self.cropped(whole, details))
        if len(self.kept) > MOST_FRAMES:
            self.spacing *= 2
            self.kept = [frame for frame in self.kept if self._wants(frame.round)]

    def latest(self, details: Details) -> Frame:
        return self.cropped(self.pending, details) if self.pending else self.kept[-1]

    def _wants(self, round: int) -> bool:
        return round < OPENING or round % self.spacing == 0

    def cropped(self, whole: Frame, details: Details) -> Frame:
        shown, (errors, x, y, phi) = self.agents, whole[5:9]
        y = None if y is None else y[shown, :MOST_COORDINATES]
        phi = None if phi is None else phi.take(shown)
        x = x[shown, :MOST_COORDINATES]
        traced = set(shown.tolist())
        turns = [
            [*times, [turn for turn in taken if turn[0] in traced], unused[: 50 * MOST_LINKS]]
            for *times, taken, unused in whole.turns
        ]
        sent, ledger, clocks = details()
        if clocks:
            links = self.conditions[whole.conditions_index].slot(whole.round - 1).links
            kept = np.union1d(shown, links.senders[shown_links(links, shown)])
            clocks = clocks._replace(agents=kept, sent=clocks.sent[:, kept], finished=clocks.finished[kept])
        return Frame(*whole[:5], errors.take(shown), x, y, phi, turns, sent, ledger, clocks)

    def copy(self, details: Details) -> "Trace":
        """As it stands now, whatever is noted later, and ending with the latest frame."""
        last = [self.latest(details)] if self.pending and not self._wants(self.pending.round) else []
        return Trace(self.agents, self.conditions.copy(), self.kept + last, self.spacing)
