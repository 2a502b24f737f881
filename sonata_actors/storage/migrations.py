"""Bringing the contents of an older checkpoint up to date."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sonata_actors.engines.codec import binary_size
from sonata_actors.engines.states import MISSING


def _from_1(contents: dict[str, Any]) -> None:
    """Format 1 had no versions and no draws, centred every standardized column, and had None for a missing entry."""
    contents |= {"versions": {}, "split": None, "graph": None, "always_centre": True}
    for key, rows in contents["state"].items():
        if isinstance(rows, list):
            contents["state"][key] = [
                MISSING if entry is None else entry.copy() if isinstance(entry, np.ndarray) else entry for entry in rows
            ]


def uncounted(contents: dict[str, Any], mean_rows: float) -> dict[str, Any]:
    """The totals that an older checkpoint lacks. Its gradients were full ones, and its pushes were not compressed.

    The bits are the bytes without msgpack's header. They are NaN after a `net.exchange`, or if the headers differed.
    """
    sent, size = contents["totals"]["sent"], contents["totals"]["bytes"]
    mean = size // max(sent, 1)
    numbers, rest = divmod(size - sent * (binary_size(mean - 2) - (mean - 2)), 8)
    addressed = any(frame[4] for frame in contents["trace"]["frames"])
    bits = math.nan if rest or addressed else 64 * numbers
    return {"bits": bits, "rows": round(contents["totals"]["gradients"] * mean_rows)}


MIGRATIONS: list[Callable[[dict[str, Any]], None]] = [_from_1]
"""The first brings the contents of a format 1 checkpoint to format 2, in place, and so on."""
