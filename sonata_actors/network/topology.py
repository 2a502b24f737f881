"""Links as a function of the slot: a schedule that repeats, or a rule that makes each slot afresh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sonata_actors.arrays import Indices
from sonata_actors.network.links import Links, distinct


class Topology(ABC):
    agents: int
    directed: bool
    period: int | None
    """After how many slots the links repeat: 1 for a fixed graph, None if they never do."""

    @abstractmethod
    def links(self, slot: int) -> Links: ...

    def union(self, start: int, stop: int) -> Links:
        """The links that are there in any slot from `start` up to `stop`."""
        keys = [self.links(slot).keys for slot in range(start, stop)]
        return Links(self.agents, distinct(np.concatenate([np.zeros(0, np.int64), *keys])))

    def redrawn(self, seed: int) -> Self:
        """The same kind of network, with other random draws for the links of each slot."""
        return self


@dataclass(frozen=True, eq=False)
class Schedule(Topology):
    """`period` slots that start again when they end. Empty slots take no memory."""

    agents: int
    directed: bool
    period: int
    slots: Indices
    """In ascending order, with the link keys in ascending order within each."""
    keys: Indices

    @classmethod
    def of(cls, slots: Sequence[Links], *, directed: bool) -> Self:
        numbers = np.repeat(np.arange(len(slots)), [len(links) for links in slots])
        return cls(slots[0].agents, directed, len(slots), numbers, np.concatenate([links.keys for links in slots]))

    @classmethod
    def of_contacts(cls, agents: int, slots: Indices, senders: Indices, receivers: Indices, *, directed: bool) -> Self:
        """From rows in any order. Self-loops and repeats are dropped."""
        period = int(slots.max(initial=0)) + 1
        if not directed:
            slots, senders, receivers = (np.tile(slots, 2), np.r_[senders, receivers], np.r_[receivers, senders])
        real = senders != receivers
        slots, keys = slots[real], (receivers * agents + senders)[real]
        order = np.lexsort((keys, slots))
        slots, keys = slots[order], keys[order]
        new = (np.diff(slots, prepend=-1) != 0) | (np.diff(keys, prepend=-1) != 0)
        return cls(agents, directed, period, slots[new], keys[new])

    def links(self, slot: int) -> Links:
        return Links(self.agents, self._keys(slot % self.period, slot % self.period + 1))

    def union(self, start: int, stop: int) -> Links:
        if stop - start >= self.period:
            return self._everything
        first = start % self.period
        last = first + stop - start
        return Links(self.agents, distinct(np.r_[self._keys(first, last), self._keys(0, last - self.period)]))

    def among(self, kept: Indices) -> Self:
        """Only these agents, numbered afresh in the same order, and the links between them."""
        number = np.full(self.agents, -1)
        number[kept] = np.arange(len(kept))
        receivers, senders = number[self.keys // self.agents], number[self.keys % self.agents]
        inside = (receivers >= 0) & (senders >= 0)
        return replace(self, agents=len(kept), slots=self.slots[inside], keys=(receivers * len(kept) + senders)[inside])

    @cached_property
    def _everything(self) -> Links:
        return Links(self.agents, distinct(self.keys))

    def _keys(self, start: int, stop: int) -> Indices:
        return self.keys[self.slots.searchsorted(start) : self.slots.searchsorted(stop)]


@dataclass(frozen=True, eq=False)
class Drawn(Topology):
    """Links from a function of (seed, slot)."""

    agents: int
    directed: bool
    draw: Callable[[int, int], Links]
    seed: int = 0
    period = None

    def links(self, slot: int) -> Links:
        return self.draw(self.seed, slot)

    def redrawn(self, seed: int) -> Self:
        return replace(self, seed=seed)


@dataclass(frozen=True, eq=False)
class Among(Topology):
    """Another topology's links between some of its agents, who are numbered afresh in the same order."""

    whole: Topology
    kept: Indices

    def __post_init__(self) -> None:
        vars(self).update(agents=len(self.kept), directed=self.whole.directed, period=self.whole.period)

    def links(self, slot: int) -> Links:
        return self.whole.links(slot).among(self.kept)

    def union(self, start: int, stop: int) -> Links:
        return self.whole.union(start, stop).among(self.kept)


class NamedTopology(NamedTuple):
    """A topology with the name that each agent has in the user's graph."""

    topology: Topology
    names: Sequence[Any]
