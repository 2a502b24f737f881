"""The barrier that closes a round."""

import asyncio


class Barrier:
    """Counts what can still make progress: running agents and, on the real clock, letters in flight.

    When that reaches zero, every agent has either finished the round or waits for a letter that nobody
    will send. So a round can't hang: the engine wakes either way, and looks which it is.
    """

    __slots__ = ("busy", "closed")

    def __init__(self) -> None:
        self.busy = 0
        self.closed: asyncio.Future[None]

    def open(self) -> None:
        """Begin a round, with the topology service as the one thing that is busy."""
        self.busy = 1
        self.closed = asyncio.get_running_loop().create_future()

    def rest(self) -> None:
        self.busy -= 1
        if not self.busy and not self.closed.done():
            self.closed.set_result(None)

    def fail(self, error: Exception) -> None:
        if not self.closed.done():
            self.closed.set_exception(error)
