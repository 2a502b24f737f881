"""A sweep's runs in this process, or in several on this machine."""

import pickle
import signal
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from sonata_actors.errors import InputError
from sonata_actors.experiments.sweep.one_run import Runner, failure
from sonata_actors.records.comparison import Entry
from sonata_actors.scenario.keys import Scenario


def run_in_processes(
    runner: Runner, todo: dict[str, Scenario], processes: int
) -> Generator[tuple[str, Entry], None, None]:
    """When a process dies, the runs that may have been under way are tried one at a time, to find which killed it."""
    from joblib import Parallel, delayed

    todo, suspects = dict(todo), 0
    while todo:
        batch, suspects = list(todo)[: 1 if suspects else None], max(suspects - 1, 0)
        # Without max_nbytes, the large arrays in a user's cost would arrive read-only.
        pool = Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            with _ignoring_ctrl_c(processes > 1):
                entries = pool([delayed(_run)(runner, key, todo[key]) for key in batch])
            for key, entry in entries:
                del todo[key]
                yield key, entry
        except pickle.PicklingError:
            raise InputError(
                "the problem, the network or a varied object can't be sent to other processes, since it holds "
                "something that can't be pickled, such as a lock or an open file; remove that, or use jobs=1"
            ) from None
        except BrokenExecutor:
            if len(batch) > 1:
                suspects = processes
            else:
                yield batch[0], failure(todo.pop(batch[0]), "its process died: it crashed, or ran out of memory")


def _run(runner: Runner, key: str, scenario: Scenario) -> tuple[str, Entry]:
    return key, runner.run(scenario)


@contextmanager
def _ignoring_ctrl_c(wanted: bool) -> Iterator[None]:
    """Processes started in this block inherit that. Their parent ends them, and they print no traceback."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
