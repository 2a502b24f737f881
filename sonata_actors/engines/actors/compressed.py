"""`net` for one agent on a network with compression. `engines/replicas.py` explains the method."""

import math
from typing import Any

import numpy as np

from sonata_actors.arrays import Array
from sonata_actors.engines.actors.net import AgentNet
from sonata_actors.engines.actors.payloads import Call, as_rows, layout_of, pack, unpack
from sonata_actors.engines.actors.sums import RunningSums
from sonata_actors.engines.replicas import Replicas


class CompressedNet(AgentNet):
    """The replicas are kept as running sums are: that is what they are, of the differences sent on a link."""

    __slots__ = ()

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, call = pack(name, values)
        vector: Array = np.frombuffer(payload)
        replicas = Replicas(self._transport.context, name, [math.prod(shape) for shape in call[1:]], self._pushes)
        self._pushes += 1
        kept = self.sums.setdefault(replicas.channel, RunningSums(bytes(len(payload)), {}, {}))
        for _ in range(times):
            given, vector = vector, vector + replicas.rate * await self._net_inflow(vector, call, replicas, kept)
            self._note(call, given, vector)
        return unpack(vector, layout_of(call))

    async def _net_inflow(self, vector: Array, call: Call, replicas: Replicas, kept: RunningSums) -> Array:
        near, counts, size = self._neighborhood, self._transport.counts, len(kept.zeros)
        receivers, degree = [*near.out_neighbors, *[near.agent] * (not replicas.conserves)], len(near.out_neighbors)

        ours = as_rows([kept.sent.get(receiver, kept.zeros) for receiver in receivers], size)
        message = replicas.encode(vector[None], ours, np.full(len(receivers), near.agent), self.exchanges)
        ours = replicas.updated(ours, message)
        kept.sent.update(zip(receivers, map(np.ndarray.tobytes, ours), strict=True))
        bits, length = replicas.cost(message, degree)
        counts.sent, counts.bits, counts.bytes = counts.sent + degree, counts.bits + bits, counts.bytes + length

        received = await self._send_and_wait(call, replicas.pack(message)[:degree])
        theirs = as_rows([kept.seen.get(sender, kept.zeros) for sender in near.in_neighbors], size)
        theirs = replicas.updated(theirs, replicas.unpack(received))
        kept.seen.update(zip(near.in_neighbors, map(np.ndarray.tobytes, theirs), strict=True))

        inflow: Array
        if replicas.conserves:
            inflow = near.push_in[:-1] @ replicas.values(theirs) - near.push_out[:, 0] @ replicas.values(ours)
        else:
            inflow = near.mix_in(near.agent)[:-1] @ (theirs - ours[-1])
        return inflow
