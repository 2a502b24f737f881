"""The fast path, for rounds in which no message is delayed or lost.

It does what `AgentNet._push_or_mix`, `_weighted_sum`, `_send_and_wait`, `Transport.send` and `Transport.deliver` do
between them, in one function and with no clocks or draws. The tests hold it to their numbers, bit for bit.
"""

from typing import Any

from sonata_actors.engines.actors.net import AgentNet
from sonata_actors.engines.actors.payloads import as_rows, pack, unpack
from sonata_actors.engines.codec import binary_size

_READ: list[Any] = []
"""Left in a buffer once it is read, so that its messages are freed while they are still in the processor's cache."""


class FastNet(AgentNet):
    __slots__ = ()

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, call = pack(name, values)
        neighborhood, transport, size = self._neighborhood, self._transport, len(payload)
        weights = neighborhood.push_in if name == "push" else neighborhood.mix_in(neighborhood.agent)
        counts, tape, sent = transport.counts, transport.context.tape, times * len(neighborhood.out_places)
        counts.sent += sent
        counts.delivered += sent
        counts.bytes += sent * binary_size(size)
        counts.bits += sent * 8 * size
        while True:
            number = self.exchanges
            if number == len(transport.exchanges) or call != transport.exchanges[number].call:
                transport.join(number, call, neighborhood.agent)
            self.exchanges = number + 1
            for inbox, place in zip(neighborhood.out_inboxes, neighborhood.out_places):  # noqa: B905 (strict is slow)
                buffer = inbox[number]
                buffer.messages[place] = payload
                buffer.missing -= 1
                if not buffer.missing and buffer.waiter:
                    transport.wake(buffer.waiter)

            buffer = self._inbox[number]
            if buffer.missing:
                await transport.until_full(buffer)

            messages, buffer.messages = buffer.messages, _READ
            messages.append(payload)
            vector = weights.dot(as_rows(messages, size))
            if neighborhood.agent in tape.agents:
                tape.note(self, number, call, neighborhood.agent, payload, vector)
            if not (times := times - 1):
                return unpack(vector, transport.layouts[number])
            payload = vector.tobytes()
