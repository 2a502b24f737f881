"""A testbed for decentralized optimization over links that change, lag and fail.

These names are the public interface. Each is imported when first used, so that starting up stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sonata_actors.errors import InputError, ProtocolError
    from sonata_actors.memory import memory_limit
    from sonata_actors.network.faults import Delay, Faults, Outage, Partition
    from sonata_actors.network.network import Network
    from sonata_actors.problem.problem import Problem
    from sonata_actors.protocols.consensus import Average, PushSum
    from sonata_actors.protocols.sonata import Sonata
    from sonata_actors.protocols.star import SonataStar
    from sonata_actors.study.result import Result
    from sonata_actors.study.simulation import Simulation

__all__ = [
    "Average", "Delay", "Faults", "InputError", "Network", "Outage", "Partition", "Problem", "ProtocolError",
    "PushSum", "Result", "Simulation", "Sonata", "SonataStar", "memory_limit",
]  # fmt: skip

_HOMES = ("errors", "memory", "network.faults", "network.network", "problem.problem", "protocols", "study.simulation")


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
