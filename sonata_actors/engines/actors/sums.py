"""Running sums, with which `push` conserves mass although messages are lost.

A sender transmits the total it has ever put on a link. The receiver takes the difference from the last
total it saw, so the next message to arrive makes up for all that were lost or late. Neither end needs
an acknowledgement.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from struct import Struct
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.payloads import rows
from sonata_actors.engines.engine import LinkSums


class RunningSums:
    """One agent's, for one `push` of the round. Totals are kept as the bytes that travel."""

    __slots__ = ("nothing", "seen", "sent")

    def __init__(self, nothing: bytes, sent: dict[int, bytes], seen: dict[int, bytes]) -> None:
        self.nothing = nothing
        """A total of zeros."""
        self.sent = sent
        self.seen = seen

    def copy(self) -> "RunningSums":
        return RunningSums(self.nothing, self.sent.copy(), self.seen.copy())

    def put(self, receivers: Sequence[int], shares: Any) -> Sequence[bytes]:
        """Add a row of `shares`, which is used up, to the total for each receiver; return the totals as letters."""
        sent, nothing = self.sent, self.nothing
        shares += rows([sent.get(receiver, nothing) for receiver in receivers], len(nothing))
        letters = _cutter(len(receivers), len(nothing)).unpack(shares)
        sent.update(zip(receivers, letters, strict=False))
        return letters

    def take(self, senders: Sequence[int], letters: list[bytes | None]) -> Array:
        """The sum of what is new in the letters that arrived."""
        seen, nothing, now, before = self.seen, self.nothing, [], []
        for sender, letter in zip(senders, letters, strict=False):
            if letter:
                now.append(letter)
                before.append(seen.get(sender, nothing))
                seen[sender] = letter
        both, half = rows(now + before, len(nothing)), len(now)
        new: Array = _ones(half).dot(both[:half] - both[half:])
        return new


@lru_cache(1024)
def _cutter(pieces: int, size: int) -> Struct:
    return Struct(f"{size}s" * pieces)


_ones = lru_cache(1024)(np.ones)


def gather(by_agent: dict[int, RunningSums], agents: int, width: int) -> LinkSums:
    """Every agent's sums for one push, as arrays by link."""
    sent = {to * agents + agent: total for agent, sums in by_agent.items() for to, total in sums.sent.items()}
    seen = {agent * agents + by: total for agent, sums in by_agent.items() for by, total in sums.seen.items()}
    keys, nothing = sorted(sent | seen), bytes(8 * width)
    arrays = (rows([totals.get(key, nothing) for key in keys], 8 * width) for totals in (sent, seen))
    return LinkSums(np.array(keys, dtype=np.int64), *arrays)


def scatter(sums: LinkSums, agents: int) -> defaultdict[int, RunningSums]:
    """The reverse of `gather`."""
    nothing = bytes(8 * sums.sent.shape[1])
    by_agent: defaultdict[int, RunningSums] = defaultdict(lambda: RunningSums(nothing, {}, {}))
    for key, sent, seen in zip(sums.keys.tolist(), sums.sent, sums.seen, strict=True):
        receiver, sender = divmod(key, agents)
        by_agent[sender].sent[receiver], by_agent[receiver].seen[sender] = sent.tobytes(), seen.tobytes()
    return by_agent
