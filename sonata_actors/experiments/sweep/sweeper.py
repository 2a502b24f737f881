"""Driving a sweep: making the runs that are still to do, keeping them, and gathering the results."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sonata_actors.errors import InputError
from sonata_actors.experiments.sweep.combinations import Combinations, Job
from sonata_actors.experiments.sweep.on_ray import run_on_ray
from sonata_actors.experiments.sweep.one_run import Runner
from sonata_actors.experiments.sweep.processes import run_in_processes
from sonata_actors.experiments.sweep.results import Sweep
from sonata_actors.memory import allowed_gb
from sonata_actors.records.comparison import Entry, thinned
from sonata_actors.records.summary import jsonable
from sonata_actors.scenario.keys import Scenario
from sonata_actors.settings import Count, check
from sonata_actors.storage.sweep_folder import SweepFolder
from sonata_actors.streams import open_standard_streams
from sonata_actors.views.console import make_console
from sonata_actors.views.progress import counting

_CENTRED = (
    "this run is from release 0.1.0, which centred the columns although there is no intercept, and so fitted one after "
    "all; for a model through the origin, sweep into a new folder"
)


class Sweeper:
    """Without `histories`, the caller reads none: memory holds only what a figure needs, and only a folder the rest."""

    def __init__(
        self, combinations: Combinations, out: Any, *, force: bool, state: bool = False, histories: bool = True
    ) -> None:
        self._jobs, self._ray, self._histories = combinations.jobs, combinations.ray, histories
        self._runner = Runner(combinations.given, allowed_gb(), state, costly=histories or bool(out))
        self._folder = SweepFolder(Path(out), {job.key for job in self._jobs}, force=force) if out else None
        self._done: dict[str, Entry] = {}
        for key, entry in self._folder.finished() if self._folder else ():
            if "state" in entry.summary or not state:
                self._remember(key, entry)

    def run(self, jobs: int | None, x: str | None = None, y: str | None = None, format: str = "png") -> Sweep:
        """`x`, `y` and `format` are for the folder's figure."""
        open_standard_streams()
        todo = {job.key: job.scenario for job in self._jobs if job.key not in self._done}
        with (
            closing(self._run_all(todo, check(Count | None, jobs, "jobs"))) as entries,
            counting(make_console(stderr=True), "runs", len(self._done) + len(todo), len(self._done)) as advance,
        ):
            for key, entry in entries:
                if self._folder and entry.ran:
                    self._folder.keep(key, entry)
                self._remember(key, entry)
                advance()
        result = self.so_far()
        reasons = {each["warnings"][0] if each["status"] == "failed" else None for each in result}
        if len(reasons) == 1 and (reason := reasons.pop()):  # Nothing ran, for one reason: that is bad input.
            raise InputError(reason)
        if self._folder:
            from sonata_actors.views.plots import to_bytes

            self._folder.conclude(list(result), result.groups)
            self._folder.keep_figure(format, to_bytes(result.plot(x=x, y=y), format))
        return result

    def so_far(self) -> Sweep:
        return Sweep([self._described(job, self._done[job.key]) for job in self._jobs if job.key in self._done])

    def _run_all(self, todo: dict[str, Scenario], jobs: int | None) -> Generator[tuple[str, Entry], None, None]:
        if self._ray and todo:
            return run_on_ray(self._runner, todo, self._ray.address, jobs or self._ray.workers)
        return run_in_processes(self._runner, todo, min(jobs or 1, len(todo)))

    def _remember(self, key: str, entry: Entry) -> None:
        self._done[key] = entry if self._histories else replace(entry, history=thinned(entry.history))

    def _described(self, job: Job, entry: Entry) -> Entry:
        summary = {key: value for key, value in entry.summary.items() if key != "state" or self._runner.state}
        data = job.scenario.data
        if (
            summary["format_version"] == 1
            and data.intercept is False
            and data.standardize is not False
            and data.source in ("file", "dataset")
        ):
            summary["warnings"] = [_CENTRED, *summary["warnings"]]
        return replace(
            entry,
            summary=summary | {"varied": jsonable(job.varied)},
            labels=job.labels,
            protocol=job.protocol,
            batched=job.scenario.problem.batch is not None,
            compressed=job.scenario.network.compression is not None,
        )
