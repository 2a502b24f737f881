"""An agent's inbox where nothing waits. However slow the agent is, it holds one entry for each link and call."""

from collections import defaultdict
from operator import itemgetter
from typing import NamedTuple

from sonata_actors.arrays import Array
from sonata_actors.layers.wire import as_rows

SHARE, VALUE, PAYLOAD = range(3)
"""What a message carries. Shares of a `push` add up. Of values, such as a `mix`'s or a running sum, only the newest
counts. Of the payloads of `net.exchange`, the newest that is unread."""

Message = tuple[float, int, tuple[str, int], int, bytes]
"""When it arrives, its sequence number, its channel and sender, which of the three it carries, and that."""


class Inbox(NamedTuple):
    """A channel names the calls that belong together, such as every agent's first `push` of a vector in a turn."""

    in_flight: list[Message]
    """In the order in which they were sent, which need not be that in which they arrive."""
    mass: dict[str, Array]
    """By channel, the sum of the shares that have not been taken yet."""
    unread: dict[tuple[str, int], Message]
    """By channel and sender, the newest value or payload that has not been read yet."""
    newest: dict[tuple[str, int], int]
    """By channel and sender, the sequence number of the newest value that has ever arrived."""

    def copy(self) -> "Inbox":
        return Inbox(self.in_flight.copy(), self.mass.copy(), self.unread.copy(), self.newest.copy())

    def receive(self, now: float) -> int:
        """Take in what has arrived by now. Returns how many payloads were replaced unread."""
        (in_flight, mass, unread, newest), replaced = self, 0
        messages = in_flight.copy()
        in_flight.clear()
        shares: dict[str, list[bytes]] = defaultdict(list)
        for message in messages:
            arrival, number, link, kind, content = message
            if arrival > now:
                in_flight.append(message)
            elif kind == VALUE:
                if newest.get(link, 0) < number:  # Else a newer one has overtaken it.
                    newest[link], unread[link] = number, message
            elif kind == SHARE:
                shares[link[0]].append(content)
            else:
                replaced += link in unread
                unread[link] = max(message, unread.get(link, message), key=itemgetter(1))
        for channel, contents in shares.items():
            mass[channel] = as_rows(contents, len(contents[0]) // 8).sum(axis=0) + mass.get(channel, 0.0)
        return replaced

    def read(self, channel: str) -> dict[int, bytes]:
        """Take out the unread messages of a channel, by sender."""
        unread = self.unread
        return {link[1]: unread.pop(link)[4] for link in list(unread) if link[0] == channel}
