"""Progress, on standard error."""

import math
import time

from rich.console import Console

from sonata_actors.records.history import History
from sonata_actors.views.console import say


class PlainProgress:
    """A line each time the error falls tenfold, and otherwise one every few seconds."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._error = math.inf
        self._due = 0.0

    def update(self, history: History) -> None:
        error = history.latest("error")
        if error < self._error / 10 or time.monotonic() > self._due:
            self._error, self._due = min(error, self._error), time.monotonic() + 5
            rounds, messages = history.latest("round"), history.latest("messages")
            say(self._console, f"round {rounds:>6,.0f}   error {error:.1e}   messages {messages:,.0f}")
