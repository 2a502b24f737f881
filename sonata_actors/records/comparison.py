"""Many runs side by side: each one's summary and history, and their medians over seeds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.records.summary import SUCCESSES

THINNED_ROWS = 400


MEASURES = {
    "rounds": ("rounds",),
    "exchanges": ("exchanges",),
    "error": ("error",),
    "bytes": ("messages", "bytes"),
    "gradients": ("work", "gradients"),
    "simulated_seconds": ("simulated_seconds",),
    "step": ("protocol", "step"),
    "stationarity": ("stationarity",),
    "test_accuracy": ("test", "accuracy"),
    "test_rmse": ("test", "rmse"),
    "bits": ("messages", "bits"),
    "epochs": ("work", "epochs"),
}


@dataclass(frozen=True)
class Entry:
    """One run of a sweep. One that failed has the status "failed", its error in `warnings`, and no rounds."""

    summary: dict[str, Any]
    history: dict[str, Array]
    labels: dict[str, Any] = field(default_factory=dict)
    """Its varied values, with None for a key that doesn't apply to it."""
    protocol: str = ""
    """The name of the protocol that was asked for."""
    batched: bool = False
    compressed: bool = False

    @property
    def ran(self) -> bool:
        return bool(self.summary["status"] != "failed")

    def measure(self, name: str) -> float:
        value: Any = self.summary
        for step in MEASURES[name]:
            value = value and value.get(step)
        return float(value) if isinstance(value, int | float) else np.nan


@dataclass(frozen=True)
class Group:
    """One combination of values, over its seeds."""

    varied: dict[str, Any]
    entries: list[Entry]

    @property
    def status(self) -> str:
        statuses: Counter[str] = Counter(entry.summary["status"] for entry in self.entries)
        if len(statuses) == 1:
            return next(iter(statuses))
        return ", ".join(f"{number} {status}" for status, number in statuses.most_common())

    @property
    def counted(self) -> list[Entry]:
        """The runs that succeeded, since one that diverges early would look cheap; if none did, all."""
        return [entry for entry in self.entries if entry.summary["status"] in SUCCESSES] or self.entries

    def spread(self, name: str) -> tuple[float, float, float]:
        """The median, the least and the greatest."""
        values = [value for entry in self.counted if not np.isnan(value := entry.measure(name))] or [np.nan]
        return float(np.median(values)), min(values), max(values)

    def row(self) -> dict[str, Any]:
        succeeded = sum(entry.summary["status"] in SUCCESSES for entry in self.entries)
        row = self.varied | {"status": self.status, "runs": len(self.entries), "succeeded": succeeded}
        for place, statistic in enumerate(("median", "min", "max")):
            row |= {f"{name}_{statistic}": self.spread(name)[place] for name in MEASURES}
        return row


def grouped(entries: list[Entry]) -> list[Group]:
    """Combinations that differ only in keys which don't apply to them are one."""
    groups: dict[str, dict[int, Entry]] = {}
    for entry in entries:
        groups.setdefault(repr(entry.labels), {})[entry.summary["seed"]] = entry
    return [Group(next(iter(by_seed.values())).labels, list(by_seed.values())) for by_seed in groups.values()]


def thinned(history: dict[str, Array]) -> dict[str, Array]:
    """Enough rounds to draw every column, however seldom it was measured."""
    kept = np.unique(np.concatenate([spaced(np.flatnonzero(~np.isnan(column))) for column in history.values()]))
    return {name: column[kept] for name, column in history.items()}


def spaced(values: Any) -> Any:
    """Some of them, spaced to suit a linear axis and a logarithmic one, the first and the last among them."""
    if len(values) <= THINNED_ROWS:
        return values
    places = np.r_[np.linspace(1, len(values), THINNED_ROWS), np.geomspace(1, len(values), 40)]
    return values[np.unique(places.round().astype(int)) - 1]
