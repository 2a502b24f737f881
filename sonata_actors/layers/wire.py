"""How the rows of an exchange become the bytes that travel, and what they count as."""

from collections.abc import Sequence
from functools import lru_cache
from struct import Struct
from typing import Any

import numpy as np

from sonata_actors.arrays import Array

_FLOAT = np.dtype(np.float64)
_join = bytearray().join
"""NumPy is quicker to wrap a buffer that is writable."""


class Wire:
    """Plain float64s. A layer that sends something else brings a subclass."""

    _latest: tuple[Any, Sequence[bytes]] = (None, ())
    """The rows that were last packed or unpacked, and their bytes. A memory that keeps them shares those,
    so such rows are made read-only."""

    def size(self, rows: Any, links: int) -> tuple[int, int]:
        """The bits and the bytes of all messages."""
        return links * 64 * rows.shape[1], links * binary_size(8 * rows.shape[1])

    def pack(self, rows: Any, links: int) -> Sequence[bytes]:
        if rows is not self._latest[0]:
            if len(rows) != links:
                return [rows.tobytes()] * links
            self._latest = rows, _splitter(rows.shape).unpack(np.ascontiguousarray(rows))  # type: ignore[arg-type]
            rows.setflags(False)
        return self._latest[1]

    def unpack(self, messages: list[bytes], width: int) -> Any:
        rows: Any = as_rows(messages, width)
        rows.setflags(False)
        self._latest = rows, messages
        return rows


def as_rows(messages: Sequence[bytes], width: int) -> Array:
    return np.ndarray((len(messages), width), _FLOAT, _join(messages))


def binary_size(length: int) -> int:
    """The msgpack size of `length` raw bytes: a `push` or `mix` travels as one such string."""
    return length + (2 if length < 2**8 else 3 if length < 2**16 else 5)


@lru_cache(1024)
def _splitter(shape: tuple[int, int]) -> Struct:
    return Struct(f"{8 * shape[1]}s" * shape[0])
