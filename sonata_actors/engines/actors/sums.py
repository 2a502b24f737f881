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
from sonata_actors.engines.actors.payloads import as_rows
from sonata_actors.engines.engine import LinkSums


class RunningSums:
    """One agent's, for one `push` of the round. Totals are kept as the bytes that travel."""

    __slots__ = ("seen", "sent", "zeros")

    def __init__(self, zeros: bytes, sent: dict[int, bytes], seen: dict[int, bytes]) -> None:
        self.zeros = zeros
        """The total of a link that has not been used yet."""
        self.sent = sent
        """By receiver, the total put on the link."""
        self.seen = seen
        """By sender, the last total that arrived."""

    def copy(self) -> "RunningSums":
        return RunningSums(self.zeros, self.sent.copy(), self.seen.copy())

    def add(self, receivers: Sequence[int], shares: Any) -> Sequence[bytes]:
        """Add a row of `shares`, which is overwritten, to each receiver's total; return the totals as messages."""
        sent, zeros = self.sent, self.zeros
        shares += as_rows([sent.get(receiver, zeros) for receiver in receivers], len(zeros))
        messages = _splitter(len(receivers), len(zeros)).unpack(shares)
        sent.update(zip(receivers, messages, strict=False))
        return messages

    def take_new(self, senders: Sequence[int], messages: list[bytes | None]) -> Array:
        """The sum of what is new in the messages that arrived."""
        seen, zeros, now, before = self.seen, self.zeros, [], []
        for sender, message in zip(senders, messages, strict=False):
            if message:
                now.append(message)
                before.append(seen.get(sender, zeros))
                seen[sender] = message
        return sum_of_differences(now, before, len(zeros))


def sum_of_differences(now: list[bytes], before: list[bytes], size: int) -> Array:
    """Each link's difference is taken first, since its two totals may be far larger than that."""
    both, half = as_rows(now + before, size), len(now)
    new: Array = _ones(half).dot(both[:half] - both[half:])
    return new


@lru_cache(1024)
def _splitter(pieces: int, size: int) -> Struct:
    return Struct(f"{size}s" * pieces)


_ones = lru_cache(1024)(np.ones)


def gather(by_agent: dict[int, RunningSums], agents: int, width: int) -> LinkSums:
    """Every agent's sums for one push, as arrays by link."""
    sent = {to * agents + agent: total for agent, sums in by_agent.items() for to, total in sums.sent.items()}
    seen = {agent * agents + by: total for agent, sums in by_agent.items() for by, total in sums.seen.items()}
    keys, zeros = sorted(sent | seen), bytes(8 * width)
    arrays = (as_rows([totals.get(key, zeros) for key in keys], 8 * width) for totals in (sent, seen))
    return LinkSums(np.array(keys, dtype=np.int64), *arrays)


def scatter(sums: LinkSums, agents: int) -> defaultdict[int, RunningSums]:
    """The reverse of `gather`."""
    zeros = bytes(8 * sums.sent.shape[1])
    by_agent: defaultdict[int, RunningSums] = defaultdict(lambda: RunningSums(zeros, {}, {}))
    for key, sent, seen in zip(sums.keys.tolist(), sums.sent, sums.seen, strict=True):
        receiver, sender = divmod(key, agents)
        by_agent[sender].sent[receiver], by_agent[receiver].seen[sender] = sent.tobytes(), seen.tobytes()
    return by_agent
