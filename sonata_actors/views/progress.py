"""Progress, on standard error."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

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


@contextmanager
def counting(console: Console, things: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and elsewhere a line for each tenth. Yields the function that counts one more."""
    columns = (TextColumn(things), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(things, total=total, completed=done)
        if done:
            say(console, f"{done:,} of {total:,} {things} were done before")

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
                say(console, f"{done:,} of {total:,} {things} done")

        yield advance
