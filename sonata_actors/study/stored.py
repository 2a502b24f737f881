"""A run that keeps a folder: its scenario and checkpoints while it goes, and its results when it ends."""

import time
from pathlib import Path

from sonata_actors.errors import InputError
from sonata_actors.files import folder
from sonata_actors.files.scenario import Scenario
from sonata_actors.files.scenario_file import to_toml
from sonata_actors.files.storage import write_atomically
from sonata_actors.records.summary import to_json
from sonata_actors.study import snapshot
from sonata_actors.study.result import Result
from sonata_actors.study.run import Run

CHECKPOINT_SECONDS = 2.0


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._due = 0.0

    def claim(self, *, force: bool) -> None:
        folder.claim(self.path, (folder.CHECKPOINT, folder.SCENARIO, *folder.OUTCOMES), force=force)

    def open(self, scenario: Scenario, run: Run) -> None:
        """Make the folder this run's. Results of an earlier one would no longer be true, so they go."""
        write_atomically(self.path / folder.SCENARIO, to_toml(scenario))
        self._checkpoint(run)
        folder.remove(self.path, folder.OUTCOMES)

    def due(self) -> bool:
        return time.monotonic() >= self._due

    def watch(self, run: Run) -> None:
        """Checkpoint every few seconds. A disk that fills up is no reason to end the run."""
        if self.due():
            try:
                self._checkpoint(run)
            except InputError as error:
                if (warning := f"{error}; the last good checkpoint stays") not in run.warnings:
                    run.warnings.append(warning)

    def close(self, run: Run, result: Result, *, state: bool) -> None:
        from sonata_actors.views.plots import to_png

        self._checkpoint(run)
        numbers = {name: column.tolist() for name, column in result.history.items() if column.ndim == 1}
        write_atomically(self.path / folder.HISTORY, folder.to_csv(numbers))
        write_atomically(self.path / folder.SUMMARY, to_json(result.summary(state=state)) + "\n")
        write_atomically(self.path / folder.PLOT, to_png(result.plot()))
        result.report(self.path / folder.REPORT)

    def _checkpoint(self, run: Run) -> None:
        began = time.monotonic()
        try:
            snapshot.save(run, self.path / folder.CHECKPOINT)
        finally:  # However large the state, saving takes at most about a tenth of the time.
            self._due = time.monotonic() + max(CHECKPOINT_SECONDS, 10 * (time.monotonic() - began))
