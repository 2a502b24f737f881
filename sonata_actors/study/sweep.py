"""sweep: every combination of some scenario keys, over several seeds."""

import hashlib
import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonata_actors.errors import InputError, ProtocolError, quote
from sonata_actors.files.protocols import field_names, find_protocol
from sonata_actors.files.scenario import Scenario
from sonata_actors.files.scenario_file import load_scenario, protocol_of
from sonata_actors.files.sweep_folder import SweepFolder
from sonata_actors.memory import allowed_gb, memory_limit
from sonata_actors.protocols import BUILT_IN
from sonata_actors.records.comparison import Entry, Group, grouped, thinned
from sonata_actors.records.summary import FORMAT_VERSION, Summary, jsonable
from sonata_actors.settings import Count, check, plain
from sonata_actors.study.result import conclude
from sonata_actors.study.setup import set_up
from sonata_actors.study.waiting import wait_for
from sonata_actors.views import comparison
from sonata_actors.views.console import make_console
from sonata_actors.views.progress import counting

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_RUNS = 100_000


class Sweep(list[dict[str, Any]]):
    """A list with each run's summary, in which `varied` holds its keys and values."""

    def __init__(self, entries: list[Entry]) -> None:
        super().__init__(entry.summary for entry in entries)
        self.groups: list[Group] = grouped(entries)

    def table(self) -> "pd.DataFrame":
        """A row for each combination, with the median, least and greatest of each cost over its seeds."""
        import pandas as pd

        return pd.DataFrame([group.row() for group in self.groups])

    def plot(self) -> "Figure":
        """Error against rounds, bytes, gradients and simulated time."""
        return comparison.plot(self.groups)


def sweep(
    scenario: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    jobs: int = 1,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Sweep:
    """Run the scenario, with `set` on top, for every combination of the values in `vary`.

    Each combination runs with `seeds` seeds from the scenario's on, in `jobs` processes. With `out`, each
    finished run is kept there, and the same call carries on where an interrupted one stopped.
    """
    return Sweeper(scenario, set or {}, vary or {}, seeds, out, force).run(jobs)


@dataclass(frozen=True)
class _Job:
    scenario: Scenario
    varied: dict[str, Any]
    key: str
    """A hash of all that decides the run, the contents of its files included."""


class Sweeper:
    def __init__(
        self,
        path: Any,
        overrides: Mapping[str, Any],
        vary: Mapping[str, Iterable[Any]],
        seeds: int,
        out: Any,
        force: bool,
    ) -> None:
        self._jobs = list(_jobs(path, overrides, _checked(vary, check(Count, seeds, "seeds")), seeds))
        self._folder = SweepFolder(Path(out), {job.key for job in self._jobs}, force=force) if out else None
        self._done: dict[str, Entry] = self._folder.finished() if self._folder else {}

    def run(self, jobs: int) -> Sweep:
        from joblib import Parallel, delayed

        todo = {job.key: job.scenario for job in self._jobs if job.key not in self._done}
        pool = Parallel(min(check(Count, jobs, "jobs"), len(todo)) or 1, return_as="generator_unordered", batch_size=1)
        with counting(make_console(stderr=True), "runs", len(self._done) + len(todo), len(self._done)) as advance:
            for key, entry in pool(delayed(_run)(key, scenario, allowed_gb()) for key, scenario in todo.items()):
                self._done[key] = entry
                if self._folder and entry.curve:
                    self._folder.keep(key, entry)
                advance()
        result = self.so_far()
        reasons = {each["warnings"][0] if each["status"] == "failed" else None for each in result}
        if len(reasons) == 1 and (reason := reasons.pop()):  # Nothing ran, for one reason: that is bad input.
            raise InputError(reason)
        if self._folder:
            from sonata_actors.views.plots import to_png

            self._folder.conclude(list(result), result.groups, to_png(result.plot()))
        return result

    def so_far(self) -> Sweep:
        done = [(job, self._done[job.key]) for job in self._jobs if job.key in self._done]
        return Sweep([replace(entry, summary=entry.summary | {"varied": job.varied}) for job, entry in done])


def _checked(vary: Mapping[str, Iterable[Any]], runs: int) -> dict[str, list[Any]]:
    lists = {}
    for key, values in vary.items():
        lists[key] = [] if isinstance(values, str | Mapping) or not isinstance(values, Iterable) else list(values)
        if not lists[key]:
            raise InputError(f"vary needs a list of values for {key}, not {quote(values)}")
        runs *= len(lists[key])
    if runs > MOST_RUNS:
        raise InputError(f"the sweep has {runs:,} runs, past the limit of {MOST_RUNS:,}; vary less")
    return lists


def _jobs(path: Any, overrides: Mapping[str, Any], vary: dict[str, list[Any]], seeds: int) -> Iterator[_Job]:
    """A key that only some of the varied protocols or kinds have is dropped for the others."""
    if "protocol.name" in vary:
        known = {field for name in vary["protocol.name"] for field in field_names(find_protocol(name))}
        for key in [*overrides, *vary]:
            if key.startswith("protocol.") and key.removeprefix("protocol.") not in {"name", *known}:
                raise InputError(f"unknown key {key}: none of the varied protocols has it")
    digests: dict[Path, str] = {}
    for values in itertools.product(*vary.values()):
        varied = dict(zip(vary, values, strict=True))
        choices: dict[str, Any] = {
            key: varied[key] for key in ("protocol.name", "network.kind", "engine.name") if key in varied
        }
        rest = {key: value for key, value in varied.items() if key not in choices}
        scenario = load_scenario(path, overrides, rest, choices, engine="stacked")
        protocol = protocol_of(scenario)
        if scenario.engine.name == "stacked" and not getattr(protocol, "stackable", False):
            scenario = replace(scenario, engine=replace(scenario.engine, name="actors"))
        for seed in range(scenario.seed, scenario.seed + seeds):
            seeded = replace(scenario, seed=seed)
            identity = repr([plain(seeded, _digester(digests)), _code(type(protocol), digests)])
            yield _Job(seeded, jsonable(varied), hashlib.sha256(identity.encode()).hexdigest()[:20])


def _digester(known: dict[Path, str]) -> Callable[[Path], str]:
    def digest(path: Path) -> str:
        if path not in known:
            try:
                with path.open("rb") as file:
                    known[path] = hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else str(path)
            except (OSError, ValueError):
                known[path] = str(path)  # The run will say what is wrong with it.
        return known[path]

    return digest


def _code(kind: type, digests: dict[Path, str]) -> str:
    """So that a run is repeated once the user's protocol is edited."""
    if kind in BUILT_IN.values():
        return ""
    try:
        return _digester(digests)(Path(inspect.getfile(kind)))
    except (TypeError, OSError):  # Defined in a notebook, where no file can vouch for it.
        return str(id(kind))


def _run(key: str, scenario: Scenario, memory_gb: float) -> tuple[str, Entry]:
    try:
        with memory_limit(memory_gb):
            run = set_up(scenario).begin()[1]
            result = conclude(run, wait_for(run.until(scenario.stop)), scenario.stop)
    except (InputError, ProtocolError) as error:
        failed = {"status": "failed", "seed": scenario.seed, "warnings": [str(error)], "format_version": FORMAT_VERSION}
        return key, Entry(dict.fromkeys(field.name for field in fields(Summary)) | failed, {})
    return key, Entry(result.summary(), thinned(result.history))
