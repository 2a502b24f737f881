"""One agent's values in a `push` or `mix` as one string of float64s, and back."""

import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.layers.layer import Call

Layout = list[tuple[Any, tuple[int, ...] | None]]
"""Where each value of a call lies in the vector, and the shape to give it if it is no number or vector."""

_FLOAT = np.dtype(np.float64)
_float_to_bytes = struct.Struct("d").pack


def pack(name: str, values: tuple[Any, ...]) -> tuple[bytes, Call]:
    parts: list[bytes] = []
    call: list[Any] = [name]
    for value in values:
        if isinstance(value, float):
            parts.append(_float_to_bytes(value))
            call.append(())
        else:
            array = np.asarray(value, _FLOAT)
            parts.append(array.tobytes())
            call.append(array.shape)
    return b"".join(parts), tuple(call)


def unpack(vector: Array, layout: Layout) -> tuple[Any, ...]:
    vector.setflags(False)  # type: ignore[call-arg]  # write=False, which by name takes three times as long.
    values = []
    for place, shape in layout:
        values.append(vector[place].reshape(shape) if shape else vector[place])
    return tuple(values)


@lru_cache(256)
def layout_of(call: Call) -> Layout:
    layout, start = [], 0
    for shape in call[1:]:
        stop = start + math.prod(shape)
        layout.append((slice(start, stop) if shape else start, shape if len(shape) > 1 else None))
        start = stop
    return layout
