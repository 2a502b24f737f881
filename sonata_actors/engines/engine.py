"""What every engine offers, and the plain data that goes in and out of a round."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from operator import add, attrgetter
from typing import Any, NamedTuple

from sonata_actors.arrays import Array, Indices
from sonata_actors.engines.states import States
from sonata_actors.engines.tape import Tape
from sonata_actors.network.conditions import Conditions, DelaysAndLosses
from sonata_actors.network.links import Links
from sonata_actors.records.trace import Turns


class RoundContext(NamedTuple):
    """Everything that decides a round, besides the agents' states."""

    conditions: Conditions
    round: int
    exchanges_before: int
    recovering: bool
    """Whether `push` sends running sums."""
    real_time: bool = False
    tape: Tape = Tape((), 0)
    """Where the engine notes what the messages carry."""

    @property
    def protocols_round(self) -> int:
        """`net.round`, which counts from 0 again after a change of members."""
        return self.round - self.conditions.membership.since

    @property
    def instant(self) -> bool:
        """Whether every message arrives at once, and `push` needs no running sums."""
        return not (self.conditions.timed or self.recovering)

    @property
    def keeps_sums(self) -> bool:
        return self.recovering or self.conditions.network.compression is not None

    def delays_and_losses(self, links: Links, exchange: int) -> DelaysAndLosses:
        return self.conditions.delays_and_losses(links, self.round, exchange, self.exchanges_before)


@dataclass(slots=True)
class Counts:
    """What one round, or a whole run, took."""

    rounds: int = 0
    exchanges: int = 0
    sent: int = 0
    delivered: int = 0
    lost: int = 0
    late: int = 0
    bytes: int = 0
    gradients: int = 0
    local_solves: int = 0
    seconds: float = 0.0
    bits: float = 0
    """NaN in a run from a checkpoint that did not count them, where they can't be worked out."""
    rows: int = 0
    """That gradients have read."""

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(add, _fields(self), _fields(other)))


_fields = attrgetter(*Counts.__slots__)

Channel = tuple[int, int]
"""Which `push` of the round, and how many numbers it carries. Each has running sums of its own.

Compressed calls, whose sums are the replicas, count down from −1."""


class LinkSums(NamedTuple):
    """For each link ever used, in key order: the total put on it, and the last total its receiver saw."""

    keys: Indices
    sent: Array
    seen: Array


class LinkTotals(NamedTuple):
    """The running sums of one link, for one `push` of the round."""

    push: int
    sender: int
    receiver: int
    sent: Array
    seen: Array


def sums_as_lists(sums: dict[Channel, LinkSums]) -> list[list[Any]]:
    """As checkpoints and shards hold them, since msgpack gives no tuple keys back."""
    return [[*channel, *link_sums] for channel, link_sums in sums.items()]


def sums_from_lists(lists: list[list[Any]]) -> dict[Channel, LinkSums]:
    return {(push, width): LinkSums(*arrays) for push, width, *arrays in lists}


class Engine(ABC):
    """Holds the agents' states. A round that fails or is cancelled leaves them as they were."""

    start_counts: Counts
    """The work that the protocol's `start` did."""

    addressed: dict[int, list[int]] = {}  # noqa: RUF012 (replaced in each round, never changed)
    """For each `net.exchange` of the last round, the keys of the links that carried a message."""

    under_way: Any = None
    """With no barrier: the messages in flight and in inboxes, and when each turn is due. Replaced, never changed."""

    turns: Turns | None = None
    """With no barrier: those of the last round."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Rounds are played inside this block, and no task outlives it."""
        yield

    def close(self) -> None:  # noqa: B027
        """Give up what is costly to keep between runs. The engine can still be used."""

    def succeed(self, other: "Engine") -> None:  # noqa: B027
        """Take over what is costly to start from an engine that will not be used again."""

    @abstractmethod
    async def play(self, context: RoundContext) -> Counts: ...

    @abstractmethod
    def state_keys(self) -> list[str]:
        """The keys of the state."""

    @abstractmethod
    def read(self, key: str) -> Any:
        """One entry of the state, with a row for each agent; a list if the agents' entries differ in shape."""

    def states(self) -> States:
        """All entries of the state, with nothing lost."""
        return {key: self.read(key) for key in self.state_keys()}

    @abstractmethod
    def sums(self) -> dict[Channel, LinkSums]: ...

    def pending(self) -> float:
        """Simulated seconds until every turn that has begun has ended, and every message in flight has arrived."""
        return 0.0

    def link_totals(self, agents: int) -> list[LinkTotals]:
        return [
            LinkTotals(push, key % agents, key // agents, sent, seen)
            for (push, _), sums in self.sums().items()
            for key, sent, seen in zip(sums.keys.tolist(), sums.sent, sums.seen, strict=True)
            if push >= 0
        ]

    def waiting(self) -> list[Array]:
        """For each `push`, the sum of what has left its senders and is not yet in any receiver's state."""
        return [(sums.sent - sums.seen).sum(axis=0) for (push, _), sums in self.sums().items() if push >= 0]

    @abstractmethod
    def load(self, state: States, sums: dict[Channel, LinkSums]) -> None:
        """Take over what `states` and `sums` gave, on this engine or another."""
