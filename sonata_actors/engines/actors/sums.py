"""Running sums, with which `push` conserves mass although messages are lost.

A sender transmits the total it has ever put on a link. The receiver takes the difference from the last
total it saw, so the next message to arrive makes up for all that were lost or late. Neither end needs
an acknowledgement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.engine import LinkSums


@dataclass(slots=True)
class RunningSums:
    """One agent's, for one `push` of the round. Totals are kept as the bytes that travel."""

    width: int
    sent: dict[int, bytes] = field(default_factory=dict)
    seen: dict[int, bytes] = field(default_factory=dict)

    def copy(self) -> "RunningSums":
        return RunningSums(self.width, self.sent.copy(), self.seen.copy())

    def put(self, receivers: Sequence[int], shares: Array) -> list[bytes]:
        """Add a share to the total for each receiver, and return the totals as letters."""
        size, totals = 8 * self.width, (self._rows(self.sent, receivers) + shares).tobytes()
        letters = [totals[start : start + size] for start in range(0, len(totals), size)]
        self.sent.update(zip(receivers, letters, strict=True))
        return letters

    def take(self, senders: Sequence[int], letters: list[bytes | None]) -> Array:
        """The sum of what is new in the letters that arrived."""
        before = self._rows(self.seen, senders)
        self.seen.update([pair for pair in zip(senders, letters, strict=True) if pair[1]])  # type: ignore[misc]
        new: Array = np.add.reduce(self._rows(self.seen, senders) - before)
        return new

    def _rows(self, totals: dict[int, bytes], agents: Sequence[int]) -> Array:
        nothing = bytes(8 * self.width)
        joined = b"".join([totals.get(agent, nothing) for agent in agents])
        return np.ndarray((len(agents), self.width), np.float64, joined)


def gather(by_agent: dict[int, RunningSums], agents: int, width: int) -> LinkSums:
    """Every agent's sums for one push, as arrays by link."""
    sent = {to * agents + agent: total for agent, sums in by_agent.items() for to, total in sums.sent.items()}
    seen = {agent * agents + by: total for agent, sums in by_agent.items() for by, total in sums.seen.items()}
    keys, whole = sorted(sent), RunningSums(width)
    return LinkSums(np.array(keys, dtype=np.int64), whole._rows(sent, keys), whole._rows(seen, keys))


def scatter(sums: LinkSums, agents: int) -> list[RunningSums]:
    """The reverse of `gather`."""
    by_agent = [RunningSums(sums.sent.shape[1]) for _ in range(agents)]
    for key, sent, seen in zip(sums.keys.tolist(), sums.sent, sums.seen, strict=True):
        receiver, sender = divmod(key, agents)
        by_agent[sender].sent[receiver], by_agent[receiver].seen[sender] = sent.tobytes(), seen.tobytes()
    return by_agent
