"""The fast path, for rounds with no layer and no loss. Every out-link then gets the same bytes.

Where nothing takes time either, it also does the transport's work itself, with no clocks or draws.
"""

from itertools import repeat
from typing import Any

from sonata_actors.engines.actors.net import AgentNet
from sonata_actors.engines.payloads import pack, unpack
from sonata_actors.layers.wire import as_rows, binary_size

_READ: list[Any] = []
"""Left in a buffer once it is read, so that its messages are freed while they are still in the processor's cache."""


class FastNet(AgentNet):
    __slots__ = ()

    async def _push_or_mix(self, name: str, values: tuple[Any, ...], times: int) -> tuple[Any, ...]:
        payload, call = pack(name, values)
        neighborhood, transport, size = self._neighborhood, self._transport, len(payload)
        weights = (neighborhood.slot.push if name == "push" else neighborhood.slot.mix).of_receivers[self.agent]
        sent = times * len(neighborhood.out_places)
        self._count_sent(sent, sent * 8 * size, sent * binary_size(size))
        while True:
            number = self.exchanges
            if transport.timed:
                messages = await self._send_and_wait(call, repeat(payload))
            else:
                if number == len(transport.calls) or call != transport.calls[number]:
                    transport.join(number, call, self.agent)
                self.exchanges = number + 1
                for inbox, place in zip(neighborhood.out_inboxes, neighborhood.out_places):  # noqa: B905 (slower)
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
            vector = weights.dot(as_rows(messages, size // 8))
            if self._context.tape:
                self._note(call, payload, vector)
            if not (times := times - 1):
                return unpack(vector, transport.layouts[number])
            payload = vector.tobytes()
