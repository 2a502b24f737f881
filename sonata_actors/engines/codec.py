"""msgpack with NumPy arrays, for messages and checkpoints. Neither is ever pickled."""

from typing import Any

import msgpack
import numpy as np

_ARRAY = 1
"""The extension type: msgpack of [dtype, shape, the bytes in C order]."""


def encode(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode_array))


def decode(data: bytes) -> Any:
    """Arrays come back read-only, and tuples as lists."""
    return msgpack.unpackb(data, ext_hook=_decode_array, strict_map_key=False)


def _encode_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    raise TypeError(f"msgpack can't hold a {type(value).__name__}; use arrays, numbers, text, lists and dicts")


def _decode_array(code: int, data: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype).reshape(shape)
