"""A testbed for decentralized optimization over links that change, lag and fail.

These names are the public interface. Each is imported when first used, so that starting up stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sonata_actors.errors import InputError, ProtocolError
    from sonata_actors.files.protocols import make_protocol
    from sonata_actors.memory import memory_limit
    from sonata_actors.network.faults import Delay, Faults, Outage, Partition
    from sonata_actors.network.network import Network
    from sonata_actors.problem.problem import Problem
    from sonata_actors.protocols.consensus import Average, PushSum
    from sonata_actors.protocols.sonata import Sonata
    from sonata_actors.protocols.star import SonataStar
    from sonata_actors.study.checking import check_protocol
    from sonata_actors.study.result import Result
    from sonata_actors.study.simulation import Simulation
    from sonata_actors.study.sweep import sweep

_HOMES = {
    "errors": ("InputError", "ProtocolError"),
    "memory": ("memory_limit",),
    "network.faults": ("Delay", "Faults", "Outage", "Partition"),
    "network.network": ("Network",),
    "problem.problem": ("Problem",),
    "protocols.consensus": ("Average", "PushSum"),
    "protocols.sonata": ("Sonata",),
    "protocols.star": ("SonataStar",),
    "files.protocols": ("make_protocol",),
    "study.checking": ("check_protocol",),
    "study.result": ("Result",),
    "study.simulation": ("Simulation",),
    "study.sweep": ("sweep",),
}

__all__ = [
    "Average", "Delay", "Faults", "InputError", "Network", "Outage", "Partition", "Problem", "ProtocolError", "PushSum",
    "Result", "Simulation", "Sonata", "SonataStar", "check_protocol", "make_protocol", "memory_limit", "sweep",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
