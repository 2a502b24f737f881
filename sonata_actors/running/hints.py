"""A hint, while a run goes, that its observer is what takes the time."""

from collections.abc import Callable

from sonata_actors.running.run import Run, Watcher
from sonata_actors.scenario.keys import Stop

PATIENCE = 2.0
"""Seconds of measuring before a hint is worth its line."""


def observer_hint(run: Run, stop: Stop, say: Callable[[str], None], option: str) -> Watcher:
    """Says it at most once. `option` is how this user would ask for fewer measurements."""
    wall_before, observer_before, due = run.wall_seconds, run.observer.seconds, run.observer.every == 1 and not stop.gap

    def watch(run: Run) -> None:
        nonlocal due
        measuring, in_all = run.observer.seconds - observer_before, run.wall_seconds - wall_before
        if due and measuring > PATIENCE and measuring > in_all / 2:
            due = False
            say(
                f"hint: measuring every metric in every round takes {measuring / in_all:.0%} of "
                f"the time; {option} would measure them less often, and change nothing else"
            )

    return watch
