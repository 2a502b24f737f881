"""The agents' inboxes, which hold the messages that have reached them."""

from asyncio import Future
from typing import Any

from sonata_actors.engines.payloads import unpacker
from sonata_actors.layers.layer import Call


class Inboxes:
    """Those of one exchange, so a message that comes early waits until its receiver gets that far.

    There is a place for each link of the slot, and an agent's inbox is the stretch of places of its in-links. Those are
    in the order of the senders' numbers, so the result never depends on which message came first.
    """

    __slots__ = ("call", "messages", "missing", "opener", "readers", "sent_at", "unpack", "waiters")

    def __init__(self, call: Call, opener: int, links: int, expected: list[int], readers: int) -> None:
        self.call, self.opener, self.unpack = call, opener, unpacker(call)
        """The first agent to reach the exchange opens it, and the calls of the rest must match."""
        self.messages: list[Any] = [None] * links
        self.sent_at = [0.0] * links
        """The sender's clock, in simulated seconds from the start of the round."""
        self.missing = expected.copy()
        """For each agent, how many of its places are still empty."""
        self.waiters: list[Future[None] | None] = [None] * len(expected)
        """What each agent sleeps on, once it has asked for messages that are still missing."""
        self.readers = readers
        """How many agents have yet to take their messages."""

    def take(self, places: slice) -> list[Any]:
        """An agent's messages. When all have been taken, their memory is freed."""
        messages = self.messages[places]
        self.readers -= 1
        if not self.readers:
            self.messages, self.sent_at, self.waiters = [], [], []
        return messages
