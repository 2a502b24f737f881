"""Independent calls as Ray tasks, each of which is made again if its worker or its node dies."""

import itertools
import pickle
from collections.abc import Callable, Generator, Iterator
from typing import Any

from sonata_actors.engines.ray.private import restore_home
from sonata_actors.errors import InputError

MOST_TRIES = 3


def spread(
    ray: Any, function: Callable[..., Any], calls: Iterator[tuple[str, tuple[Any, ...]]], most: int | None
) -> Generator[tuple[str, Any], None, None]:
    """Each call's key and answer, as they come. The answer is None if the call's worker died at every try.

    `most` limits the calls under way. Without it, enough wait in line to keep a cluster busy as it grows.
    """
    task = ray.remote(num_cpus=1, max_retries=MOST_TRIES - 1)(_call)
    pending: dict[Any, str] = {}
    try:
        while True:
            room = (most or 2 * int(ray.cluster_resources().get("CPU", 0)) + 1) - len(pending)
            for key, arguments in itertools.islice(calls, max(room, 0)):
                pending[task.remote(function, *arguments)] = key
            if not pending:
                return
            for call in ray.wait(list(pending), timeout=0.5)[0]:  # Between waits, Ctrl-C gets through.
                yield pending.pop(call), _answer(ray, call)
    finally:
        for call in pending if ray.is_initialized() else ():
            ray.cancel(call, force=True)


def _call(function: Callable[..., Any], *arguments: Any) -> bytes:
    """As bytes, since arrays would come back as read-only views of Ray's store, which ends with the connection."""
    restore_home()
    return pickle.dumps(function(*arguments))


def _answer(ray: Any, call: Any) -> Any:
    try:
        return pickle.loads(ray.get(call))
    except ray.exceptions.RayTaskError as error:
        advice = "; install the same packages there" if isinstance(error.cause, ImportError | AttributeError) else ""
        raise InputError(f"a Ray worker could not make a run: {str(error.cause)[-300:]}{advice}") from error
    except ray.exceptions.RayError:
        return None
