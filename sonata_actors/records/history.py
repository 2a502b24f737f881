"""A row of numbers for the start and for each round, at eight bytes a number."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.errors import InputError

COLUMNS = (
    "round", "error", "gap", "consensus_error", "tracking_error", "messages", "bytes", "simulated_seconds",
    "exchanges", "lost", "late", "gradients", "waiting_mass",
)  # fmt: skip
OPTIONAL_COLUMNS = ("bits", "epochs", "stationarity", "objective", "test_accuracy", "test_rmse")
"""Those that the first release lacked, so that a user's column of the same name replaces them. A run has the middle
two only where there is no optimum, and the last two only with test rows."""
COUNTS = ("round", "messages", "bytes", "exchanges", "lost", "late", "gradients")
"""Columns of whole numbers, all running totals."""


class History:
    """Columns may come and go between runs; the rounds that lack one hold NaN."""

    def __init__(self, columns: Mapping[str, Array] | None = None) -> None:
        self._numbers = {name: array("d") for name in COLUMNS}
        self._arrays: dict[str, dict[int, Array]] = {}
        self.rows = len(columns["round"]) if columns else 0
        for name, column in (columns or {}).items():
            if column.ndim == 1:
                self._numbers[name] = array("d", column.astype(np.float64).tobytes())
            else:
                self._arrays[name] = dict(enumerate(column))

    def append(self, row: Mapping[str, float]) -> None:
        if not row.keys() <= self._numbers.keys():
            for name in [name for name in row if name not in self._numbers]:
                self._numbers[name] = array("d", [math.nan]) * self.rows
        for name, column in self._numbers.items():
            column.append(row.get(name, math.nan))
        self.rows += 1

    def keep_first(self, rows: int) -> None:
        for column in self._numbers.values():
            del column[rows:]
        self.rows = min(self.rows, rows)

    def amend(self, values: Mapping[str, float]) -> None:
        """Fill the gaps in the latest row."""
        for name, value in values.items():
            if name in self._numbers and math.isnan(self._numbers[name][-1]):
                self._numbers[name][-1] = value

    def annotate(self, name: str, value: Any) -> None:
        """Add a number or an array to the latest row. It replaces one of the optional columns."""
        if name in COLUMNS:
            raise InputError(f"the history has a column {name!r} of its own; choose another name")
        try:
            value = np.array(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"column {name!r} must hold numbers, or arrays of one shape") from None
        if np.ndim(value):
            by_row = self._arrays.setdefault(name, {})
            if (shape := next(iter(by_row.values()), value).shape) != value.shape:
                raise InputError(f"column {name!r} must hold arrays of one shape, not {shape} and then {value.shape}")
            by_row[self.rows - 1] = value
            return
        if name not in self._numbers:
            self._numbers[name] = array("d", [math.nan]) * self.rows
        self._numbers[name][-1] = value

    def latest(self, name: str) -> float:
        return self._numbers[name][-1]

    def column(self, name: str) -> Array:
        return np.array(self._numbers[name])

    def columns(self) -> dict[str, Any]:
        """Copies, as arrays whose first axis is the round."""
        columns = {
            name: np.array(column, np.int64 if name in COUNTS else np.float64) for name, column in self._numbers.items()
        }
        for name, by_row in self._arrays.items():
            columns[name] = np.full((self.rows, *next(iter(by_row.values())).shape), np.nan)
            columns[name][list(by_row)] = list(by_row.values())
        return columns
