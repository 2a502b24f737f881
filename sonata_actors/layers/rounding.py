"""Where a problem works in single precision, its values travel so, and count 32 bits each."""

from typing import Any

import numpy as np

from sonata_actors.layers.layer import Exchange, Layer
from sonata_actors.layers.wire import Wire, binary_size
from sonata_actors.network.conditions import Conditions


class Rounding(Layer):
    """A running sum stays as it is: it grows without bound, and in float32 its differences would soon be noise."""

    name = "rounding"
    calls = ("push", "mix", "maximum")
    in_fast_paths = True

    @staticmethod
    def wanted(conditions: Conditions) -> bool:
        return conditions.precision is np.float32

    def send(self, rows: Any, exchange: Exchange) -> Any:
        if exchange.cumulative or exchange.wire is not exchange.memory.wire:  # A compressor rounds its own numbers.
            return rows
        exchange.wire = _SingleWire()
        return rows.astype(np.float32).astype(np.float64)


class _SingleWire(Wire):
    def size(self, rows: Any, links: int) -> tuple[int, int]:
        return links * 32 * rows.shape[1], links * binary_size(4 * rows.shape[1])
