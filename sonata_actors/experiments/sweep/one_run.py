"""One run of a sweep, in whichever process it falls to."""

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass, fields

import numpy as np

from sonata_actors.errors import InputError, ProtocolError, describe_failure
from sonata_actors.experiments.checking import same_on_actors
from sonata_actors.experiments.sweep.given import Given
from sonata_actors.memory import memory_limit
from sonata_actors.planning.forecast import forecast
from sonata_actors.records.comparison import Entry
from sonata_actors.records.history import EVERY_RUNS_COLUMNS
from sonata_actors.records.summary import FORMAT_VERSION, Summary
from sonata_actors.running.blocking import run_blocking
from sonata_actors.running.run import Run
from sonata_actors.scenario.keys import EngineKeys, Scenario
from sonata_actors.simulation.result import Result, conclude


@dataclass(frozen=True)
class Runner:
    """What all the runs of a sweep share."""

    given: Given
    memory_gb: float
    state: bool
    """Whether summaries have the agents' final state."""
    costly: bool
    """Whether histories have the costly metrics. They are skipped where nothing can read them."""

    def run(self, scenario: Scenario) -> Entry:
        try:
            with memory_limit(self.memory_gb), redirect_stdout(sys.stderr):  # A protocol may print.
                setup = self.given.set_up(scenario)
                (plan, run), scenario = setup.begin(), setup.scenario
                run.warnings += filter(None, [forecast(plan, run.problem, run.conditions, scenario.stop)])
                result = self._finish(run, scenario) if same_on_actors(run) else None
                if result is None or not same_on_actors(run):
                    result = self._finish(_on_actors(run), scenario)
        except (InputError, ProtocolError, MemoryError) as error:
            return failure(scenario, describe_failure(error))
        history = {name: column for name, column in result.history.items() if column.ndim == 1}
        return Entry(result.summary(state=self.state), history)

    def _finish(self, run: Run, scenario: Scenario) -> Result:
        run.observer.every = scenario.metrics.every if self.costly else None
        return conclude(run, run_blocking(run.finish(scenario.stop)), scenario.stop)


def _on_actors(run: Run) -> Run:
    rerun = Run(run.problem, run.protocol, run.conditions, EngineKeys(name="actors", clock=run.keys.clock))
    rerun.warnings = [
        "it claims to be stackable, but the stacked engine gives other numbers here, so it ran on actors; reduce with "
        "axis=-1, keepdims=True, or remove `stackable`",
        *run.warnings,
    ]
    return rerun


def failure(scenario: Scenario, reason: str) -> Entry:
    failed = {"status": "failed", "seed": scenario.seed, "warnings": [reason], "format_version": FORMAT_VERSION}
    return Entry(
        dict.fromkeys(field.name for field in fields(Summary)) | failed,
        {name: np.zeros(0) for name in EVERY_RUNS_COLUMNS},
    )
