"""One session, and the pages that show it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial

from sonata_actors.playground.serving.turns import Turns
from sonata_actors.playground.session import Session

COMMANDS_A_SECOND, BURST = 50, 100
"""For a student. The page itself sends at most 40."""


class Page:
    """What is pushed to it waits here, and only the newest of each kind. So one that doesn't read holds nobody up."""

    def __init__(self, send: Callable[[str], Awaitable[None]]) -> None:
        self._send, self._sending = send, asyncio.Lock()
        self._waiting: dict[str, str] = {}
        self._news = asyncio.Event()

    def push(self, kind: str, message: str) -> None:
        """`message` is a JSON object. It is marked, since it answers no command of this page."""
        self._waiting[kind] = message
        self._news.set()

    async def reply(self, message: str) -> None:
        if message.startswith('{"view"'):
            self._waiting.pop("view", None)  # That one is older.
        async with self._sending:
            await self._send(message)

    async def keep_pushing(self) -> None:
        while await self._news.wait():
            async with self._sending:
                self._news.clear()
                while self._waiting:
                    await self._send('{"pushed":true,' + self._waiting.pop(next(iter(self._waiting)))[1:])


class Seat:
    def __init__(self, session: Session, turns: Turns) -> None:
        self.session, self.pages, self.used = session, set[Page](), time.monotonic()
        self.view = ""
        """The latest, as JSON."""
        self.busy, self._turns = asyncio.Lock(), turns
        self._allowance = float(BURST)

    def within_rate(self) -> bool:
        now = time.monotonic()
        self._allowance, self.used = min(BURST, self._allowance + (now - self.used) * COMMANDS_A_SECOND), now
        self._allowance -= (allowed := self._allowance >= 1)
        return allowed

    async def answer(self, text: object) -> str:
        async with self.busy:
            reply = await self._turns.take(partial(self.session.answer, text), lambda: self.session.progress)
            self.view = reply if reply.startswith('{"view"') else self.view
        return reply
