"""Starting a private Ray that keeps to loopback, or joining the user's."""

import importlib.util
import logging
import os
import secrets
import signal
import site
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sonata_actors.engines.mistakes import is_users
from sonata_actors.errors import InputError

_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_TOKEN = secrets.token_hex(32)
"""One for the whole process, since Ray remembers the first that it sees."""

_ours = ExitStack()
_users = 0


def require_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise InputError('engine.name = "ray" needs the ray extra; in the project\'s folder, run: pip install ".[ray]"')


@contextmanager
def connected(address: str | None, cpus: int) -> Iterator[Any]:
    """Ray, for as long as any engine needs it. A Ray that the caller has started is used, and left running."""
    global _users
    import ray

    if not ray.is_initialized():
        with ExitStack() as undo:
            home = Path(undo.enter_context(tempfile.TemporaryDirectory(prefix="sonata-ray-")))
            undo.callback(ray.shutdown)
            with _our_signals():
                _join(ray, address) if address else _start_private(ray, cpus, home)
            _ours.push(undo.pop_all())
    _users += 1
    try:
        yield ray
    finally:
        _users -= 1
        if not _users:
            _ours.close()


def _start_private(ray: Any, cpus: int, home: Path) -> None:
    with on_loopback(home):
        # With no accelerators declared, Ray doesn't ask a metadata address about them either.
        ray.init("local", num_cpus=cpus, num_gpus=0, resources={"TPU": 0}, include_dashboard=False, **_QUIET)


@contextmanager
def on_loopback(home: Path) -> Iterator[None]:
    """The setting in which Ray's processes start, if they are to stay private. They inherit the environment.

    As installed, Ray listens on the machine's outward address. It also asks cloud metadata addresses
    where it is, even with usage statistics off, unless it finds a cluster's configuration in HOME.
    """
    from ray._private import ray_constants

    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    before, clustering = os.environ.copy(), ray_constants.ENABLE_RAY_CLUSTER
    os.environ.update(
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_AUTH_TOKEN=os.environ.get("RAY_AUTH_TOKEN", _TOKEN),
        PYTHONUSERBASE=site.getuserbase(),  # So that workers still find packages installed with --user.
        HOME=str(home),
        USERPROFILE=str(home),
    )
    ray_constants.ENABLE_RAY_CLUSTER = False  # This process read that switch when Ray was imported.
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = clustering
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _join(ray: Any, address: str) -> None:
    try:
        ray.init(address, **_QUIET)
    except (ConnectionError, ValueError, RuntimeError, ImportError) as error:
        raise InputError(f"can't join a Ray cluster at engine.address = {address!r}: {str(error)[:300]}") from None


@contextmanager
def _our_signals() -> Iterator[None]:
    """Ray takes over SIGTERM, which would end the run without its checkpoint."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread() and callable(handler):
            signal.signal(signal.SIGTERM, handler)


def with_code(value: Any) -> bytes:
    """For setting up a shard: the value, with the source of the user's own classes, which workers may lack."""
    from ray import cloudpickle

    files = {module: vars(module).get("__file__") for module in list(sys.modules.values()) if type(module) is type(sys)}
    own = [module for module, file in files.items() if str(file).endswith(".py") and is_users(str(file))]
    own = [module for module in own if sys.modules.get(module.__name__) is module]
    with ExitStack() as undo:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(value))
        except Exception as error:
            raise InputError(f"the protocol, costs or faults can't be sent to Ray's workers: {error}") from None
