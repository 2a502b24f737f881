"""A run as it stood between two rounds, kept in memory. Unlike a checkpoint it may hold anything, such as a rule."""

import copy
from dataclasses import replace
from typing import Any

from sonata_actors.engines.states import MISSING, States
from sonata_actors.records.history import History
from sonata_actors.running.run import Run


class Snapshot:
    def __init__(self, run: Run) -> None:
        self._attributes = _unshared(vars(run))
        self._held = _copied(run.engine.states()), run.engine.sums(), run.engine.under_way

    def restore(self, run: Run) -> None:
        vars(run).clear()
        vars(run).update(_unshared(self._attributes))
        states, sums, run.engine.under_way = self._held
        run.engine.load(_copied(states), sums)
        run.measure_again()


def _copied(states: States) -> States:
    return copy.deepcopy(states, {id(MISSING): MISSING})


def _unshared(attributes: dict[str, Any]) -> dict[str, Any]:
    """With copies of all that a run changes in place."""
    trace = attributes["trace"]
    return attributes | {
        "history": History(attributes["history"].columns()),
        "trace": replace(trace, conditions=trace.conditions.copy(), kept=trace.kept.copy()),
        "stall_detector": copy.copy(attributes["stall_detector"]),
        "warnings": attributes["warnings"].copy(),
    }
