"""An agent's inbox where nothing waits. However slow the agent is, it holds one entry for each link and call."""

from collections import defaultdict
from typing import Any, NamedTuple

from sonata_actors.arrays import Array
from sonata_actors.layers.wire import as_rows

SHARE, VALUE, PAYLOAD = range(3)
"""What a message carries. Shares of a `push` add up. Of values, such as a `mix`'s or a running sum, only the newest
counts. Of the payloads of `net.exchange`, the newest that is unread."""

Message = tuple[float, int, str, int, int, bytes]
"""When it arrives, its sequence number, its channel, its sender, which of the three it carries, and that."""


class Inbox(NamedTuple):
    """A channel names the calls that belong together, such as every agent's first `push` of a vector in a turn."""

    in_flight: list[Message]
    """In the order in which they were sent, which need not be that in which they arrive."""
    mass: dict[str, Array]
    """By channel, the sum of the shares that have not been taken yet."""
    unread: dict[str, dict[int, bytes]]
    """By channel and sender, the newest value or payload that has not been read yet."""
    newest: dict[str, dict[int, int]]
    """By channel and sender, the sequence number of that or, for values, of the newest that has ever arrived."""

    def copy(self) -> "Inbox":
        return Inbox(self.in_flight.copy(), self.mass.copy(), _copied(self.unread), _copied(self.newest))

    def receive(self, now: float) -> int:
        """Take in what has arrived by now. Returns how many payloads were replaced unread."""
        (in_flight, mass, unread, newest), replaced = self, 0
        messages = in_flight.copy()
        in_flight.clear()
        shares: dict[str, list[bytes]] = defaultdict(list)
        for message in messages:
            arrival, number, channel, sender, kind, content = message
            if arrival > now:
                in_flight.append(message)
            elif kind == SHARE:
                shares[channel].append(content)
            else:
                contents, numbers = unread[channel], newest[channel]
                if kind == PAYLOAD:
                    replaced += sender in contents
                # A value that a newer one has overtaken is ignored, and so is a payload while the newer one is unread.
                if numbers.get(sender, 0) < number or (kind == PAYLOAD and sender not in contents):
                    contents[sender], numbers[sender] = content, number
        for channel, arrived in shares.items():
            mass[channel] = as_rows(arrived, len(arrived[0]) // 8).sum(axis=0) + mass.get(channel, 0.0)
        return replaced


def _copied(by_channel: dict[str, dict[int, Any]]) -> dict[str, dict[int, Any]]:
    return defaultdict(dict, {channel: by_sender.copy() for channel, by_sender in by_channel.items()})
