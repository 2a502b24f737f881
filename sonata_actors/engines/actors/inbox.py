"""The agents' inboxes, which hold the messages that have reached them."""

from asyncio import Future
from typing import Any, Final

from sonata_actors.engines.payloads import unpacker
from sonata_actors.layers.layer import Call

EMPTY: Final = object()


class Inboxes:
    """Those of one exchange, so a message that comes early waits until its receiver gets that far.

    There is a place for each link of the slot, and an agent's inbox is the stretch of places of its in-links. Those are
    in the order of the senders' numbers, so the result never depends on which message came first.
    """

    __slots__ = ("call", "clocks", "messages", "missing", "opener", "readers", "unpack", "waiters")

    def __init__(self, call: Call, opener: int, agents: int, links: int, readers: int) -> None:
        self.call, self.opener, self.unpack = call, opener, unpacker(call)
        """The first agent to reach the exchange opens it, and the calls of the rest must match."""
        self.messages: list[Any] = [EMPTY] * links
        self.missing = links
        """How many places are still to be filled."""
        self.clocks = [0.0] * agents
        """When each agent sent its messages, in simulated seconds from the start of the round."""
        self.waiters: dict[int, Future[None]] = {}
        """What an agent sleeps on while its inbox is not full."""
        self.readers = readers
        """How many agents have yet to take their messages."""

    def take(self, places: slice) -> list[Any]:
        """An agent's messages. When all have been taken, their memory is freed."""
        messages = self.messages[places]
        self.readers -= 1
        if not self.readers:
            self.messages = []
        return messages
