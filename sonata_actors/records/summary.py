"""The summary of a run, as data and as JSON."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal

from sonata_actors.records.versions import versions
from sonata_actors.settings import plain

FORMAT_VERSION = 3
"""Of summaries and checkpoints alike."""

Status = Literal["converged", "completed", "round-limit", "diverged", "stalled", "interrupted"]
SUCCESSES = ("converged", "completed")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Summary:
    """The fields of `summary.json`, in its order."""

    status: Status
    rounds: int
    exchanges: int
    error: float
    gap: float
    objective: float
    stationarity: float
    model: dict[str, Any]
    test: dict[str, float] | None
    allocation: list[Any] | None
    price: Any
    data: dict[str, Any]
    network: dict[str, Any]
    protocol: dict[str, Any]
    tuned: list[str]
    tuning: dict[str, Any] | None
    messages: dict[str, int]
    work: dict[str, float]
    simulated_seconds: float
    wall_seconds: float
    seed: int
    warnings: list[str]
    versions: dict[str, str] = field(default_factory=versions, init=False)
    format_version: int = field(default=FORMAT_VERSION, init=False)


def jsonable(value: Any) -> Any:
    """Plain dicts, lists and scalars, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    value = value if isinstance(value, list) else plain(value)
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(jsonable(value), indent=2, allow_nan=False)
