"""Compressed `push` and `mix`, as far as all engines share them.

Both ends of a link keep the same replica of what the sender last passed to a call. A message carries only the
compressed difference between the new value and that replica, and both ends add it. The call then returns

    the value + rate · (what the replicas of the in-links bring − what those of the out-links take away)

so the sum over all agents is kept exactly, and the differences shrink as a run converges.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sonata_actors.arrays import Array, Indices
from sonata_actors.engines.codec import binary_size
from sonata_actors.engines.engine import Channel, RoundContext
from sonata_actors.network.compression import Coded, Draws, code_for
from sonata_actors.seeds import derive

Message = list[Coded]
"""A part for each value of the call. Its arrays have a row for each link."""


class Replicas:
    """The arithmetic of one compressed call. `sizes` has the length of each value, and `number` counts the calls."""

    def __init__(self, context: RoundContext, name: str, sizes: list[int], number: int) -> None:
        network = context.conditions.network
        assert network.compression
        self.rate = float(network.compression_rate)
        self.channel: Channel = (-1 - number, sum(sizes))
        self.conserves = name == "push" or network.averages
        """If not, it is a `mix` with no weights on out-links. A link from each agent to itself stands in for those."""
        self._context = context
        self._codes = [code_for(network.compression, size) for size in sizes]
        self._places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._exact = (np.array(sizes) == 1).repeat(sizes)
        self._weighted = name == "push" and sizes[-1] == 1

    def encode(self, values: Array, replicas: Array, senders: Indices, exchange: int) -> Message:
        differences = values / self._weights(values) - np.where(self._exact, 0.0, replicas)
        seed, round = self._context.conditions.seed, self._context.round
        return [
            code.encode(differences[:, place], Draws(derive(seed, "compression", round, exchange, number), senders))
            for number, (code, place) in enumerate(zip(self._codes, self._places, strict=True))
        ]

    def updated(self, replicas: Array, message: Message) -> Array:
        decoded: Array = np.concatenate(
            [code.decode(part) for code, part in zip(self._codes, message, strict=True)], axis=1
        )
        return np.where(self._exact, 0.0, replicas) + decoded

    def values(self, replicas: Array) -> Array:
        """What the replicas stand for."""
        values: Array = replicas * self._weights(replicas)
        return values

    def cost(self, message: Message, links: int) -> tuple[int, int]:
        """The bits and the bytes of the first so many rows."""
        bits: Any = sum(part.bits for part in message)
        length: Any = sum((part.bits + 7) // 8 for part in message)
        if isinstance(bits, int):
            return links * bits, links * binary_size(length)
        return int(bits[:links].sum()), sum(map(binary_size, length[:links].tolist()))  # The user's own code varies.

    def pack(self, message: Message) -> list[bytes]:
        """For each link, the bytes that travel: every integer takes only its own width."""
        pieces = []
        for code, part in zip(self._codes, message, strict=True):
            bits = (part.integers[..., None] >> np.arange(code.width)) & 1
            pieces += [np.packbits(bits.reshape(len(bits), code.integers * code.width).astype(np.uint8), axis=1)]
            pieces += [np.ascontiguousarray(part.numbers).view(np.uint8)]
        return [row.tobytes() for row in np.hstack(pieces)]

    def unpack(self, payloads: list[bytes]) -> Message:
        lengths = [
            length for code in self._codes for length in ((code.integers * code.width + 7) // 8, 8 * code.numbers)
        ]
        rows = np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), sum(lengths))
        pieces, message = iter(np.split(rows, np.cumsum(lengths[:-1]), axis=1)), []
        for code in self._codes:
            bits = np.unpackbits(next(pieces), axis=1, count=code.integers * code.width)
            integers = bits.reshape(len(rows), code.integers, code.width) @ (1 << np.arange(code.width))
            message.append(Coded(integers, next(pieces).copy().view(np.float64), None))
        return message

    def _weights(self, rows: Array) -> Any:
        """A push that ends in a positive number is taken for masses and their weight, and the ratios are replicated.

        On changing directed links the weights, and so the masses, never settle. The ratios do.
        """
        return np.where(~self._exact & (rows[:, -1:] > 1e-100), rows[:, -1:], 1.0) if self._weighted else 1.0
