"""An agent's inbox where nothing waits. However slow the agent is, it holds one entry for each link and call."""

from collections import defaultdict
from operator import itemgetter
from typing import NamedTuple

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.sums import sum_of_differences

SHARE, TOTAL, VALUE, PAYLOAD = range(4)
"""What a message carries: a share of a `push`, the link's running sum of those, a value to `mix`, or any payload."""

Message = tuple[float, int, tuple[str, int], int, bytes]
"""When it arrives, its sequence number, its channel and sender, which of the four it carries, and that."""


class Inbox(NamedTuple):
    """A channel names the calls that belong together, such as every agent's first `push` of a vector in a turn."""

    in_flight: list[Message]
    """In the order in which they were sent, which need not be that in which they arrive."""
    mass: dict[str, Array]
    """By channel, the sum of what was pushed here and has not been taken yet."""
    unread: dict[tuple[str, int], Message]
    """By channel and sender, the newest value or payload that has not been read yet."""
    newest: dict[tuple[str, int], Message]
    """By channel and sender, the newest running sum or value that has ever arrived."""

    def copy(self) -> "Inbox":
        return Inbox(self.in_flight.copy(), self.mass.copy(), self.unread.copy(), self.newest.copy())

    def receive(self, now: float) -> int:
        """Take in what has arrived by now. Returns how many payloads of `net.exchange` were replaced unread."""
        (in_flight, mass, unread, newest), replaced = self, 0
        messages = in_flight[::-1]  # The newest first, so that a link's older running sums need no arithmetic.
        in_flight.clear()
        pushed: dict[str, list[bytes]] = defaultdict(list)
        for message in messages:
            if message[0] > now:
                in_flight.append(message)
                continue
            _, number, link, kind, content = message
            if kind == SHARE:
                pushed[link[0]] += content, bytes(len(content))
            elif kind == PAYLOAD:
                replaced += link in unread
                unread[link] = max(message, unread.get(link, message), key=itemgetter(1))
            elif not (before := newest.get(link)) or before[1] < number:  # Else a newer one has overtaken it.
                newest[link] = message
                if kind == VALUE:
                    unread[link] = message
                else:  # What is new in a running sum is the difference from the last one.
                    pushed[link[0]] += content, before[4] if before else bytes(len(content))
        in_flight.reverse()
        for channel, pairs in pushed.items():
            new = sum_of_differences(pairs[::2], pairs[1::2], len(pairs[0]))
            mass[channel] = new + mass[channel] if channel in mass else new
        return replaced

    def read(self, channel: str) -> dict[int, bytes]:
        """Take out the unread messages of a channel, by sender."""
        unread = self.unread
        return {link[1]: unread.pop(link)[4] for link in list(unread) if link[0] == channel}
